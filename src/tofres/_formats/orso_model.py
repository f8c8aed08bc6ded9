"""The sample model in an ORSO header, as the tables of a model file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from orsopy.fileio import model_building_blocks, model_language

from tofres._errors import InputError, warn
from tofres._files import read_text
from tofres._formats.hdf import is_hdf
from tofres._formats.orso_reader import choose, read_orb, read_ort
from tofres._model.materials import assumed_density, material
from tofres._types import PathLike

_AVOGADRO = 0.602214076  # per mole, in cm³/Å³
_TO_OURS = {
    "angstrom": 1.0, "a": 1.0, "nm": 10.0, "um": 1e4,
    "1/angstrom^2": 1e6, "1/nm^2": 1e4, "1/cm^2": 1e-10, "1/m^2": 1e-14,
    "g/cm^3": 1.0, "kg/m^3": 1e-3,
    "1/angstrom^3": 1.0, "1/nm^3": 1e-3, "1/cm^3": 1e-24,
}  # fmt: skip


def model_table(path: PathLike, dataset: int | str | None = None) -> dict[str, Any]:
    """The thicknesses (within half), roughnesses, assumed densities and the scale are free."""
    found = read_orb(path) if is_hdf(path) else read_ort(read_text(path), str(path))
    first = choose(found, dataset or 0, str(path))
    described = first.get("data_source", "sample", "model")
    if not isinstance(described, dict):
        raise InputError(
            f"{path} has no sample model in its header. Give a model file with --model."
        )
    try:
        with _offline():
            stack = model_language.SampleModel.from_dict(described).resolve_stack()
        taken: set[str] = set()
        layers = [
            _item(item, taken, outer=n in (0, len(stack) - 1)) for n, item in enumerate(stack)
        ]
    except InputError as error:
        raise InputError(f"{path}, sample model: {error}") from None
    except (AttributeError, IndexError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: its sample model cannot be used ({error}). Write a model file."
        ) from None
    for layer in layers[:1]:
        layer.pop("roughness", None)
    return {"layer": layers, "measurement": {"scale": {"value": 1.0, "min": 0.5, "max": 2.0}}}


class _NoDatabase:
    def resolve_item(self, name: str) -> None:
        return None


@contextmanager
def _offline() -> Iterator[None]:
    """Keep orsopy from looking names up on the web, so that a file always means the same."""
    resolvers = model_building_blocks.DENSITY_RESOLVERS
    usual, resolvers[:] = resolvers[:], [_NoDatabase()]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        resolvers[:] = usual


def _converted(value: Any, part: str = "magnitude") -> float:
    if (unit := str(value.unit).lower()) not in _TO_OURS:
        raise InputError(f"unknown unit '{value.unit}'.")
    return float(f"{float(getattr(value, part, None) or 0.0) * _TO_OURS[unit]:.12g}")


def _item(item: Any, taken: set[str], *, outer: bool = False) -> dict[str, Any]:
    if isinstance(item, model_language.SubStack):
        return {
            "repeat": int(item.repetitions),
            "layer": [_item(one, taken) for one in item.sequence],
        }
    stem = str(item.original_name or getattr(item.material, "original_name", None) or "layer")
    name = next(
        n for k in range(1, len(taken) + 2) if (n := stem if k == 1 else f"{stem}_{k}") not in taken
    )
    taken.add(name)
    thickness, roughness = _converted(item.thickness), _converted(item.roughness)
    layer = {"name": name, **_substance(item.material or item, name)}
    layer["roughness"] = {"value": roughness, "min": 0.0, "max": max(20.0, 3 * roughness)}
    if not outer:
        layer["thickness"] = {"value": thickness, "min": thickness / 2, "max": 1.5 * thickness}
    return layer


def _substance(given: Any, name: str) -> dict[str, Any]:
    if getattr(given, "composition", None):
        parts = [
            (share, _sld(given._composition_materials[key], name))
            for key, share in given.composition.items()
        ]
        total = sum(share * sld for share, sld in parts)
        return {"sld": total.real, "isld": total.imag}
    share = 1.0 if given.relative_density is None else given.relative_density
    if given.sld is not None:
        real = _converted(given.sld, "real" if hasattr(given.sld, "real") else "magnitude")
        return {"sld": share * real, "isld": share * abs(_converted(given.sld, "imag"))}
    formula = str(given.formula)
    density: Any = material(formula).density
    if given.mass_density is not None:
        density = _converted(given.mass_density)
    elif given.number_density is not None:
        density = _converted(given.number_density) * material(formula).molar_mass / _AVOGADRO
    elif density is None:
        guess = round(share * assumed_density(formula), 3)
        warn(f"The header gives no density for {name}; {guess:g} g/cm³ is assumed as a start.")
        return {
            "formula": formula,
            "density": {"value": guess, "min": 0.6 * guess, "max": 1.3 * guess},
        }
    return {"formula": formula, "density": share * density}


def _sld(given: Any, name: str) -> complex:
    layer = _substance(given, name)
    if "sld" in layer:
        return complex(layer["sld"], layer["isld"])
    known, density = material(layer["formula"]), layer["density"]
    return complex(known.sld, known.isld) * float(
        density["value"] if isinstance(density, dict) else density
    )
