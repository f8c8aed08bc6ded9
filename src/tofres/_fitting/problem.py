"""A model against its measurements: curves, residuals and derivatives at given parameters."""

import copy
import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np

from tofres._base.constants import ASSUMED_ERROR, TOLERANCE
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._fitting.absorbers import wavelengths_for
from tofres._fitting.likelihood import Gaussian, Likelihood, Poisson
from tofres._fitting.mixing import Mixing, data_sets_for
from tofres._fitting.stitches import Stitches
from tofres._measurement.measurement import Measurement
from tofres._measurement.points import is_only_counts
from tofres._model.by_states import ByStates
from tofres._model.protocol import REFERENCE_FWHM, Detail, SampleModel, Stack
from tofres._model.slots import STEP, slope_of
from tofres._model.spectral import Spectral
from tofres._resolution.bands import TermSlopes
from tofres._resolution.resolution import Resolution, kernel_set, with_relative_fwhm
from tofres._resolution.shifts import Q_OFFSET
from tofres._resolution.smearer import Smearer
from tofres._resolution.smearing import checked_tolerance
from tofres._resolution.sources import ONLY_FOR_WIDTHS, Setting
from tofres._sample.materials import NEUTRONS, Radiation
from tofres._sample.slabs import SlabJacobian

T = TypeVar("T")
_KERNEL_REACH = 3.0  # sigmas beyond the highest point, up to which profiles are cut finely enough


class _Change(NamedTuple):
    """The derivatives of one data set's stack, in the forms that its curve's need."""

    stack: Stack
    terms: TermSlopes
    shifts: Floats  # a row for each parameter


class Problem:
    """Points without an error bar are left out, unless none has one; `notes` says so.

    `model` is cut up for these data, and `uncut` is the same before that.
    """

    def __init__(
        self,
        measurements: Sequence[Measurement],
        model: SampleModel,
        method: str | None = None,
        likelihood: str | None = None,
        tolerance: float = TOLERANCE,
        *,
        to_fit: bool = True,
    ) -> None:
        if likelihood not in (None, "poisson", "chi2"):
            raise InputError(f"Unknown likelihood '{likelihood}'. Choose poisson or chi2.")
        for data in filter(is_only_counts, measurements):
            raise InputError(
                f"{data.name} cannot be fitted. Reduce it over a direct beam (--direct)."
            )
        self.owners = data_sets_for(measurements, model)
        radiations = dict(zip(self.owners, map(_radiation, measurements), strict=True))
        self.uncut = model.for_data(list(radiations.values()))
        if len(radiations) < len(measurements):
            self.uncut = ByStates(self.uncut, self.owners)
        self.parameters = self.uncut.parameters
        if to_fit and not self.parameters.names:
            raise InputError(
                "The model has nothing free. Give a parameter bounds, as in "
                "thickness = { value = 15, min = 0, max = 50 }."
            )
        self.tolerance = checked_tolerance(tolerance)
        self.notes: list[str] = []
        self.errors_assumed = False
        self.measurements = [self._usable(measurement) for measurement in measurements]
        self._leaders = _leaders(self.measurements, self.owners)
        self.resolutions = self._once_for_like_kernels(lambda n: self._resolution(n, method))
        self.mixings = [Mixing(one, magnetic=self.uncut.magnetic) for one in self.measurements]
        self.likelihoods = [_likelihood(m, likelihood) for m in self.measurements]
        self.stitches = [
            Stitches(*own) for own in zip(self.measurements, self.likelihoods, strict=True)
        ]
        self.points = sum(map(len, self.measurements))
        self._kernels = [kernel_set(resolution) for resolution in self.resolutions]
        priors = {n: prior for n, prior in enumerate(self.parameters.priors) if prior}
        self._with_prior = np.array(list(priors), dtype=np.int64)
        self._prior_mean, self._prior_sigma = np.array(list(priors.values())).reshape(-1, 2).T
        self._prior_rows = (
            np.eye(len(self.parameters.names))[self._with_prior] / self._prior_sigma[:, None]
        )
        self.wavelengths = wavelengths_for(self.uncut, self._kernels)
        self.notes += self.wavelengths.warnings
        self._cut(Detail(self._highest_q(), self.parameters.start))

    def _highest_q(self) -> float:
        moments = (kernels.moments() for kernels in self._kernels)
        return max(float((abs(mean) + _KERNEL_REACH * sigma).max()) for mean, sigma in moments)

    def _cut(self, detail: Detail) -> None:
        self.detail, self.model = detail, self.uncut.in_detail(detail)
        nodes, chosen, *_ = self.wavelengths
        self.spectral = Spectral(self.model, nodes.wavelengths if nodes else np.empty(0), chosen)
        self._last_slopes: tuple[bytes, list[tuple[Floats, Floats]]] = b"", []

    def in_detail(self, detail: Detail) -> Self:
        """The same, with the model cut up otherwise. The two share their kernels."""
        other = copy.copy(self)
        other._cut(detail)  # noqa: SLF001 - a new one of this class
        return other

    def _once_for_like_kernels(self, work: Callable[[int], T]) -> list[T]:
        """For each data set. Spin states with the same kernels share what the first one gets."""
        found: list[T] = []
        for n, leader in enumerate(self._leaders):
            found.append(work(n) if leader == n else found[leader])
        return found

    def _resolution(self, dataset: int, method: str | None) -> Resolution:
        data = self.measurements[dataset]
        resolution = data.resolution if method is None else data.resolution.using(method)
        if self.uncut.relative_widths[dataset]:
            return with_relative_fwhm(resolution, REFERENCE_FWHM)
        if not resolution.sigma_q.any():
            self.notes.append(
                f"{data.name} has no resolution, so the model was not smeared. Give one "
                "with --relative-fwhm, or with --instrument and --angle."
            )
        return resolution

    def _usable(self, measurement: Measurement) -> Measurement:
        known = measurement.sigma_reflectivity > 0
        if known.all():
            return measurement
        if known.any():
            self.notes.append(
                f"{measurement.name}: {np.sum(~known)} points with a zero error bar were left out."
            )
            return measurement[known]
        self.errors_assumed = True
        self.notes.append(
            f"{measurement.name} has no error bars: {ASSUMED_ERROR:.0%} was assumed for its "
            "non-zero points, and the parameters' errors come from the scatter."
        )
        if not measurement.reflectivity.any():
            raise InputError(f"Every reflectivity in {measurement.name} is zero.")
        measurement = measurement[measurement.reflectivity != 0]
        return replace(
            measurement, sigma_reflectivity=ASSUMED_ERROR * abs(measurement.reflectivity)
        )

    @property
    def freedom(self) -> int:
        return self.points - len(self.parameters.names)

    def excess(self, misfit: float) -> float:
        """By how many standard deviations a misfit is above that expected of the right model."""
        freedom = max(self.freedom, 1)
        return math.inf if self.errors_assumed else (misfit - freedom) / math.sqrt(2 * freedom)

    def error_scale(self, misfit: float) -> float:
        """What counts as a change of 1 in χ², given that the best fit has this misfit."""
        reduced = misfit / max(self.freedom, 1)
        return max(reduced, 1e-300 if self.errors_assumed else 1.0)

    def curves(self, x: Floats, *, quiet: bool = True) -> list[Floats]:
        """Each data set's model curve. `quiet` gives NaN for an impossible sample or angle."""
        each = zip(self.stitches, self.unstitched(x, quiet=quiet), strict=True)
        return [one.scaled(curve, one.logarithms(curve)) for one, curve in each]

    def unstitched(self, x: Floats, *, quiet: bool = True) -> list[Floats]:
        """The same, before the scales of joined angles are refined."""
        if (stacks := self.spectral.stacks(x)) is None:
            return self._impossible()
        smearers = self._smearers  # whose own errors are never kept quiet
        try:
            smeared = self._smeared(smearers, stacks, quiet=quiet)
        except InputError:
            if not quiet:
                raise
            return self._impossible()
        each = zip(stacks, self.mixings, smeared, self.model.efficiencies(x), strict=True)
        return [
            stack.scale * mixing.of(own, keys) + stack.background
            for stack, mixing, own, keys in each
        ]

    def smeared(self, x: Floats) -> list[Floats]:
        """Each data set's reflectivity, or its cross-sections, before any mixing or scale."""
        return self._smeared(self._smearers, self.spectral.possible_stacks(x), quiet=True)

    def _smeared(
        self, smearers: list[Smearer], stacks: list[Stack], *, quiet: bool
    ) -> list[Floats]:
        def smear(n: int) -> Floats:
            slabs, weights, *_ = stack = stacks[n]
            return smearers[n].curve(slabs, weights, stack.shifts, quiet=quiet)

        return self._once_for_like_kernels(smear)

    @cached_property
    def _smearers(self) -> list[Smearer]:
        (nodes, chosen, *_), stacks = self.wavelengths, self.model.at_start()

        def smearer(n: int) -> Smearer:
            kernels, stack, varies = self._kernels[n], stacks[n], self.shifting[n].any(axis=0)
            adjusted = varies[Q_OFFSET:].any() or stack.q_offset or stack.width != 1
            if adjusted and any(isinstance(source, Setting) for source in kernels.sources):
                raise InputError(ONLY_FOR_WIDTHS)
            return Smearer(
                kernels, self.tolerance, stack.shifts, varies, nodes if chosen[n] else None
            )

        return self._once_for_like_kernels(smearer)

    @property
    def has_free_angle(self) -> bool:
        return bool(self.angle_parameters.any())

    @contextmanager
    def anchors_held(self, *, rough: bool) -> Iterator[None]:
        """Inside, only `move_anchors` makes kernels. Curves are smooth, but true only nearby."""
        self._hold(held=True, rough=rough)
        try:
            yield
        finally:
            self._hold(held=False, rough=False)

    def _hold(self, *, held: bool, rough: bool) -> None:
        self._last_slopes = b"", []
        for anchored in (one.anchored for one in self._smearers if one.anchored):
            anchored.held, anchored.rough = held, rough

    def move_anchors(self, x: Floats) -> bool:
        """Bring the anchors near enough to x for the tolerance. Returns whether any had to move."""
        each = zip(self._smearers, self.model.possible_stacks(x), strict=True)
        self._last_slopes = b"", []
        return sum(smearer.move_anchors(stack.slabs, stack.shifts) for smearer, stack in each) > 0

    def _impossible(self) -> list[Floats]:
        return [np.full(len(kernels), np.nan) for kernels in self._kernels]

    def _stacked(self, x: Floats, curves: list[Floats]) -> Floats:
        each = (one.residuals(curve) for one, curve in zip(self.stitches, curves, strict=True))
        points, scales = zip(*each, strict=True)
        priors = (x[..., self._with_prior] - self._prior_mean) / self._prior_sigma
        return np.concatenate([*points, priors, *scales], axis=-1)

    def residuals(self, x: Floats) -> Floats:
        return self._stacked(x, self.unstitched(x))

    def misfit(self, x: Floats) -> float:
        """−2 log posterior, or NaN where the values are impossible."""
        return float(np.sum(self.residuals(x) ** 2))

    def jacobian(self, x: Floats) -> Floats:
        return self._rows(x, whitened=False)

    def whitened(self, x: Floats) -> Floats:
        """J such that JᵀJ is the Fisher information, priors included."""
        return self._rows(x, whitened=True)

    def _rows(self, x: Floats, *, whitened: bool) -> Floats:
        each = zip(self.stitches, self.slopes(x), strict=True)
        points, scales = zip(*(one.rows(*own, whitened=whitened) for one, own in each), strict=True)
        return np.concatenate([*points, self._prior_rows, *scales])

    def _changes(self, x: Floats) -> list[_Change]:
        return [
            _Change(
                one,
                TermSlopes([SlabJacobian.of(own) for own in one.slabs.swapaxes(0, 1)], one.weights),
                np.column_stack(one.shifts),
            )
            for one in self.spectral.derivatives(x)
        ]

    @cached_property
    def _constant_changes(self) -> list[_Change]:
        return self._changes(self.parameters.start)

    def slopes(self, x: Floats) -> list[tuple[Floats, Floats]]:
        """Each data set's curve, and its derivative by each free parameter (rows)."""
        if self._last_slopes[0] == x.tobytes():
            return self._last_slopes[1]
        changes = self._constant_changes if self.model.constant_derivatives else self._changes(x)
        found = self._slopes(x, changes)
        for n, (low, high) in self.model.jumps(x).items():
            for (_, slopes), below, above in zip(
                found, self.unstitched(low), self.unstitched(high), strict=True
            ):
                slopes[n] = np.nan_to_num(above - below) / (high[n] - low[n])
        self._last_slopes = x.tobytes(), found
        return found

    def _slopes(self, x: Floats, changes: list[_Change]) -> list[tuple[Floats, Floats]]:
        stacks, keys = self.spectral.possible_stacks(x), self.model.efficiencies(x)
        stepped = self.model.efficiencies(x + 1j * STEP * np.eye(len(x))) if any(keys) else keys

        def smear(n: int) -> tuple[Floats, Floats]:
            (slabs, weights, *_), change = stacks[n], changes[n]
            return self._smearers[n].derivatives(
                slabs, weights, stacks[n].shifts, change.terms, change.shifts
            )

        found = []
        for n, (smeared, rows) in enumerate(self._once_for_like_kernels(smear)):
            mixing, stack, change = self.mixings[n], stacks[n], changes[n].stack
            bare, rows = mixing.of(smeared, keys[n]), mixing.of(rows, keys[n])
            if keys[n]:
                rows = rows + slope_of(mixing.of(smeared, stepped[n]))
            rows = stack.scale * rows + change.scale[:, None] * bare + change.background[:, None]
            found.append((stack.scale * bare + stack.background, rows))
        return found

    @cached_property
    def shifting(self) -> np.ndarray:
        """For each data set, which parameters (rows) move each of its shifts (columns)."""
        return self.uncut.shifting()

    @property
    def angle_parameters(self) -> np.ndarray:
        """The columns of `shifting` for the offset and the waviness."""
        return self.shifting[..., :Q_OFFSET]

    def misfits(self, batch: Floats) -> Floats:
        """−2 log posterior for each row of parameters, on all cores; infinite where impossible."""
        misfits = np.full(len(batch), np.inf)
        inside = ((batch >= self.parameters.lower) & (batch <= self.parameters.upper)).all(axis=1)
        possible, stacks = self.spectral.stacks_of_batch(batch[inside])
        good = np.flatnonzero(inside)[possible]
        if not len(good):
            return misfits
        curves = self._batch_of_curves(batch[good], stacks)
        found = (self._stacked(batch[good], curves) ** 2).sum(axis=1)
        misfits[good] = np.where(np.isnan(found), np.inf, found)
        return misfits

    def _batch_of_curves(self, batch: Floats, stacks: list[Stack]) -> list[Floats]:
        def smear(n: int) -> Floats:
            slabs, weights, *_ = stacks[n]
            return self._smearers[n].curves(slabs, weights, np.column_stack(stacks[n].shifts))

        each = (
            stacks,
            self.mixings,
            self._once_for_like_kernels(smear),
            self.model.efficiencies(batch),
        )
        return [
            stack.scale[:, None] * mixing.of(own, keys) + stack.background[:, None]
            for stack, mixing, own, keys in zip(*each, strict=True)
        ]


def _leaders(measurements: Sequence[Measurement], owners: Sequence[int]) -> list[int]:
    """For each, the first that has its stack and its kernels."""
    recipes = [
        (owner, owners.count(owner) > 1 and pickle.dumps(one.resolution))
        for one, owner in zip(measurements, owners, strict=True)
    ]
    return [recipes.index(recipe) for recipe in recipes]


def _radiation(measurement: Measurement) -> Radiation:
    if measurement.probe == "neutron":
        return NEUTRONS
    stated = measurement.provenance.get("wavelength_angstrom")
    known = isinstance(stated, int | float) and 0 < stated < np.inf
    return Radiation(measurement.probe, stated if known else None)


def _likelihood(measurement: Measurement, asked: str | None) -> Likelihood:
    if measurement.counts is not None and asked != "chi2":
        return Poisson(measurement.counts)
    if asked == "poisson":
        raise InputError(
            f"{measurement.name} holds no counts, which a Poisson fit needs. Use chi2."
        )
    return Gaussian(measurement.reflectivity, measurement.sigma_reflectivity)
