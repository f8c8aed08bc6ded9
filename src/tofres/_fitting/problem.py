"""A model against its measurements: curves, residuals and derivatives at given parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from tofres._base.constants import ASSUMED_ERROR
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._fitting.likelihood import Gaussian, Likelihood, Poisson
from tofres._measurement.measurement import Measurement
from tofres._model import checks
from tofres._model.model import Model
from tofres._model.probes import adapted, shared_between_probes
from tofres._resolution.lattice import Lattice, angle_scale
from tofres._resolution.resolution import Resolution
from tofres._resolution.smearing import TOLERANCE, checked_tolerance
from tofres._sample.materials import NEUTRONS, Radiation
from tofres._sample.sample import SlabJacobian


class Problem:
    """Points without an error bar are left out, unless none has one; `notes` says so."""

    def __init__(
        self,
        measurements: Sequence[Measurement],
        model: Model,
        method: str | None = None,
        likelihood: str | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        if likelihood not in (None, "poisson", "chi2"):
            raise InputError(f"Unknown likelihood '{likelihood}'. Choose poisson or chi2.")
        model = model._for(len(measurements))
        self.model, overruled = adapted(model, [_radiation(one) for one in measurements])
        self._given_model, self._overruled = model, overruled
        self.compiled = self.model._compiled()
        if not self.compiled.names:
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
        priors = [(n, p.prior) for n, p in enumerate(self.compiled.parameters) if p.prior]
        self._with_prior = np.array([n for n, _ in priors], dtype=np.int64)
        self._prior = np.array([(p.mean, p.sigma) for _, p in priors]).reshape(-1, 2).T
        self._prior_rows = (
            np.eye(len(self.compiled.names))[self._with_prior] / self._prior[1, :, None]
        )
        self._last_slopes: tuple[bytes, list[tuple[Floats, Floats]]] = b"", []

    def model_doubts(self, x: Floats) -> list[str]:
        """What a user should be told about the model, for these data and at these values."""
        return [
            *self.model._remarks,
            *checks.unused_keys(self._given_model, self.compiled.radiations),
            *self._overruled,
            *checks.material_doubts(self.compiled),
            *shared_between_probes(self.compiled),
            *checks.rough_layers(self.compiled, x),
        ]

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

    def curves(self, x: Floats, *, quiet: bool = True) -> list[Floats]:
        """Each data set's model curve. `quiet` gives NaN for an impossible tie or angle."""
        table = self.compiled.table(x)
        if not (self.compiled.linear or self.compiled.possible(table)):
            return [np.full(len(resolution), np.nan) for resolution in self.resolutions]
        curves = []
        for n, resolution in enumerate(self.resolutions):
            scale, background, offset, waviness = table[self.compiled.condition_slots[n]]
            slabs = table[self.compiled.slab_slots[n]]
            try:
                operator = resolution._operator(offset, waviness)
            except InputError:
                if not quiet:
                    raise
                return [np.full(len(resolution), np.nan) for resolution in self.resolutions]
            curves.append(scale * operator.curve(slabs, self.tolerance, quiet=quiet) + background)
        return curves

    def _stacked(self, x: Floats, curves: list[Floats]) -> Floats:
        parts = [one.residuals(curve) for one, curve in zip(self.likelihoods, curves, strict=True)]
        priors = (x[..., self._with_prior] - self._prior[0]) / self._prior[1]
        return np.concatenate([*parts, priors], axis=-1)

    def residuals(self, x: Floats) -> Floats:
        return self._stacked(x, self.curves(x))

    def jacobian(self, x: Floats) -> Floats:
        parts = zip(self.likelihoods, self.slopes(x), strict=True)
        rows = [(slopes * one.slope(curve)).T for one, (curve, slopes) in parts]
        return np.concatenate([*rows, self._prior_rows])

    def whitened(self, x: Floats) -> Floats:
        """J such that JᵀJ is the Fisher information, priors included."""
        parts = zip(self.likelihoods, self.slopes(x), strict=True)
        rows = [(slopes * np.sqrt(one.information(curve))).T for one, (curve, slopes) in parts]
        return np.concatenate([*rows, self._prior_rows])

    def _chains(self, x: Floats) -> list[tuple[SlabJacobian, Floats]]:
        slopes, compiled = self.compiled.slopes(x), self.compiled
        return [
            (SlabJacobian.of(slopes[:, slabs]), slopes[:, conditions])
            for slabs, conditions in zip(compiled.slab_slots, compiled.condition_slots, strict=True)
        ]

    @cached_property
    def _first_chains(self) -> list[tuple[SlabJacobian, Floats]]:
        return self._chains(self.compiled.start)

    def slopes(self, x: Floats) -> list[tuple[Floats, Floats]]:
        """Each data set's curve, and its derivative by each free parameter (rows)."""
        if self._last_slopes[0] == x.tobytes():
            return self._last_slopes[1]
        table, found = self.compiled.table(x), []
        for n, (chain, by_condition) in enumerate(
            self._first_chains if self.compiled.linear else self._chains(x)
        ):
            scale, background, *angles = table[self.compiled.condition_slots[n]]
            slabs = table[self.compiled.slab_slots[n]]
            operator = self.resolutions[n]._operator(*angles)
            bare, slopes = operator.derivatives(slabs, chain, self.tolerance)
            slopes = scale * slopes + by_condition[:, :1] * bare + by_condition[:, 1:2]
            for axis in np.flatnonzero(by_condition[:, 2:].any(axis=0)):
                by_angle = self._by_angle(self.resolutions[n], slabs, angles, int(axis), bare)
                slopes += by_condition[:, 2 + axis, None] * scale * by_angle
            found.append((scale * bare + background, slopes))
        self._last_slopes = x.tobytes(), found
        return found

    def _by_angle(
        self, resolution: Resolution, slabs: Floats, angles: list[float], axis: int, bare: Floats
    ) -> Floats:
        """A difference in the offset, or in the waviness squared, in which curves are smooth."""
        width, (offset, waviness) = angle_scale(resolution), angles
        if axis == 0:
            ahead, behind = (
                resolution._operator(offset + step, waviness).curve(
                    slabs, self.tolerance, quiet=True
                )
                for step in (0.02 * width, -0.02 * width)
            )
            return (ahead - behind) / (0.04 * width)
        step = 0.01 * (width**2 + waviness**2)
        wavier = resolution._operator(offset, np.sqrt(waviness**2 + step))
        return (wavier.curve(slabs, self.tolerance, quiet=True) - bare) * 2 * waviness / step

    @cached_property
    def angle_parameters(self) -> np.ndarray:
        """For each data set, which parameters (rows) move its offset and its waviness (columns)."""
        probe = self.compiled.start + 1e-3 * np.minimum(
            self.compiled.upper - self.compiled.start, 1
        )
        return np.array([by_condition[:, 2:] != 0 for _, by_condition in self._chains(probe)])

    @cached_property
    def _lattices(self) -> list[Lattice]:
        varies = [own.any(axis=0) for own in self.angle_parameters]
        return [Lattice(r, (v[0], v[1])) for r, v in zip(self.resolutions, varies, strict=True)]

    def misfits(self, batch: Floats) -> Floats:
        """−2 log posterior for each row of parameters, on all cores; infinite where impossible."""
        table = self.compiled.table(batch)
        inside = ((batch >= self.compiled.lower) & (batch <= self.compiled.upper)).all(axis=1)
        good = inside & self.compiled.possible(table)
        misfits, table = np.full(len(batch), np.inf), table[good]
        if not good.any():
            return misfits
        curves = []
        for n, resolution in enumerate(self.resolutions):
            conditions = table[:, self.compiled.condition_slots[n]]
            stacks = np.ascontiguousarray(table[:, self.compiled.slab_slots[n]])
            if (conditions[:, 2:] == conditions[0, 2:]).all():
                bare = resolution._operator(*conditions[0, 2:]).curves(
                    stacks, self.tolerance, quiet=True
                )
            else:
                bare = self._lattices[n].curves(stacks, conditions[:, 2:])
            curves.append(conditions[:, :1] * bare + conditions[:, 1:2])
        found = (self._stacked(batch[good], curves) ** 2).sum(axis=1)
        misfits[good] = np.where(np.isnan(found), np.inf, found)
        return misfits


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
