"""A model for the radiation of its measurements, which decide over what the model states."""

from collections.abc import Sequence
from itertools import combinations, product

from tofres._base.unused import unused_message
from tofres._model.changes import replaced
from tofres._model.description import Description
from tofres._model.evaluator import Evaluator, evaluator
from tofres._model.tables import Conditions, each_once, places
from tofres._sample.materials import Radiation

_SAME_WAVELENGTH = 1e-3  # relative; Kα1 and the mean of the Kα doublet differ by less


def adapted(model: Description, radiations: Sequence[Radiation]) -> tuple[Description, list[str]]:
    """The model for these radiations, one a data set, and what it stated in vain."""
    evaluated, common = evaluator(model), model.measurement or Conditions()
    any_x_rays = any(one.probe == "x-ray" for one in radiations)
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
        if measured.probe == "neutron" == stated.probe:
            wavelength = own.wavelength_angstrom if any_x_rays else stated.wavelength
        elif measured.probe == "x-ray" and evaluated.formulas(n):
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
        return replaced(model, measurement=common.replace(**keys[0])), messages
    return replaced(
        model,
        measurement=model.measurement and common.replace(probe=None, wavelength_angstrom=None),
        datasets=[one.replace(**own) for one, own in zip(model.datasets, keys, strict=True)],
    ), messages


def shared_between_probes(model: Description, evaluated: Evaluator) -> list[str]:
    """A warning if one SLD, other than a vacuum's, serves both neutrons and X-rays."""
    pairs = [
        (evaluated.scopes[i][0], evaluated.scopes[j][0])
        for i, j in combinations(range(len(evaluated.radiations)), 2)
        if evaluated.radiations[i].probe != evaluated.radiations[j].probe
    ]
    table = evaluated.slots.table(evaluated.slots.free.start)
    names: dict[str, None] = {}
    for (one, other), layer in product(pairs, each_once(model.layers)):
        for name in (f"{layer.name}.{place.key}" for place in places(layer)):
            slot, kind = one.slots.get(name), name.rstrip("_0123456789")
            scatters = kind.endswith(("sld", "scattering_length"))
            if scatters and slot is not None and slot == other.slots.get(name) and table[slot]:
                names[name] = None
    if not names:
        return []
    return [
        f"Neutrons and X-rays share {', '.join(names)}, but see different SLDs. Give a formula, or "
        "a value for each data set under set."
    ]
