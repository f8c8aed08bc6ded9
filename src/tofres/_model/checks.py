"""What a user should be told about a model: keys without effect, and unlikely physics."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._base.unused import unused_message
from tofres._model.component_tables import Brush, Lipid, Spline
from tofres._model.description import Description
from tofres._model.evaluator import Evaluator, evaluator
from tofres._model.parameter import Parameter
from tofres._model.quantities import ANY, Limits, Origin, limits_of
from tofres._model.scopes import CONDITIONS
from tofres._model.tables import Conditions, Element, Layer, each_once, places
from tofres._sample import materials

# Beyond this ratio, on both sides, under a fifth of a layer's contrast is left in the profile.
_ROUGHNESS_OVER_THICKNESS = 2.0
_VANISHED = 0.01  # Å: a layer this thin between equal roughnesses is simply absent
_MOST_LISTED = 3
_SOLVENT_KEYS = ("dataset", "solvent_sld"), ("dataset", "d2o_fraction")
_PLACEHOLDERS = "sld", "density", "thickness", "d2o_fraction"  # keys that a layer cannot go without


class _Key(NamedTuple):
    """One number of a model file."""

    origin: Origin
    label: str
    parameter: Parameter
    why_unreached: str | None  # None where it does no harm

    @property
    def limits(self) -> Limits:
        """Its physical range."""
        is_entry = self.origin[0] == "parameters" or (
            self.origin[0] == "set" and "." not in self.origin[2]
        )
        return ANY if is_entry else limits_of(self.origin[-1])


def unused_keys(model: Description, measured: Sequence[materials.Radiation] = ()) -> list[str]:
    """Whatever the model's tables give and the evaluator never reaches.

    measured: each data set's radiation, once the data are known.
    """
    evaluated = evaluator(model)
    reached = evaluated.reached()
    found = [
        *_unused_solvent(model, evaluated, reached),
        *_unused_radiation(model, evaluated, measured or evaluated.radiations),
    ]
    for key in _keys(model, evaluated):
        if key.origin in reached:
            found += _idle_limits(key)
        elif key.why_unreached:
            found.append((key.label, key.why_unreached))
    return [unused_message(what, because) for what, because in found]


def _keys(model: Description, evaluated: Evaluator) -> Iterator[_Key]:
    for name, parameter in (model.parameters or {}).items():
        because: str | None = "no expression that has an effect names it"
        if not model.layers:
            because = None if _is_number(parameter) else "every data set has its own"
        yield _Key(("parameters", name), f"The parameter '{name}'", parameter, because)
    # The model's own, as models that differ only in an idle bound or prior share one `Evaluator`
    for layer in each_once(model.layers):
        for key, _, given in places(layer):
            if given is not None:
                name, otherwise = f"{layer.name}.{key}", _why_in_layer(model, layer, key, given)
                yield _Key(("layer", name), name, given, _why(model, name, given, otherwise))
    for key, _, given in places(model.measurement or Conditions()):
        if given is not None:
            harmless = key in CONDITIONS and _is_number(given, CONDITIONS[key])
            # A fitted model has a copy of it for each data set, at that one's value.
            copies = [getattr(dataset, key) for dataset in model.datasets or ()]
            harmless |= given.free and all(_same_but_for_value(one, given) for one in copies)
            shadowed = None if harmless else "every [[dataset]] has its own"
            yield _Key(("measurement", key), f"measurement.{key}", given, shadowed)
    for patch in model.patches or ():
        if patch.weight:
            name = f"{patch.name}.weight"
            yield _Key(("patch", name), name, patch.weight, "every [[dataset]] replaces it")
        yield from _set_keys(model, patch.name, "patch", patch.set, ())
    for name, dataset in zip(evaluated.dataset_names, model.datasets or (), strict=False):
        for key, _, given in places(dataset):
            if given is not None:
                yield _Key(("dataset", name, key), f"{name}.{key}", given, "nothing depends on it")
        by = "solvent_sld" if dataset.solvent_sld else dataset.d2o_fraction and "d2o_fraction"
        yield from _set_keys(model, name, "data set", dataset.set, (f"{evaluated.solvent}.sld", by))


def _set_keys(
    model: Description,
    owner: str,
    kind: str,
    changes: dict[str, Parameter] | None,
    replaced: tuple[object, ...],
) -> Iterator[_Key]:
    """`replaced` is a name, and the key of the same table that replaces it, if any does."""
    for key, given in (changes or {}).items():
        beside = replaced[:1] == (key,) and replaced[1]
        otherwise = f"{beside} replaces it" if beside else "nothing depends on it there"
        label = f"'{key}' under set in the {kind} '{owner}'"
        yield _Key(("set", owner, key), label, given, _why(model, key, given, otherwise))


def _why_in_layer(model: Description, layer: Element, key: str, given: Parameter) -> str | None:
    """Why a key of an inner layer would not be reached."""
    if model.patches and all(layer.name in (patch.without or ()) for patch in model.patches):
        return "every [[patch]] is without this layer"
    name = f"{layer.name}.{key}"
    changes = [one.set for one in model.datasets or ()] + [one.set for one in model.patches or ()]
    is_set = any(name in (own or ()) for own in changes)
    if key in _PLACEHOLDERS and _is_number(given):
        return None
    if "magnetic_" in key and not is_set:
        return "X-rays see no moment"
    if key == "roughness" and not is_set:
        smooth = "a continuous profile meets this interface without a step, so none is rough"
        return None if _is_number(given, 0.0) else smooth
    if key.endswith(("volume", "exchanged")) and not is_set:
        return (
            "with an sld it serves only `exchangeable`"
            if "volume" in key
            else "it needs `exchangeable`"
        )
    return "every [[dataset]] replaces it" if model.datasets else "every [[patch]] replaces it"


def _same_but_for_value(one: Parameter | None, other: Parameter) -> bool:
    return one is not None and (one.bounds, one.prior) == (other.bounds, other.prior)


def _is_number(parameter: Parameter, value: float | None = None) -> bool:
    fixed = parameter.expression is None and not parameter.free
    return fixed and value in (None, parameter.start)


def _why(model: Description, name: str, given: Parameter, otherwise: str | None) -> str | None:
    """Why a layer's key is not reached. A zero that says what is assumed anyway is harmless."""
    if not model.layers:
        return otherwise
    first, last = model.layers[0].name, model.layers[-1].name
    reasons = {
        **dict.fromkeys(
            (f"{first}.thickness_spread", f"{last}.thickness_spread"),
            "an outer medium has no thickness",
        ),
        f"{first}.thickness": "the first layer is the medium that the beam comes from, and has no "
        "end. If it is a film, add that medium before it",
        f"{last}.thickness": "the last layer is the substrate, and has no end. If it is a film, "
        "add the substrate after it",
        f"{first}.roughness": "a roughness is against the layer above, and the first has none. "
        "Give it to the second layer",
        **dict.fromkeys(
            (f"{first}.magnetic_{key}" for key in ("sld", "moment", "angle_deg")),
            "a moment in the medium that the beam comes from is not modelled",
        ),
        f"{first}.isld": "absorption in the medium that the beam comes from is not modelled",
        f"{model.solvent or last}.solvent_fraction": "this layer is the solvent itself",
    }
    if _is_number(given, 0.0) and (
        name in reasons or name.endswith((".solvent_fraction", "_spread"))
    ):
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


def _unused_solvent(
    model: Description, evaluated: Evaluator, reached: set[Origin]
) -> Iterator[tuple[str, str]]:
    of_datasets = any(origin[::2] in _SOLVENT_KEYS for origin in reached)
    soaked = any(
        isinstance(layer, Lipid | Brush) or (isinstance(layer, Spline) and layer.fractions)
        for layer in each_once(model.layers)
    )
    exchanges = any(origin[-1].endswith("exchangeable") for origin in reached if origin)
    mixed = ("mixed with", evaluated.solvent) in reached
    if model.solvent and not (of_datasets or soaked or exchanges or mixed):
        because = "no other layer has a solvent_fraction, and no [[dataset]] a solvent_sld"
        yield f"solvent = '{model.solvent}'", because


def _unused_radiation(
    model: Description, evaluated: Evaluator, radiations: Sequence[materials.Radiation]
) -> Iterator[tuple[str, str]]:
    common, datasets = model.measurement or Conditions(), model.datasets or ()
    shadowed = [
        key
        for key in ("probe", "wavelength_angstrom")
        if getattr(common, key) and datasets and all(getattr(one, key) for one in datasets)
    ]
    yield from ((f"measurement.{key}", "every [[dataset]] has its own") for key in shadowed)
    needed = [
        any(one.probe == "x-ray" or materials.resonances(own) for own in evaluated.formulas(n))
        for n, one in enumerate(radiations)
    ]
    because = (
        "only the SLD of a formula depends on it, and only with probe = 'x-ray' or with a resonant "
        "nucleus"
    )
    if common.wavelength_angstrom and "wavelength_angstrom" not in shadowed:
        inherits = [not one.wavelength_angstrom for one in datasets] or [True]
        if not any(map(all, zip(needed, inherits, strict=True))):
            yield "measurement.wavelength_angstrom", because
    for name, dataset, needs in zip(evaluated.dataset_names, datasets, needed, strict=False):
        if dataset.wavelength_angstrom and not needs:
            yield f"{name}.wavelength_angstrom", because


def material_warnings(model: Description, evaluated: Evaluator) -> list[str]:
    """What was assumed in turning formulas into SLDs."""
    messages: list[str | None] = []
    for n, radiation in enumerate(evaluated.radiations):
        if radiation.probe == "neutron":
            messages += (
                materials.one_sld_warning(
                    one for one in materials.resonances(formula) if not len(one.wavelengths)
                )
                for formula in evaluated.formulas(n)
            )
        elif evaluated.formulas(n) and radiation.wavelength is None:
            messages.append(materials.ASSUMED_WAVELENGTH)
    reached = evaluated.reached()
    for layer in each_once(model.layers):
        if not isinstance(layer, Layer) or not layer.formula or layer.density or layer.volume:
            continue
        tabulated = ("layer", f"{layer.name}.density") in reached
        if tabulated and (gas := materials.gas_density(layer.formula)):
            messages.append(
                f"{layer.name} has no density, so {layer.formula} was taken as a liquid. For the "
                f"gas at 20 °C and 1 atm, give density = {gas:.3g}."
            )
    return [message for message in dict.fromkeys(messages) if message]


def rough_layers(evaluated: Evaluator, x: Floats) -> list[str]:
    """A warning if at these values a roughness is much larger than a layer beside it."""
    table, found = evaluated.slots.table(x), {}
    for stacking in (one for own in evaluated.stackings for one in own):
        rows, (thickness, _, _, roughness, *_) = stacking.rows, table[stacking.outline].T
        above, below, inner = roughness[1:-1], roughness[2:], thickness[1:-1]
        absent = (inner < _VANISHED) & (above == below)
        rough = np.maximum(above, below) > _ROUGHNESS_OVER_THICKNESS * inner
        for n in np.flatnonzero(rough & ~absent) + 1:
            interface = n if roughness[n] >= roughness[n + 1] else n + 1
            found[rows[n].thickness] = (
                f"{rows[interface].roughness} is {roughness[interface]:.3g} Å and "
                f"{rows[n].thickness} {thickness[n]:.3g} Å"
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
