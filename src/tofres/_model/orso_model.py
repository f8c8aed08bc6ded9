"""The sample model in an ORSO header, as the tables of a model file."""

from collections.abc import Iterator
from typing import Any

from tofres._base.errors import InputError, warn
from tofres._base.files import PathLike, read_text
from tofres._formats.hdf import is_hdf
from tofres._formats.orso_entries import Entry
from tofres._formats.orso_reader import DataSet, choose, read_orb, read_ort
from tofres._formats.spin import probe_code
from tofres._model.orso_stack import Block, Resolver, Slab, Substance
from tofres._sample import materials
from tofres._sample.materials import NEUTRONS, Radiation, material

_MODEL = ("data_source", "sample", "model")
_LARGEST_SLD = 300.0  # 1e-6/Å²: twice that of osmium for X-rays, the largest there is
_SUBSTANCE_KEYS = ("formula", "mass_density", "number_density", "deuteration")
_BOHR_MAGNETONS = "mub", "μb", "µb", "bohr", "bohrmagneton"
_SECTIONS = ("sub_stacks", "layers", "materials", "composits", "compositions", "composites")


def model_table(
    path: PathLike, dataset: int | str | None = None
) -> tuple[dict[str, Any], list[str]]:
    """The tables, and remarks on what they leave out or assume.

    The thicknesses (within half), roughnesses, assumed densities and the scale are free.
    """
    found = read_orb(path) if is_hdf(path) else read_ort(read_text(path), str(path))
    chosen = choose(found, dataset or 0, str(path))
    described = chosen.get(*_MODEL)
    if not isinstance(described, dict):
        raise InputError(
            f"{path} has no sample model in its header. Give a model file with --model."
        )
    try:
        builder = _Builder(Resolver(Entry(described)), _radiation(chosen))
        table = builder.table()
    except InputError as error:
        raise InputError(f"{path}, sample model: {error}") from None
    remarks = builder.resolver.remarks
    if dataset is None and any(other.get(*_MODEL) != described for other in found):
        remarks.append("The data sets have different models, and the first one's was taken.")
    return table, [f"{path}, sample model: {remark}" for remark in dict.fromkeys(remarks)]


def _radiation(dataset: DataSet) -> Radiation:
    if probe_code(str(dataset.get("data_source", "experiment", "probe"))) != "x-ray":
        return NEUTRONS
    stated = dataset.get("data_source", "measurement", "instrument_settings", "wavelength")
    if stated is None or (isinstance(stated, dict) and stated.get("magnitude") is None):
        return Radiation("x-ray")
    wavelength = Entry({"wavelength": stated}).quantity("wavelength", "length", "angstrom")
    return Radiation("x-ray", wavelength or None)


class _Builder:
    def __init__(self, resolver: Resolver, radiation: Radiation) -> None:
        self.resolver, self._radiation = resolver, radiation
        self._names: set[str] = set()
        self._copies: dict[str, int] = {}
        self._has_formula = False
        self._has_mixed_formula = False  # whose SLD becomes a number, good for one probe only

    def table(self) -> dict[str, Any]:
        first, *between, last = self.resolver.stack()
        layers = [self._fronting(first), *map(self._item, between), self._item(last, outer=True)]
        for what, because in _unread(self.resolver.model):
            self.resolver.unused(what, because)
        measurement: dict[str, Any] = {"scale": {"value": 1.0, "min": 0.5, "max": 2.0}}
        probe, wavelength = self._radiation
        if probe != "neutron" or self._has_mixed_formula:
            measurement["probe"] = probe
        if wavelength and self._has_formula:
            measurement["wavelength_angstrom"] = wavelength
        if probe != "neutron" and self._has_mixed_formula and not (wavelength or self._has_formula):
            self.resolver.remarks.append(materials.ASSUMED_WAVELENGTH)
        return {"layer": layers, "measurement": measurement}

    def _fronting(self, item: Slab | Block) -> dict[str, Any]:
        assert isinstance(item, Slab)
        layer = self._item(item, outer=True)
        del layer["roughness"]
        if item.roughness:
            self.resolver.unused(
                f"The roughness of {layer['name']}", "the first medium has no interface above it"
            )
        if item.substance.parts:  # the header did not ask for its absorption
            del layer["isld"]
        return layer

    def _item(self, item: Slab | Block, *, outer: bool = False) -> dict[str, Any]:
        if isinstance(item, Block):
            return {"repeat": item.repeat, "layer": [self._item(one) for one in item.items]}
        name = self._new_name(item.name)
        layer = {"name": name, **self._substance(item.substance, name, outer=outer)}
        self._has_formula |= "formula" in layer
        if isinstance(density := layer.get("density"), dict):
            warn(
                f"The header gives no density for {name}; {density['value']:g} g/cm³ is assumed "
                "as a start."
            )
        roughness = self.resolver.roughness if item.roughness is None else item.roughness
        layer["roughness"] = {"value": roughness, "min": 0.0, "max": max(20.0, 3 * roughness)}
        thickness = item.thickness or 0.0
        if min(thickness, roughness) < 0:
            raise InputError(f"{name} has a negative thickness or roughness. Remove the sign.")
        if not outer:
            layer["thickness"] = {"value": thickness, "min": thickness / 2, "max": 1.5 * thickness}
            if item.thickness is None:
                self.resolver.remarks.append(f"{name} has no thickness, and is fixed at 0 Å.")
        elif thickness:
            self.resolver.unused(
                f"The thickness of {name}",
                "the stack's first and last entries are the fronting medium and the substrate, "
                "which have no end",
            )
        return layer

    def _new_name(self, stem: str) -> str:
        name = stem
        while name in self._names:
            self._copies[stem] = self._copies.get(stem, 1) + 1
            name = f"{stem}_{self._copies[stem]}"
        self._names.add(name)
        return name

    def _substance(self, substance: Substance, name: str, *, outer: bool) -> dict[str, Any]:
        """The keys that say what a layer is made of."""
        if substance.parts:
            total = sum(share * self._sld(part, name, outer) for share, part in substance.parts)
            moments = (
                share * self._magnetic_sld(part, name, outer) for share, part in substance.parts
            )
            magnetic = sum(moments)
            return {"sld": total.real, "isld": total.imag} | (
                {"magnetic_sld": magnetic} if magnetic else {}
            )
        entry, unit = substance.entry, self.resolver.units["sld"]
        share = entry.number(entry.spelling("relative_density", "rel_density"), 1.0)
        if (real := entry.quantity("sld", "sld", unit)) is None:
            moment = self._moment(entry)
            return self._compound(entry, name, share, outer) | (
                {"magnetic_moment": moment} if moment else {}
            )
        if abs(real) > _LARGEST_SLD:
            self.resolver.remarks.append(
                f"{entry.path('sld')} is {real * 1e-6:g}/Å², beyond any material's. Check its unit."
            )
        imaginary = entry.quantity("sld", "sld", unit, "imag") or 0.0
        found = {"sld": share * real, "isld": share * abs(imaginary)}
        if "magnetic_moment" in entry.content and (volume := self._volume(entry, name, outer)):
            found |= {"magnetic_moment": self._moment(entry), "volume": volume / share}
        return found

    def _moment(self, entry: Entry) -> float:
        """In Bohr magnetons for each formula unit. X-rays see none."""
        given, unit = entry.take("magnetic_moment", 0.0), self.resolver.units["magnetic_moment"]
        own = Entry(
            given if isinstance(given, dict) else {"magnitude": given},
            entry.path("magnetic_moment"),
        )
        if str(unit := own.take("unit", unit)).lower().replace("_", "") not in _BOHR_MAGNETONS:
            raise InputError(f"{own.place} is in '{unit}'. Give it in muB.")
        return own.number("magnitude") * (self._radiation.probe == "neutron")

    def _volume(self, entry: Entry, name: str, outer: bool) -> float | None:
        """Of a formula unit in Å³, where an SLD is given too."""
        if "formula" not in entry.content:
            unit = self.resolver.units["number_density"]
            number = entry.quantity("number_density", "number_density", unit)
            return 1 / number if number else None
        density = self._density(entry, formula := str(entry.take("formula")), name, outer)
        return material(formula).volume_at_unit_density / density if density else None

    def _magnetic_sld(self, part: Substance, name: str, outer: bool) -> float:
        """Of one part of a mixture."""
        layer = self._substance(part, name, outer=outer)
        if "magnetic_moment" not in layer:
            return float(layer.get("magnetic_sld", 0.0))
        density = layer.get("density", 1.0)
        density = density["value"] if isinstance(density, dict) else density
        volume = layer.get("volume") or material(layer["formula"]).volume_at_unit_density / density
        return float(materials.SLD_PER_BOHR_MAGNETON * layer["magnetic_moment"] / volume)

    def _compound(self, entry: Entry, name: str, share: float, outer: bool) -> dict[str, Any]:
        formula = str(entry.take("formula"))
        try:
            known = material(formula, self._radiation)
        except InputError as error:
            raise InputError(
                f"{error} Names are not looked up online: define others under `materials`."
            ) from None
        density = self._density(entry, formula, name, outer)
        deuterated = self._deuterated(entry, formula)
        if deuterated != formula:  # as many molecules, each heavier
            share *= material(deuterated, self._radiation).molar_mass / known.molar_mass
        if density is not None:
            return {"formula": deuterated, "density": share * density}
        guess = materials.assumed_density(formula)
        start = round(share * guess.density, 3)
        bounds = {"min": guess.lowest * start, "max": guess.highest * start}
        return {"formula": deuterated, "density": {"value": start, **bounds}}

    def _density(self, entry: Entry, formula: str, name: str, outer: bool) -> float | None:
        """In g/cm³, as stated or tabulated."""
        known, units = material(formula, self._radiation), self.resolver.units
        mass = entry.quantity("mass_density", "mass_density", units["mass_density"])
        if mass is not None:
            return mass
        number = entry.quantity("number_density", "number_density", units["number_density"])
        if number is not None:
            return number * known.molar_mass / materials.AVOGADRO
        gas = materials.gas_density(formula)
        if gas and (outer or known.density):
            state = (
                "a gas at 20 °C and 1 atm" if outer else f"a liquid of {known.density:.3g} g/cm³"
            )
            self.resolver.remarks.append(
                f"{formula} in {name} has no density, and was taken as {state}. Give its "
                "mass_density if it is not."
            )
        return gas if gas and outer else known.density

    def _deuterated(self, entry: Entry, formula: str) -> str:
        share = entry.number("deuteration")
        if not 0 <= share <= 1:
            raise InputError(f"{entry.path('deuteration')} is {share:g}. Give a share from 0 to 1.")
        changed = materials.deuterated(formula, share) if share else formula
        if changed is None:
            self.resolver.unused(entry.path("deuteration"), f"{formula} holds no hydrogen")
        return changed or formula

    def _sld(self, part: Substance, name: str, outer: bool) -> complex:
        """Of one part of a mixture."""
        layer = self._substance(part, name, outer=outer)
        if "sld" in layer:
            return complex(layer["sld"], layer["isld"])
        self._has_mixed_formula = True
        formula, density = layer["formula"], layer["density"]
        if isinstance(density, dict):
            density = density["value"]
            self.resolver.remarks.append(
                f"The header gives no density for {formula} in {name}; {density:g} g/cm³ is "
                "assumed, and is not fitted."
            )
        nuclei = materials.resonances(formula) if self._radiation == NEUTRONS else ()
        if warning := materials.one_sld_warning(nuclei):
            self.resolver.remarks.append(warning)
        known = material(formula, self._radiation)
        return complex(known.sld, known.isld) * float(density)


def _unread(model: Entry) -> Iterator[tuple[str, str]]:
    """Each key that nothing read, and why."""
    for entry, key in model.unread():
        if entry.place in _SECTIONS:
            because = "nothing in the stack refers to it"
        elif key == "magnetic_moment":
            moment = entry.content[key]
            if (moment.get("magnitude") if isinstance(moment, dict) else moment) == 0:
                continue
            because = "beside an sld it needs a formula or a number_density"
        elif key in _SUBSTANCE_KEYS and "sld" in entry.content:
            because = "the sld beside it decides"
        elif key == "number_density" and "mass_density" in entry.content:
            because = "the mass_density beside it decides"
        else:
            because = "it has no meaning there for tofres. Check its spelling and its place"
        yield entry.path(key), because
