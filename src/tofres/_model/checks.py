"""What a user should be told about a model: keys without effect, and unlikely physics."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._base.unused import unused_message
from tofres._model.description import Description, evaluator
from tofres._model.evaluator import RANGES, Evaluator, Origin, slabs_of
from tofres._model.tables import LAYER_KEYS, MEASUREMENT_DEFAULTS, Conditions, Parameter
from tofres._sample import materials

# Beyond this ratio, on both sides, under a fifth of a layer's contrast is left in the profile.
_ROUGHNESS_OVER_THICKNESS = 2.0
_VANISHED = 0.01  # Å: a layer this thin between equal roughnesses is simply absent
_MOST_LISTED = 3


class _Key(NamedTuple):
    """One number of a model file."""

    origin: Origin
    label: str
    parameter: Parameter
    why_unreached: str | None  # None where it does no harm

    @property
    def limits(self) -> tuple[float, float]:
        """Its physical range."""
        named = self.origin[0] != "parameters" and (
            self.origin[0] != "set" or "." in self.origin[2]
        )
        kind = self.origin[-1].rpartition(".")[2] if named else ""
        return RANGES.get(kind, (-math.inf, math.inf))


def unused_keys(model: Description, measured: Sequence[materials.Radiation] = ()) -> list[str]:
    """Whatever the model's tables give and the evaluator never reaches.

    measured: each data set's radiation, once the data are known.
    """
    evaluated = evaluator(model)
    found = list(_unused_settings(model, evaluated, measured or evaluated.radiations))
    for key in _keys(model, evaluated):
        if key.origin in evaluated.reached:
            found += _idle_limits(key)
        elif key.why_unreached:
            found.append((key.label, key.why_unreached))
    return [unused_message(what, because) for what, because in found]


def _keys(model: Description, evaluated: Evaluator) -> Iterator[_Key]:
    for name, parameter in (model.parameters or {}).items():
        because = "no expression that has an effect names it"
        yield _Key(("parameters", name), f"The parameter '{name}'", parameter, because)
    # The model's own, as models that differ only in an idle bound or prior share one `Evaluator`
    for layer in {layer.name: layer for layer in slabs_of(model.layers)}.values():
        for key in LAYER_KEYS:
            if (given := getattr(layer, key)) is not None:
                name = f"{layer.name}.{key}"
                required = key in ("sld", "density", "thickness") and _is_number(given)
                replaced = None if required else "every [[dataset]] replaces it"
                yield _Key(("layer", name), name, given, _why(evaluated, name, given, replaced))
    for key, default in MEASUREMENT_DEFAULTS.items():
        if (given := getattr(model.measurement, key, None)) is not None:
            shadowed = None if _is_number(given, default) else "every [[dataset]] has its own"
            yield _Key(("measurement", key), f"measurement.{key}", given, shadowed)
    for name, dataset in zip(evaluated.dataset_names, model.datasets or (), strict=False):
        for key in (*MEASUREMENT_DEFAULTS, "solvent_sld"):
            if (given := getattr(dataset, key)) is not None:
                yield _Key(("dataset", name, key), f"{name}.{key}", given, "nothing depends on it")
        for key, given in (dataset.set or {}).items():
            beside = key == f"{evaluated.solvent}.sld" and dataset.solvent_sld is not None
            otherwise = "solvent_sld replaces it" if beside else "nothing depends on it there"
            label = f"'{key}' under set in the data set '{name}'"
            yield _Key(("set", name, key), label, given, _why(evaluated, key, given, otherwise))


def _is_number(parameter: Parameter, value: float | None = None) -> bool:
    fixed = parameter.expression is None and not parameter.free
    return fixed and value in (None, parameter.start)


def _why(evaluated: Evaluator, name: str, given: Parameter, otherwise: str | None) -> str | None:
    """Why a layer's key is not reached. A zero that says what is assumed anyway is harmless."""
    first, last = evaluated.layers[0].name, evaluated.layers[-1].name
    reasons = {
        f"{first}.thickness": "the first layer is the medium that the beam comes from, and has no "
        "end. If it is a film, add that medium before it",
        f"{last}.thickness": "the last layer is the substrate, and has no end. If it is a film, "
        "add the substrate after it",
        f"{first}.roughness": "a roughness is against the layer above, and the first has none. "
        "Give it to the second layer",
        f"{first}.isld": "absorption in the medium that the beam comes from is not modelled",
        f"{evaluated.solvent}.solvent_fraction": "this layer is the solvent itself",
    }
    if _is_number(given, 0.0) and (name in reasons or name.endswith(".solvent_fraction")):
        return None
    return reasons.get(name, otherwise)


def _idle_limits(key: _Key) -> Iterator[tuple[str, str]]:
    given, (lowest, highest) = key.parameter, key.limits
    if given.expression is not None:
        if (given.min, given.max, given.prior) != (None, None, None):
            yield f"The bounds or prior of {key.label}", "an expression sets its value"
    elif not given.free:
        if given.prior:
            yield f"The prior of {key.label}", "equal bounds fix its value"
    else:
        if -math.inf < given.bounds[0] < lowest:
            yield f"min = {given.min:g} of {key.label}", f"it cannot go below {lowest:g}"
        if highest < given.bounds[1] < math.inf:
            yield f"max = {given.max:g} of {key.label}", f"it cannot go above {highest:g}"


def _unused_settings(
    model: Description, evaluated: Evaluator, radiations: Sequence[materials.Radiation]
) -> Iterator[tuple[str, str]]:
    """The keys that are not parameters."""
    if model.solvent and ("solvent",) not in evaluated.reached:
        because = "no other layer has a solvent_fraction, and no [[dataset]] a solvent_sld"
        yield f"solvent = '{model.solvent}'", because
    common, datasets = model.measurement or Conditions(), model.datasets or ()
    shadowed = [
        key
        for key in ("probe", "wavelength_angstrom")
        if getattr(common, key) and datasets and all(getattr(one, key) for one in datasets)
    ]
    yield from ((f"measurement.{key}", "every [[dataset]] has its own") for key in shadowed)
    has_formula = any(layer.formula for layer in evaluated.layers)
    needed = [has_formula and one.probe == "x-ray" for one in radiations]
    because = "only the SLD of a formula depends on it, and only with probe = 'x-ray'"
    if common.wavelength_angstrom and "wavelength_angstrom" not in shadowed:
        inherits = [not one.wavelength_angstrom for one in datasets] or [True]
        if not any(map(all, zip(needed, inherits, strict=True))):
            yield "measurement.wavelength_angstrom", because
    for name, dataset, needs in zip(evaluated.dataset_names, datasets, needed, strict=False):
        if dataset.wavelength_angstrom and not needs:
            yield f"{name}.wavelength_angstrom", because


def material_warnings(evaluated: Evaluator) -> list[str]:
    """What was assumed in turning formulas into SLDs."""
    messages: list[str | None] = []
    for radiation, formulas in zip(evaluated.radiations, evaluated.formulas, strict=True):
        if radiation.probe == "neutron":
            messages += map(materials.wavelength_dependence, formulas)
        elif formulas and radiation.wavelength is None:
            messages.append(materials.ASSUMED_WAVELENGTH)
    for layer in evaluated.layers:
        tabulated = (
            layer.density is None and ("layer", f"{layer.name}.density") in evaluated.reached
        )
        if layer.formula and tabulated and (gas := materials.gas_density(layer.formula)):
            messages.append(
                f"{layer.name} has no density, so {layer.formula} was taken as a liquid. For the "
                f"gas at 20 °C and 1 atm, give density = {gas:.3g}."
            )
    return [message for message in dict.fromkeys(messages) if message]


def rough_layers(evaluated: Evaluator, x: Floats) -> list[str]:
    """A warning if at these values a roughness is much larger than a layer beside it."""
    table, found = evaluated.table(x), {}
    for slots in evaluated.slab_slots:
        thickness, _, _, roughness = table[slots].T
        above, below, inner = roughness[1:-1], roughness[2:], thickness[1:-1]
        absent = (inner < _VANISHED) & (above == below)
        rough = np.maximum(above, below) > _ROUGHNESS_OVER_THICKNESS * inner
        for n in np.flatnonzero(rough & ~absent) + 1:
            interface = n if roughness[n] >= roughness[n + 1] else n + 1
            found[evaluated.slab_names[n]] = (
                f"{evaluated.slab_names[interface]}.roughness is {roughness[interface]:.3g} Å and "
                f"{evaluated.slab_names[n]}.thickness {thickness[n]:.3g} Å"
            )
    if not found:
        return []
    listed = list(found.values())[:_MOST_LISTED]
    if len(found) > len(listed):
        listed.append(f"and {len(found) - len(listed)} more")
    return [
        f"A roughness is much larger than its layer: {'; '.join(listed)}. Such a layer's thickness "
        "and SLD do not describe the profile, which may be unphysical. Look at the SLD profile, "
        "and bound the roughness."
    ]
