"""What the fitter, the plots, the forecasts, the simulation and the series ask of any model.

A model has free parameters, and gives each data set's stack for any values x of those.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Bools, Floats
from tofres._resolution.shifts import Shifts
from tofres._sample.materials import Radiation, Resonance
from tofres._sample.sample import Sample, sample_of

# Where a model has a relative_fwhm, a `Stack.width` of 1 stands for this one.
REFERENCE_FWHM = 0.05
_PRIOR_REACH = 4.0  # sigmas, where a prior stands in for a bound


class Prior(NamedTuple):
    """A Gaussian, on top of the bounds."""

    mean: float
    sigma: float


class FreeParameters(NamedTuple):
    """One entry a parameter, in the order of x."""

    names: tuple[str, ...]
    start: Floats
    lower: Floats
    upper: Floats
    bounded: Bools  # the user gave both bounds, so that a search can cover them
    priors: tuple[Prior | None, ...]
    without_start: tuple[str, ...] = ()  # those whose start tofres chose within their bounds


class Stack(NamedTuple):
    """One data set's patches, whose reflectivities add, and the measurement's conditions.

    In a batch each field has one more axis in front, and in derivatives one for the parameters.
    """

    slabs: Floats  # [patch, row, column], with rows as in `parratt`, or as in `spinor`
    weights: Floats  # of the patches
    scale: Any
    background: Any
    offset_deg: Any  # from here on, as in `Shifts`
    waviness_deg: Any
    q_offset: Any
    width: Any

    @property
    def shifts(self) -> Shifts:
        return Shifts(self.offset_deg, self.waviness_deg, self.q_offset, self.width)

    def sample(self) -> Sample:
        return sample_of(self.slabs, self.weights)


class Derived(NamedTuple):
    """A quantity that follows from the free parameters, and is reported with its error."""

    value: float
    gradient: Floats
    tied: bool = False  # a key of the model, which an expression sets


class Margins(NamedTuple):
    """What must not be negative in a possible sample, beyond the bounds."""

    names: tuple[str, ...]  # the limit that each stands for
    values: Floats
    slopes: Floats  # a row for each


class Detail(NamedTuple):
    """How finely continuous profiles, and spreads of thickness, are to be cut up."""

    highest_q: float
    near: Floats  # values that must be served, with room to spare
    within_bounds: bool = True  # and so must all others, unless that takes very many slices
    fineness: int = 1  # multiplies the numbers that this should take
    overrule: bool = False  # and those that the user gave


class Drawn(NamedTuple):
    """One patch as plots show it: finely cut, and at its mean thickness."""

    name: str | None  # None for the only one
    weight: float
    slabs: Floats
    fractions: dict[str, Floats]  # of the volume that each species has in each slab


class SampleModel(ABC):
    parameters: FreeParameters
    dataset_names: Sequence[str]
    constant_derivatives: bool  # they are then asked for only once
    relative_widths: Sequence[bool]  # for each data set, whether it replaces the curve's widths
    stated_wavelengths: Sequence[float | None]  # for each data set, in Å
    resonances: Sequence[Sequence[Resonance]]  # in each data set, those that have a table
    magnetic: bool = False  # then all its slabs have the columns for moments

    @abstractmethod
    def stacks(self, x: Floats) -> list[Stack] | None:
        """One for each data set, or None where these values describe no possible sample."""

    @abstractmethod
    def derivatives(self, x: Floats) -> list[Stack]:
        """d(stack)/dx for each data set."""

    @abstractmethod
    def stacks_of_batch(self, batch: Floats) -> tuple[Bools, list[Stack]]:
        """Which rows of values are possible, and each data set's stacks for those rows."""

    def efficiencies(self, x: np.ndarray) -> list[Mapping[str, Any]]:
        """Those of `EFFICIENCY_KEYS` that each data set states. x may be a batch, and complex."""
        return [{} for _ in self.dataset_names]

    def jumps(self, x: Floats) -> dict[int, tuple[Floats, Floats]]:
        """The parameters that change a stack only in jumps. `derivatives` are zero for those, and
        the curves must be differenced between these two sets of values.
        """
        return {}

    @abstractmethod
    def shifting(self) -> Bools:
        """[data set, parameter, shift]: which parameters move which of the `Shifts`."""

    @abstractmethod
    def margins(self, x: Floats) -> Margins:
        """They exist at impossible values too."""

    @abstractmethod
    def for_data(self, radiations: Sequence[Radiation]) -> "SampleModel":
        """The model for measurements with these radiations, one a data set."""

    @abstractmethod
    def in_detail(self, detail: Detail) -> "SampleModel":
        """Itself, if it has nothing to cut up."""

    @abstractmethod
    def at_wavelength(self, wavelength: float) -> "SampleModel":
        """With the SLDs that neutrons of this wavelength see."""

    @abstractmethod
    def drawn(self, x: Floats) -> list[list[Drawn]]:
        """Each data set's patches."""

    @abstractmethod
    def derived(self, x: Floats) -> dict[str, Derived]:
        """By the names that results give them."""

    @abstractmethod
    def warnings(self, x: Floats) -> list[str]:
        """What deserves a second look, in the model at these values."""

    @abstractmethod
    def notes(self) -> list[str]:
        """What was chosen for the user."""

    @abstractmethod
    def started_at(self, x: Floats) -> Any:
        """The model as its user holds it, with these values as its start: `FitResult.model`."""

    @abstractmethod
    def text(self) -> str:
        """All that defines the model, for the report and to tell whether a series can resume."""

    @abstractmethod
    def first_release_signature(self) -> list[object]:
        """How chains of the first release marked their model."""

    def possible_stacks(self, x: Floats) -> list[Stack]:
        if (stacks := self.stacks(x)) is None:
            raise InputError("The model describes no possible sample at these values.")
        return stacks

    def at_start(self) -> list[Stack]:
        return self.possible_stacks(self.parameters.start)

    def sample(self, x: Floats, dataset: int, highest_q: float = 1.0) -> Sample:
        """Cut finely enough for this q. By default that is beyond any measurement's."""
        if dataset not in range(-len(self.dataset_names), len(self.dataset_names)):
            raise IndexError(f"There is no data set {dataset!r}: they count from 0.")
        detailed = self.in_detail(Detail(highest_q, x, within_bounds=False))
        return detailed.possible_stacks(x)[dataset].sample()


def ends(free: FreeParameters) -> Floats:
    """Two rows: the bounds, or else a prior's reach, or else the start."""
    lower, upper = (np.where(free.bounded, end, free.start) for end in (free.lower, free.upper))
    for n, prior in enumerate(free.priors):
        if prior and not free.bounded[n]:
            low, high = sorted([prior.mean, free.start[n]])
            lower[n] = max(free.lower[n], low - _PRIOR_REACH * prior.sigma)
            upper[n] = min(free.upper[n], high + _PRIOR_REACH * prior.sigma)
    return np.array([lower, upper])


def draws(free: FreeParameters, count: int) -> Floats:
    """Rows of values spread between those ends, the same every time."""
    low, high = ends(free)
    return np.asarray(low + np.random.default_rng(0).random((count, len(low))) * (high - low))
