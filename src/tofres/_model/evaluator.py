"""A model as a function from its free parameters to each data set's slabs and conditions.

Every quantity has a slot in one table. Constants fill theirs once, free parameters are copied in,
and tied ones are computed in the order of their dependencies. A data set's slabs are then an array
of slot numbers. The table takes a batch of parameter sets, real or complex.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError, suggest
from tofres._base.types import Bools, Floats, Ints
from tofres._model.expression import Expression, parse
from tofres._model.tables import (
    LAYER_KEYS,
    MEASUREMENT_DEFAULTS,
    Conditions,
    Dataset,
    Layer,
    Parameter,
)
from tofres._sample.materials import NEUTRONS, Radiation, material
from tofres._sample.sample import COLUMNS

RANGES = {
    "thickness": (0.0, 1e9),
    "roughness": (0.0, 1e9),
    "isld": (0.0, 1e9),
    "sld": (-1e9, 1e9),
    "density": (0.0, 1e3),
    "solvent_fraction": (0.0, 1.0),
    "waviness_sigma_deg": (0.0, 5.0),
}
_ANY = (-math.inf, math.inf)
_STEP = 1e-30

Origin = tuple[str, ...]  # the place in a model file that defines a quantity


class Named(NamedTuple):
    """A quantity under the name that results give it."""

    name: str
    definition: Parameter | Expression
    limits: tuple[float, float] = _ANY
    reported: bool = True
    origin: Origin = ()
    radiation: Radiation | None = None  # for an SLD that comes from a formula


@dataclass
class Scope:
    """One data set's view: what each name in an expression means there."""

    name: str
    quantities: dict[str, Named]
    slots: dict[str, int] = field(default_factory=dict)


def slabs_of(layers: Sequence[Layer]) -> Iterator[Layer]:
    """The layers with their repeats written out."""
    for layer in layers:
        if layer.layers:
            yield from list(slabs_of(layer.layers)) * (layer.repeat or 1)
        else:
            yield layer


class Evaluator:
    """`reached` holds the origins that have an effect, and `formulas` each data set's formulas."""

    def __init__(
        self,
        layers: Sequence[Layer],
        shared: dict[str, Parameter],
        conditions: Conditions,
        datasets: Sequence[Dataset],
        solvent: str | None,
    ) -> None:
        self._constants: list[float] = []
        self._limits: list[tuple[float, float]] = []
        self._labels: list[str] = []
        self._ties: list[tuple[int, Expression, dict[str, int]]] = []
        self._made: dict[Any, int] = {}
        self._free: dict[str, tuple[int, Parameter]] = {}
        self.tied: dict[str, int] = {}
        stack = list(slabs_of(layers))
        self.slab_names = [str(layer.name) for layer in stack]
        self.layers = list({layer.name: layer for layer in stack}.values())
        self.radiations = [_radiation(conditions, dataset) for dataset in datasets]
        common = {one: _quantities(shared, self.layers, one) for one in set(self.radiations)}
        self.solvent = solvent = solvent or self.slab_names[-1]
        if solvent not in self.slab_names:
            raise InputError(
                f"solvent = '{solvent}' is no layer. {suggest(solvent, self.slab_names)}"
            )
        self._scopes = [
            _scope(common[radiation], conditions, dataset, solvent)
            for radiation, dataset in zip(self.radiations, datasets, strict=True)
        ]
        self.dataset_names = [scope.name for scope in self._scopes]
        self.slab_slots = [self._stack(scope, stack, solvent) for scope in self._scopes]
        self.condition_slots = [
            np.array([self._slot(scope, f"measurement.{key}") for key in MEASUREMENT_DEFAULTS])
            for scope in self._scopes
        ]
        self._check_used(shared)
        self._finish()
        self._trace()

    def _trace(self) -> None:
        self.reached: set[Origin] = set()
        self.formulas: list[list[str]] = []
        formulas = {f"{layer.name}.sld": str(layer.formula) for layer in self.layers}
        for scope in self._scopes:
            used = {key: scope.quantities[key] for key in scope.slots}
            self.formulas.append(
                [formulas[key] for key in used if key in formulas and used[key].radiation]
            )
            used.pop(f"{self.solvent}.solvent_fraction", None)  # it mixes like with like
            self.reached |= {quantity.origin for quantity in used.values()}
        if any(origin[::2] == ("dataset", "solvent_sld") for origin in self.reached):
            self.reached.add(("solvent",))

    def slot_of(self, dataset: int, name: str) -> int | None:
        """Where the table holds a quantity for one data set, if that depends on it."""
        return self._scopes[dataset].slots.get(name)

    def _finish(self) -> None:
        self.names = list(self._free)
        self._free_slots = np.array([slot for slot, _ in self._free.values()], dtype=np.int64)
        self.parameters = [parameter for _, parameter in self._free.values()]
        self._base, self._lowest, self._highest = np.array(
            [self._constants, *zip(*self._limits, strict=True)]
        )
        self.start = self._base[self._free_slots]
        bounds = np.array([parameter.bounds for parameter in self.parameters]).reshape(-1, 2)
        self.lower = np.maximum(bounds[:, 0], self._lowest[self._free_slots])
        self.upper = np.minimum(bounds[:, 1], self._highest[self._free_slots])
        self.linear = not self._ties
        table = self.table(self.start)
        for slot in np.flatnonzero(~self._allowed(table)):
            low, high = self._limits[slot]
            need = f"lie from {low:g} to {high:g}" if high < math.inf else "be a finite number"
            raise InputError(f"{self._labels[slot]} starts at {table[slot]:g}, but must {need}.")
        for n in np.flatnonzero(self.lower >= self.upper):
            raise InputError(
                f"The bounds of {self.names[n]} leave it no possible values to vary over."
            )

    def _stack(self, scope: Scope, stack: list[Layer], solvent: str) -> Ints:
        rows: dict[str | None, list[int]] = {}
        zero = self._new("zero", 0.0, _ANY)
        for n, layer in enumerate(stack):
            if layer.name in rows:
                continue
            outer = n in (0, len(stack) - 1)
            if not outer and layer.thickness is None:
                raise InputError(f"The layer '{layer.name}' has no thickness. Add one.")
            unused = ["thickness"] * outer + ["roughness", "isld"] * (n == 0)
            for key in unused:
                if (given := getattr(layer, key)) is not None and given.free:
                    raise InputError(
                        f"{layer.name}.{key} has no effect in an outer medium. Remove it."
                    )
            rows[layer.name] = [
                zero if key in unused else self._slot(scope, _mixed(scope, layer, key, solvent))
                for key in COLUMNS
            ]
        return np.array([rows[layer.name] for layer in stack])

    def _new(self, label: str, value: float, limits: tuple[float, float]) -> int:
        self._constants.append(value)
        self._limits.append(limits)
        self._labels.append(label)
        return len(self._constants) - 1

    def _slot(self, scope: Scope, key: str, path: tuple[str, ...] = ()) -> int:
        """The slot of a quantity, made after those that it depends on."""
        if key in scope.slots:
            return scope.slots[key]
        if key in path or len(path) > 100:
            circle = " → ".join((*path[path.index(key) if key in path else -3 :], key))
            raise InputError(f"The constraints go in a circle: {circle}. Give one of them a value.")
        if key not in scope.quantities:
            known = (name for name, q in scope.quantities.items() if q.reported)
            raise InputError(f"{path[-1]} uses the unknown name '{key}'. {suggest(key, known)}")
        name, definition, limits, reported, _, radiation = scope.quantities[key]
        if isinstance(definition, Parameter) and definition.expression is not None:
            definition = parse(definition.expression, name)
        inputs = {}
        if isinstance(definition, Expression):
            inputs = {used: self._slot(scope, used, (*path, key)) for used in definition.names}
        if (identity := (name, radiation, *inputs.values())) not in self._made:
            start = definition.start if isinstance(definition, Parameter) else math.nan
            slot = self._made[identity] = self._new(name, start, limits)
            if isinstance(definition, Expression):
                self._tie(
                    slot,
                    definition,
                    inputs,
                    f"{scope.name}.{name}" if name in self.tied else name,
                    reported,
                )
            elif definition.free:
                self._free[name] = slot, definition
        scope.slots[key] = self._made[identity]
        return scope.slots[key]

    def _tie(
        self, slot: int, expression: Expression, inputs: dict[str, int], name: str, reported: bool
    ) -> None:
        varying = {s for s, _ in self._free.values()} | {tie[0] for tie in self._ties}
        if varying.isdisjoint(inputs.values()):
            with np.errstate(all="ignore"):
                known = {used: np.float64(self._constants[s]) for used, s in inputs.items()}
                self._constants[slot] = float(expression.evaluate(known))
            return
        self._ties.append((slot, expression, inputs))
        if reported:
            self.tied[name] = slot

    def _check_used(self, shared: dict[str, Parameter]) -> None:
        """Refuse a free entry of [parameters] that has no effect."""
        for name, parameter in shared.items():
            if parameter.free and not any(name in scope.slots for scope in self._scopes):
                raise InputError(f"The free parameter '{name}' is not used. Use or remove it.")

    def signature(self) -> list[object]:
        """All that defines the model's function, but not where its free parameters start."""
        fixed = np.delete(self._base, self._free_slots)
        probe = self.table(np.clip(np.linspace(0.3, 1.7, len(self.start)), self.lower, self.upper))
        priors = [p.prior and (p.prior.mean, p.prior.sigma) for p in self.parameters]
        numbers = np.concatenate([fixed, probe, self.lower, self.upper])
        return [
            self.names,
            priors,
            [f"{x:.8g}" for x in numbers],
            [s.tolist() for s in self.slab_slots],
        ]

    def table(self, x: np.ndarray) -> np.ndarray:
        """All quantities, along the last axis, for free parameters along the last axis."""
        table = np.empty((*x.shape[:-1], len(self._base)), dtype=x.dtype)
        table[...] = self._base
        table[..., self._free_slots] = x
        if self._ties:
            with np.errstate(all="ignore"):
                for slot, expression, inputs in self._ties:
                    values = {name: table[..., source] for name, source in inputs.items()}
                    table[..., slot] = expression.evaluate(values)
        return table

    def slopes(self, x: Floats) -> Floats:
        """d(table)/dx, a row for each free parameter, by the complex step."""
        return np.asarray(np.nan_to_num(self.table(x + 1j * _STEP * np.eye(len(x))).imag / _STEP))

    def _allowed(self, table: Floats) -> Bools:
        return np.asarray(np.isfinite(table) & (table >= self._lowest) & (table <= self._highest))

    def possible(self, table: Floats) -> Bools:
        """Whether the ties left every quantity physical."""
        return np.asarray(self._allowed(table).all(axis=-1))


def _radiation(conditions: Conditions, dataset: Dataset) -> Radiation:
    if (dataset.probe or conditions.probe) != "x-ray":
        return NEUTRONS
    return Radiation("x-ray", dataset.wavelength_angstrom or conditions.wavelength_angstrom)


def _quantities(
    shared: dict[str, Parameter], layers: Sequence[Layer], radiation: Radiation
) -> dict[str, Named]:
    found = {name: Named(name, one, origin=("parameters", name)) for name, one in shared.items()}
    for layer in layers:
        found |= _layer_quantities(layer, radiation)
    return found


def _layer_quantities(layer: Layer, radiation: Radiation) -> dict[str, Named]:
    given: dict[str, Parameter | Expression] = {
        key: getattr(layer, key) or Parameter(value=0.0) for key in LAYER_KEYS
    }
    if layer.formula is None:
        del given["density"]
    else:
        known, density = material(layer.formula, radiation), f"{layer.name}.density"
        if layer.density is None and known.density is None:
            raise InputError(
                f"The layer '{layer.name}' needs a density, in g/cm³, for {layer.formula}."
            )
        given["density"] = layer.density or Parameter(value=known.density)
        given["sld"] = Expression((density,), lambda v: known.sld * v[density])
        given["isld"] = layer.isld or Expression((density,), lambda v: known.isld * v[density])
    found = {}
    for key, definition in given.items():
        name = f"{layer.name}.{key}"
        computed_for = radiation if isinstance(definition, Expression) else None
        found[name] = Named(name, definition, RANGES[key], True, ("layer", name), computed_for)
    return found


def _scope(
    common: dict[str, Named], conditions: Conditions, dataset: Dataset, solvent: str
) -> Scope:
    name, quantities = str(dataset.name), dict(common)
    for key, default in MEASUREMENT_DEFAULTS.items():
        definition = getattr(dataset, key) or getattr(conditions, key) or Parameter(value=default)
        origin = ("dataset", name, key) if getattr(dataset, key) else ("measurement", key)
        quantities[f"measurement.{key}"] = Named(
            f"{name}.{key}", definition, RANGES.get(key, _ANY), origin=origin
        )
    for key, definition in (dataset.set or {}).items():
        if key not in common:
            raise InputError(
                f"The data set '{name}' sets the unknown name '{key}'. {suggest(key, common)}"
            )
        quantities[key] = Named(
            f"{name}.{key}", definition, common[key].limits, origin=("set", name, key)
        )
    if dataset.solvent_sld is not None:
        quantities[f"{solvent}.sld"] = Named(
            f"{name}.solvent_sld",
            dataset.solvent_sld,
            RANGES["sld"],
            origin=("dataset", name, "solvent_sld"),
        )
    return Scope(name, quantities)


def _mixed(scope: Scope, layer: Layer, key: str, solvent: str) -> str:
    """The name of a slab's entry, after mixing in the solvent where the layer holds any."""
    own, share, other = f"{layer.name}.{key}", f"{layer.name}.solvent_fraction", f"{solvent}.{key}"
    if key not in ("sld", "isld") or scope.quantities[share].definition == Parameter(value=0.0):
        return own
    mix = Expression((own, share, other), lambda v: v[own] + v[share] * (v[other] - v[own]))
    name, origin = f"{own} with solvent", ("solvent",) if layer.name != solvent else ()
    scope.quantities[name] = Named(name, mix, RANGES[key], False, origin)
    return name
