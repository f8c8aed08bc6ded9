"""A model for the radiation of its measurements, which decide over what the model states."""

from collections.abc import Sequence
from itertools import combinations, product

from tofres._base.unused import unused_message
from tofres._model.description import evaluator
from tofres._model.evaluator import Evaluator
from tofres._model.model import Model, quietly_replaced
from tofres._model.tables import Conditions
from tofres._sample.materials import Radiation

_SAME_WAVELENGTH = 1e-3  # relative; Kα1 and the mean of the Kα doublet differ by less


def adapted(model: Model, radiations: Sequence[Radiation]) -> tuple[Model, list[str]]:
    """The model for these radiations, one a data set, and what it stated in vain."""
    evaluated, common = evaluator(model), model.measurement or Conditions()
    has_formula = any(layer.formula for layer in evaluated.layers)
    wanted, messages = [], []
    for n, (measured, stated) in enumerate(zip(radiations, evaluated.radiations, strict=True)):
        own = model.datasets[n] if model.datasets else common
        name = evaluated.dataset_names[n]
        if measured.probe != stated.probe and (own.probe or common.probe):
            because = (
                f"the data's probe is {measured.probe}. Formulas follow the data, but an sld that "
                "is given as a number does not"
            )
            messages.append(unused_message(f"The model's {name}.probe = '{stated.probe}'", because))
        wavelength = None
        if measured.probe == "x-ray" and has_formula:
            given = own.wavelength_angstrom or common.wavelength_angstrom
            wavelength = measured.wavelength or given
            if given and wavelength and abs(wavelength / given - 1) > _SAME_WAVELENGTH:
                what = f"The model's {name}.wavelength_angstrom = {given:g}"
                messages.append(unused_message(what, f"the data state {wavelength:g} Å"))
        wanted.append(Radiation(measured.probe, wavelength))
    if wanted == evaluated.radiations:
        return model, messages
    keys = [{"probe": probe, "wavelength_angstrom": wavelength} for probe, wavelength in wanted]
    if not model.datasets:
        return quietly_replaced(model, measurement=common.replace(**keys[0])), messages
    return quietly_replaced(
        model,
        measurement=model.measurement and common.replace(probe=None, wavelength_angstrom=None),
        datasets=[one.replace(**own) for one, own in zip(model.datasets, keys, strict=True)],
    ), messages


def shared_between_probes(evaluated: Evaluator) -> list[str]:
    """A warning if one SLD, other than a vacuum's, serves both neutrons and X-rays."""
    table = evaluated.table(evaluated.start)
    names: dict[str, None] = {}
    for i, j in combinations(range(len(evaluated.radiations)), 2):
        if evaluated.radiations[i].probe != evaluated.radiations[j].probe:
            for layer, key in product(evaluated.layers, ("sld", "isld")):
                slot = evaluated.slot_of(i, name := f"{layer.name}.{key}")
                if slot is not None and slot == evaluated.slot_of(j, name) and table[slot] != 0:
                    names[name] = None
    if not names:
        return []
    return [
        f"Neutrons and X-rays share {', '.join(names)}, but see different SLDs. Give a formula, or "
        "a value for each data set under set."
    ]
