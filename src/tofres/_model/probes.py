"""A model for the radiation of its measurements, which decide over what the model states."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import TYPE_CHECKING

from tofres._base.unused import unused_message
from tofres._model.compiled import Compiled
from tofres._model.tables import Conditions
from tofres._sample.materials import Radiation

if TYPE_CHECKING:
    from tofres._model.model import Model

_SAME_WAVELENGTH = 1e-3  # relative; Kα1 and the mean of the Kα doublet differ by less


def adapted(model: "Model", radiations: Sequence[Radiation]) -> tuple["Model", list[str]]:
    """The model for these radiations, one a data set, and what it stated in vain."""
    compiled, common = model._compiled(), model.measurement or Conditions()
    has_formula = any(layer.formula for layer in compiled.layers)
    wanted, told = [], []
    for n, (measured, stated) in enumerate(zip(radiations, compiled.radiations, strict=True)):
        own = model.datasets[n] if model.datasets else common
        name = compiled.dataset_names[n]
        if measured.probe != stated.probe and (own.probe or common.probe):
            because = (
                f"the data's probe is {measured.probe}. Formulas follow the data, but an sld that "
                "is given as a number does not"
            )
            told.append(unused_message(f"The model's {name}.probe = '{stated.probe}'", because))
        wavelength = None
        if measured.probe == "x-ray" and has_formula:
            given = own.wavelength_angstrom or common.wavelength_angstrom
            wavelength = measured.wavelength or given
            if given and wavelength and abs(wavelength / given - 1) > _SAME_WAVELENGTH:
                what = f"The model's {name}.wavelength_angstrom = {given:g}"
                told.append(unused_message(what, f"the data state {wavelength:g} Å"))
        wanted.append(Radiation(measured.probe, wavelength))
    if wanted == compiled.radiations:
        return model, told
    keys = [{"probe": probe, "wavelength_angstrom": wavelength} for probe, wavelength in wanted]
    if not model.datasets:
        return model._replaced(measurement=common.replace(**keys[0])), told
    return model._replaced(
        measurement=model.measurement and common.replace(probe=None, wavelength_angstrom=None),
        datasets=[one.replace(**own) for one, own in zip(model.datasets, keys, strict=True)],
    ), told


def shared_between_probes(compiled: Compiled) -> list[str]:
    """A warning if one SLD, other than a vacuum's, serves both neutrons and X-rays."""
    table = compiled.table(compiled.start)
    names: dict[str, None] = {}
    for i, j in combinations(range(len(compiled.radiations)), 2):
        if compiled.radiations[i].probe != compiled.radiations[j].probe:
            for layer, key in product(compiled.layers, ("sld", "isld")):
                slot = compiled.slot_of(i, name := f"{layer.name}.{key}")
                if slot is not None and slot == compiled.slot_of(j, name) and table[slot] != 0:
                    names[name] = None
    if not names:
        return []
    return [
        f"Neutrons and X-rays share {', '.join(names)}, but see different SLDs. Give a formula, or "
        "a value for each data set under set."
    ]
