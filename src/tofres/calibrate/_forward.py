"""Fitting disk phases to direct beams through the exact transmission, with the spectrum free.

The expected counts are scale × ∫ H_B D dλ + background for each run, with log H_B a cubic spline
in log λ. One piece of spline makes the local fit round a cut-off; many make the whole-beam fit.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, sparse

from tofres._base.types import Floats, Ints
from tofres._fitting.diagnosis import covariance
from tofres._instrument.channels import flat
from tofres._instrument.table import tabulate
from tofres.calibrate._runs import Exposure, with_phases

_STEP_DEG = 0.004
_WIGGLE = 1.0  # prior on the third differences of the spline, which only dark wavelengths feel
_REACH_DEG = 15.0


class Found(NamedTuple):
    phases: Floats
    errors: Floats
    deviance: float
    chi2_per_point: float
    expected: list[Floats]
    log_spectrum: interpolate.BSpline


class Forward:
    """Some channels of some runs, as a function of the named phases."""

    def __init__(
        self,
        runs: Sequence[Exposure],
        channels: Sequence[Ints],
        names: Sequence[str],
        span: tuple[float, float],
        pieces: int,
    ) -> None:
        self.runs, self.channels, self.names, self.span = runs, channels, names, span
        low, high = np.log(span)
        self._knots = low + (high - low) / pieces * np.arange(-3, pieces + 4)
        self._terms = pieces + 3
        self.counts = np.concatenate(
            [run.counts[own] for run, own in zip(runs, channels, strict=True)]
        )
        self._run_of = np.repeat(np.arange(len(runs)), [len(own) for own in channels])
        self._member = (self._run_of[:, None] == np.arange(len(runs))).astype(float)
        self._bend = np.diff(np.eye(self._terms), 3, axis=0) / _WIGGLE * (pieces > 1)
        self._quadrature = lru_cache(maxsize=16)(self._make_quadrature)

    def _make_quadrature(
        self, phases: tuple[float, ...]
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Weights from wavelength nodes to channels, and the spline's basis at those nodes."""
        blocks, nodes = [], []
        for run, own in zip(self.runs, self.channels, strict=True):
            instrument = flat(
                with_phases(run.instrument, **dict(zip(self.names, phases, strict=True))),
                *self.span,
            )
            edges = instrument.channel_edges_deg
            table = tabulate(
                instrument, np.column_stack([edges[own], edges[own + 1]]), None, rough=True
            )
            island, wavelength, weight = table.marginal
            place = table.islands.owner[island], np.arange(len(weight))
            blocks.append(sparse.csr_array((weight, place), (len(own), len(weight))))
            nodes.append(wavelength)
        logs = np.append(np.log(np.concatenate(nodes)), self._knots[3])
        basis = interpolate.BSpline.design_matrix(logs, self._knots, 3, extrapolate=True)
        return sparse.block_diag(blocks, format="csr"), basis[:-1]

    def _expected(self, phases: Floats, rest: Floats) -> tuple[Floats, Floats]:
        """The counts, and their derivatives by the spline, the scales and the backgrounds."""
        weights, basis = self._quadrature(tuple(phases))
        spline, scales, backgrounds = np.split(
            rest, [self._terms, self._terms + len(self.runs) - 1]
        )
        spectrum = np.exp(np.minimum(basis @ spline, 200))
        scale = np.exp(np.r_[0.0, scales].clip(-100, 100))[self._run_of]
        beam = scale * (weights @ spectrum)
        by_spline = scale[:, None] * (weights @ (basis * spectrum[:, None])).toarray()
        slopes = np.hstack([by_spline, self._member[:, 1:] * beam[:, None], self._member])
        return beam + backgrounds[self._run_of], slopes

    def _start(self, phases: Floats) -> Floats:
        weights, basis = self._quadrature(tuple(phases))
        flux = weights.sum(axis=1)
        lit = (flux > 1e-3 * flux.max()) & (self.counts > 0)
        design = np.hstack(
            [(weights @ basis).toarray() / (flux[:, None] + 1e-300), self._member[:, 1:]]
        )
        trust = np.sqrt(np.minimum(self.counts[lit], 1e3))
        smooth = np.hstack(
            [
                np.diff(np.eye(self._terms), 2, axis=0),
                np.zeros((self._terms - 2, len(self.runs) - 1)),
            ]
        )
        logs = np.log(self.counts[lit] / flux[lit])
        solved = np.linalg.lstsq(
            np.vstack([design[lit] * trust[:, None], 3 * smooth]),
            np.r_[logs * trust, np.zeros(len(smooth))],
        )[0]
        return np.asarray(
            np.r_[
                solved,
                [
                    max(0.5 * self.counts[self._run_of == n].min(), 0.1)
                    for n in range(len(self.runs))
                ],
            ]
        )

    def fit(self, start: Sequence[float], *, hold: bool = False) -> Found:
        """The best phases near `start`, or with `hold` the best spectrum at those phases."""
        first, free = np.array(start, dtype=float), 0 if hold else len(start)
        y = self.counts

        def split(p: Floats) -> tuple[Floats, Floats]:
            return first if hold else first + p[:free] - 1, p[free:]

        def deviates(mean: Floats) -> Floats:
            half = mean - y + y * np.log(np.maximum(y, 1e-300) / mean)
            return np.asarray(np.sign(mean - y) * np.sqrt(2 * np.maximum(half, 0)))

        def residuals(p: Floats) -> Floats:
            return np.asarray(
                np.r_[
                    deviates(self._expected(*split(p))[0]),
                    self._bend @ p[free : free + self._terms],
                ]
            )

        def jacobian(p: Floats, expected_information: bool = False) -> Floats:
            phases, rest = split(p)
            mean, slopes = self._expected(phases, rest)
            steps = _STEP_DEG * np.eye(free)
            by_phase = [
                (self._expected(phases + step, rest)[0] - mean) / _STEP_DEG for step in steps
            ]
            size, weight = deviates(mean), mean**-0.5
            if not expected_information:
                weight = np.where(abs(size) < 1e-3, weight, (1 - y / mean) / (size + (size == 0)))
            prior = np.pad(self._bend, ((0, 0), (free, len(p) - free - self._terms)))
            return np.vstack([np.column_stack([*by_phase, slopes]) * weight[:, None], prior])

        p = np.r_[np.ones(free), self._start(first)]
        lower, upper = np.full(len(p), -np.inf), np.full(len(p), np.inf)
        lower[:free], upper[:free], lower[-len(self.runs) :] = 1 - _REACH_DEG, 1 + _REACH_DEG, 1e-3
        p = optimize.least_squares(
            residuals,
            p,
            jacobian,
            (lower, upper),
            x_scale="jac",
            ftol=1e-4 if hold else 1e-6,
            max_nfev=80,
        ).x
        phases, rest = split(p)
        mean = self._expected(phases, rest)[0]
        telling = mean > 1
        freedom = max(int(telling.sum()) - len(p) + len(self.runs), 1)
        chi2 = float((deviates(mean)[telling] ** 2).sum() / freedom)
        errors = np.sqrt(np.diag(covariance(jacobian(p, True)))[:free]) * np.sqrt(max(chi2, 1))
        expected = [mean[self._run_of == n] for n in range(len(self.runs))]
        spline = interpolate.BSpline(self._knots, rest[: self._terms], 3)
        return Found(phases, errors, float((residuals(p) ** 2).sum()), chi2, expected, spline)
