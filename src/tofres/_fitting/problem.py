"""A model against its measurements: curves, residuals and derivatives at given parameters."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from tofres._base.constants import ASSUMED_ERROR, TOLERANCE
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._fitting.likelihood import Gaussian, Likelihood, Poisson
from tofres._measurement.measurement import Measurement
from tofres._model.protocol import SampleModel, Stack
from tofres._resolution.anchor import Angles
from tofres._resolution.anchored import AnchoredKernels
from tofres._resolution.lattice import Lattice
from tofres._resolution.resolution import Resolution, kernel_set
from tofres._resolution.smearing import checked_tolerance
from tofres._sample.materials import NEUTRONS, Radiation
from tofres._sample.sample import SlabJacobian


class Problem:
    """Points without an error bar are left out, unless none has one; `notes` says so."""

    def __init__(
        self,
        measurements: Sequence[Measurement],
        model: SampleModel,
        method: str | None = None,
        likelihood: str | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        if likelihood not in (None, "poisson", "chi2"):
            raise InputError(f"Unknown likelihood '{likelihood}'. Choose poisson or chi2.")
        self.model = model.for_data([_radiation(one) for one in measurements])
        self.parameters = self.model.parameters
        if not self.parameters.names:
            raise InputError(
                "The model has nothing free. Give a parameter bounds, as in "
                "thickness = { value = 15, min = 0, max = 50 }."
            )
        self.tolerance = checked_tolerance(tolerance)
        self.notes: list[str] = []
        self.errors_assumed = False
        self.measurements = [self._usable(measurement) for measurement in measurements]
        self.resolutions: list[Resolution] = [
            m.resolution if method is None else m.resolution.using(method)
            for m in self.measurements
        ]
        self.likelihoods = [_likelihood(m, likelihood) for m in self.measurements]
        self.points = sum(map(len, self.measurements))
        self._kernels = [kernel_set(resolution) for resolution in self.resolutions]
        priors = {n: prior for n, prior in enumerate(self.parameters.priors) if prior}
        self._with_prior = np.array(list(priors), dtype=np.int64)
        self._prior_mean, self._prior_sigma = np.array(list(priors.values())).reshape(-1, 2).T
        self._prior_rows = (
            np.eye(len(self.parameters.names))[self._with_prior] / self._prior_sigma[:, None]
        )
        self._last_slopes: tuple[bytes, list[tuple[Floats, Floats]]] = b"", []

    def _usable(self, measurement: Measurement) -> Measurement:
        known = measurement.sigma_reflectivity > 0
        if not measurement.resolution.sigma_q.any():
            self.notes.append(
                f"{measurement.name} has no resolution, so the model was not smeared. Give one "
                "with --relative-fwhm, or with --instrument and --angle."
            )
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
        if (stacks := self.model.stacks(x)) is None:
            return self._impossible()
        curves = []
        for dataset, stack in enumerate(stacks):
            try:
                bare = self._smeared(dataset, stack, quiet)
            except InputError:
                if not quiet:
                    raise
                return self._impossible()
            curves.append(stack.scale * bare + stack.background)
        return curves

    def _smeared(self, dataset: int, stack: Stack, quiet: bool) -> Floats:
        if anchored := self._anchored.get(dataset):
            return anchored.curve(stack.slabs, _angles(stack), quiet=quiet)
        operator = self._kernels[dataset].operator(stack.offset_deg, stack.waviness_deg)
        return operator.curve(stack.slabs, self.tolerance, quiet=quiet)

    @cached_property
    def _anchored(self) -> dict[int, AnchoredKernels]:
        """The kernels of the data sets whose offset or waviness is free."""
        return {
            dataset: AnchoredKernels(self._kernels[dataset], self.tolerance)
            for dataset, moves in enumerate(self.angle_parameters)
            if moves.any()
        }

    @property
    def has_free_angle(self) -> bool:
        return bool(self._anchored)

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
        for anchored in self._anchored.values():
            anchored.held, anchored.rough = held, rough

    def move_anchors(self, x: Floats) -> bool:
        """Bring the anchors near enough to x for the tolerance. Returns whether any had to move."""
        stacks, self._last_slopes = self.model.possible_stacks(x), (b"", [])
        moved = [k.move_to(stacks[n].slabs, _angles(stacks[n])) for n, k in self._anchored.items()]
        return any(moved)

    def _impossible(self) -> list[Floats]:
        return [np.full(len(kernels), np.nan) for kernels in self._kernels]

    def _stacked(self, x: Floats, curves: list[Floats]) -> Floats:
        parts = [one.residuals(curve) for one, curve in zip(self.likelihoods, curves, strict=True)]
        priors = (x[..., self._with_prior] - self._prior_mean) / self._prior_sigma
        return np.concatenate([*parts, priors], axis=-1)

    def residuals(self, x: Floats) -> Floats:
        return self._stacked(x, self.curves(x))

    def misfit(self, x: Floats) -> float:
        """−2 log posterior, or NaN where the values are impossible."""
        return float(np.sum(self.residuals(x) ** 2))

    def jacobian(self, x: Floats) -> Floats:
        parts = zip(self.likelihoods, self.slopes(x), strict=True)
        rows = [(slopes * one.slope(curve)).T for one, (curve, slopes) in parts]
        return np.concatenate([*rows, self._prior_rows])

    def whitened(self, x: Floats) -> Floats:
        """J such that JᵀJ is the Fisher information, priors included."""
        parts = zip(self.likelihoods, self.slopes(x), strict=True)
        rows = [(slopes * np.sqrt(one.information(curve))).T for one, (curve, slopes) in parts]
        return np.concatenate([*rows, self._prior_rows])

    def _derivatives(self, x: Floats) -> list[tuple[SlabJacobian, Stack]]:
        return [(SlabJacobian.of(change.slabs), change) for change in self.model.derivatives(x)]

    @cached_property
    def _constant_derivatives(self) -> list[tuple[SlabJacobian, Stack]]:
        return self._derivatives(self.parameters.start)

    def slopes(self, x: Floats) -> list[tuple[Floats, Floats]]:
        """Each data set's curve, and its derivative by each free parameter (rows)."""
        if self._last_slopes[0] == x.tobytes():
            return self._last_slopes[1]
        constant = self.model.constant_derivatives
        derivatives = self._constant_derivatives if constant else self._derivatives(x)
        each = enumerate(zip(self.model.possible_stacks(x), derivatives, strict=True))
        found = [self._slopes_of(dataset, stack, *own) for dataset, (stack, own) in each]
        self._last_slopes = x.tobytes(), found
        return found

    def _slopes_of(
        self, dataset: int, stack: Stack, jacobian: SlabJacobian, change: Stack
    ) -> tuple[Floats, Floats]:
        """One data set's. `change` holds the derivatives of the stack's fields."""
        if anchored := self._anchored.get(dataset):
            bare, slopes, by_angles = anchored.derivatives(stack.slabs, _angles(stack), jacobian)
            slopes = slopes + np.column_stack([change.offset_deg, change.waviness_deg]) @ by_angles
        else:
            operator = self._kernels[dataset].operator(stack.offset_deg, stack.waviness_deg)
            bare, slopes = operator.derivatives(stack.slabs, jacobian, self.tolerance)
        slopes = stack.scale * slopes + change.scale[:, None] * bare + change.background[:, None]
        return stack.scale * bare + stack.background, slopes

    @cached_property
    def angle_parameters(self) -> np.ndarray:
        """For each data set, which parameters (rows) move its offset and its waviness (columns)."""
        if self.model.constant_derivatives:
            changes = [change for _, change in self._constant_derivatives]
        else:
            start = self.parameters.start
            nearby = start + 1e-3 * np.minimum(self.parameters.upper - start, 1)  # off a flat start
            changes = self.model.derivatives(start if self.model.stacks(nearby) is None else nearby)
        return np.array([np.column_stack([c.offset_deg, c.waviness_deg]) != 0 for c in changes])

    @cached_property
    def _lattices(self) -> list[Lattice]:
        varies = [own.any(axis=0) for own in self.angle_parameters]
        return [Lattice(k, (v[0], v[1])) for k, v in zip(self._kernels, varies, strict=True)]

    def misfits(self, batch: Floats) -> Floats:
        """−2 log posterior for each row of parameters, on all cores; infinite where impossible."""
        misfits = np.full(len(batch), np.inf)
        inside = ((batch >= self.parameters.lower) & (batch <= self.parameters.upper)).all(axis=1)
        possible, stacks = self.model.stacks_of_batch(batch[inside])
        good = np.flatnonzero(inside)[possible]
        if not len(good):
            return misfits
        curves = [self._batch_of_curves(n, stack) for n, stack in enumerate(stacks)]
        found = (self._stacked(batch[good], curves) ** 2).sum(axis=1)
        misfits[good] = np.where(np.isnan(found), np.inf, found)
        return misfits

    def _batch_of_curves(self, dataset: int, batch: Stack) -> Floats:
        slabs = np.ascontiguousarray(batch.slabs)
        angles = np.column_stack([batch.offset_deg, batch.waviness_deg])
        if (angles == angles[0]).all():
            operator = self._kernels[dataset].operator(*angles[0])
            bare = operator.curves(slabs, self.tolerance, quiet=True)
        else:
            bare = self._lattices[dataset].curves(slabs, angles)
        return np.asarray(batch.scale[:, None] * bare + batch.background[:, None])


def _angles(stack: Stack) -> Angles:
    return Angles(float(stack.offset_deg), float(stack.waviness_deg))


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
