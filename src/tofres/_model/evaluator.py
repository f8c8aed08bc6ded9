"""A model's tables, turned into slots for all their quantities and a stacking for each patch."""

from functools import lru_cache

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._model.chemistry import DEUTERATION
from tofres._model.description import Description, datasets_of
from tofres._model.protocol import draws
from tofres._model.quantities import Origin
from tofres._model.scopes import CONDITIONS, Common, has_relative_width
from tofres._model.slots import Scope, Slots
from tofres._model.stacking import Stacking, has_moment
from tofres._model.tables import Conditions, Dataset
from tofres._sample.materials import Radiation
from tofres._sample.spin_states import EFFICIENCY_KEYS

_FIRST_RELEASE_CONDITIONS = 4
_STARTS_TRIED = 4000


class Evaluator:
    """Lists have an entry for each data set, and within those one for each patch.

    With a `wavelength`, all neutrons have that one.
    """

    def __init__(self, model: Description, wavelength: float | None = None) -> None:
        self.slots = slots = Slots()
        common, datasets = model.measurement or Conditions(), datasets_of(model)
        self.dataset_names = [str(dataset.name) for dataset in datasets]
        self.relative_widths = [has_relative_width(common, dataset) for dataset in datasets]
        self.radiations = _radiations(common, datasets, wavelength)
        shared = {one: Common(model, one) for one in dict.fromkeys(self.radiations)}
        self.solvent = shared[self.radiations[0]].solvent
        each = zip(self.radiations, datasets, strict=True)
        views = [list(shared[radiation].views(dataset)) for radiation, dataset in each]
        self.magnetic = any(has_moment(view) for own in views for view in own)
        self.stackings = [
            [Stacking(view, slots, magnetic=self.magnetic) for view in own] for own in views
        ]
        self.scopes = [[stacking.view.scope for stacking in own] for own in self.stackings]
        self._slot_conditions()
        for scope in self._every_scope():
            of_function = () if model.layers else model.parameters or ()
            for name in (*of_function, *scope.definitions.checked):
                slots.of(scope, name)
        slots.finish()
        self._check_used(model)
        self._settle_start()
        self.derived = self._derived()
        self.notes = [note for one in shared.values() for note in one.notes] + self._exchange_note()

    def _every_scope(self) -> list[Scope]:
        return [scope for own in self.scopes for scope in own]

    def _slot_conditions(self) -> None:
        """Those of the first release come first, as its chains' marks count the slots."""
        keys, slots = [f"measurement.{key}" for key in CONDITIONS], self.slots
        for own in self.scopes:
            for key in keys[:_FIRST_RELEASE_CONDITIONS]:
                slots.of(own[0], key)
        self._first_release_slots = len(slots.named)
        self.condition_slots = [
            np.array([slots.of(own[0], k) for k in keys]) for own in self.scopes
        ]
        self.efficiency_slots = [
            {
                key: slots.of(own[0], name)
                for key in EFFICIENCY_KEYS
                if (name := f"measurement.{key}") in own[0].quantities
            }
            for own in self.scopes
        ]
        whole = slots.constant(1.0)
        self.weight_slots = [
            np.array(
                [
                    slots.of(own[0].view.scope, f"{s.view.patch}.weight") if s.view.patch else whole
                    for s in own
                ]
            )
            for own in self.stackings
        ]

    def _check_used(self, model: Description) -> None:
        """Refuse a free entry of [parameters] that has no effect."""
        for name, parameter in (model.parameters or {}).items():
            if parameter.free and not any(name in scope.slots for scope in self._every_scope()):
                raise InputError(f"The free parameter '{name}' is not used. Use or remove it.")

    def _settle_start(self) -> None:
        slots = self.slots
        if fault := slots.fault(slots.free.start):
            tried = other_starts(slots)
            if not (possible := slots.possible(slots.table(tried))).any():
                raise InputError(fault)
            slots.free = slots.free._replace(start=tried[possible][0])
        for n in np.flatnonzero(slots.free.lower >= slots.free.upper):
            raise InputError(
                f"The bounds of {slots.free.names[n]} leave it no possible values to vary over."
            )

    def _derived(self) -> dict[str, int]:
        """The slots of the derived quantities. One that differs is named after each place."""
        found: dict[str, dict[int, str]] = {}
        for scope in self._every_scope():
            for name, slot in scope.slots.items():
                if scope.quantities[name].role == "derived" and slot in self.slots.varying:
                    found.setdefault(name, {}).setdefault(slot, f"{scope.name}.{name}")
        return {
            name if len(places) == 1 else longer: slot
            for name, places in found.items()
            for slot, longer in places.items()
        }

    def _exchange_note(self) -> list[str]:
        used = (s.quantities[DEUTERATION] for s in self._every_scope() if DEUTERATION in s.slots)
        if all(named.name == DEUTERATION for named in used):
            return []
        return [
            f"For the exchange of hydrogens, {self.solvent} is taken as water, with the share of "
            "D2O that gives its SLD."
        ]

    def reached(self) -> set[Origin]:
        """The places in the model's file that have an effect."""
        idle = f"{self.solvent}.solvent_fraction"  # it mixes like with like
        return {
            scope.quantities[name].origin
            for scope in self._every_scope()
            for name in scope.slots
            if name != idle
        }

    def formulas(self, dataset: int) -> list[str]:
        """Those that a data set's SLDs are computed from."""
        used = (s.quantities[name].formula for s in self.scopes[dataset] for name in s.slots)
        return list(dict.fromkeys(formula for formula in used if formula))

    def first_release_signature(self) -> list[object]:
        outlines = [own[0].outline.tolist() for own in self.stackings]
        return [*self.slots.signature(self._first_release_slots), outlines]


def other_starts(slots: Slots) -> Floats:
    """With those parameters drawn at random that were given no value; the most central first."""
    free = slots.free
    unset = np.array([name in free.without_start for name in free.names], dtype=bool)
    if not unset.any():
        return np.empty((0, len(unset)))
    tried = np.where(unset, draws(free, _STARTS_TRIED), free.start)
    off_centre = (tried - free.start)[:, unset] / np.maximum(
        (free.upper - free.lower)[unset], 1e-300
    )
    return np.asarray(tried[np.argsort((off_centre**2).sum(axis=1))])


def _radiations(
    common: Conditions, datasets: list[Dataset], neutron_wavelength: float | None
) -> list[Radiation]:
    """Where there are X-rays, a wavelength that all data sets share is theirs."""
    probes = [dataset.probe or common.probe or "neutron" for dataset in datasets]
    found = []
    for probe, dataset in zip(probes, datasets, strict=True):
        shares = probe == "x-ray" or "x-ray" not in (*probes, common.probe)
        stated = dataset.wavelength_angstrom or (common.wavelength_angstrom if shares else None)
        found.append(Radiation(probe, (probe == "neutron" and neutron_wavelength) or stated))
    return found


def evaluator(description: Description) -> Evaluator:
    return _evaluator(_ByContent(description))


class _ByContent:
    """A cache key, as a model's tables cannot be hashed."""

    def __init__(self, model: Description) -> None:
        self.model, self._text = model, model.model_dump_json()

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByContent) and self._text == other._text


@lru_cache(maxsize=8)
def _evaluator(key: _ByContent) -> Evaluator:
    return Evaluator(key.model)
