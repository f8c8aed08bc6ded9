"""The spectrum H_B behind a direct beam, found by undoing the chopper's transmission.

The counts are linear in the spectrum's values at knots 1.5 % apart. Their logarithms are fitted to
the counts under a penalty on curvature, whose weight the data choose from place to place
(Fellner and Schall's update), so that the spectrum keeps its Bragg edges and is smooth between.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._instrument.channels import channel_table, flat, frame, main_wavelength
from tofres._instrument.spectrum import Spectrum
from tofres._instrument.table import Table
from tofres._instrument.timing import Timing
from tofres._reduction.smoothing import smoothed
from tofres._resolution.instrument import Instrument

_KNOT_STEP = 0.015
_SHORTEST = 0.3  # Å
_MODEL_ERROR = 0.002  # of the predicted counts: the rough table, and a spectrum in straight pieces
_MOST_BINS = 512
_TUNING_STEPS = 8
_LOCAL = 6.0  # knots over which the penalty's weight is averaged, as a sigma


class Unfolded(NamedTuple):
    spectrum: Spectrum  # scaled so that a channel's flux is its expected counts
    chi2_per_point: float
    kept: bool  # the instrument's own spectrum already explained the counts
    relative_error: Floats | None = None  # at each of the table's points


def unfold(
    instrument: Instrument, counts: Floats, extra_variance: Floats, *, keep: bool = True
) -> Unfolded:
    """The spectrum that gives these net counts. `keep` prefers the instrument's own, if it does."""
    return _unfold(instrument, counts.tobytes(), extra_variance.tobytes(), keep)


@lru_cache(maxsize=8)
def _unfold(instrument: Instrument, net: bytes, extra: bytes, keep: bool) -> Unfolded:
    merged = -(-len(np.frombuffer(net)) // _MOST_BINS)
    starts = np.arange(0, len(np.frombuffer(net)), merged)
    counts, variance = (np.add.reduceat(np.frombuffer(x), starts) for x in (net, extra))
    if counts.sum() <= 0:
        raise InputError("The direct beam holds no counts above its background.")
    if keep and instrument.spectrum is not None:
        flux = channel_table(instrument, merged).flux
        if flux.any():
            misfit = _chi2(counts, flux * counts.sum() / flux.sum(), variance)
            if misfit < 1 + 4 * np.sqrt(2 / len(counts)):
                return Unfolded(instrument.spectrum, misfit, True)
    low, high = _range(instrument, counts, merged)
    knots = np.geomspace(low, high, round(np.log(high / low) / _KNOT_STEP) + 2)
    table = channel_table(flat(instrument, low, high), merged)
    response = _response(table, knots)
    lit = table.flux > 0
    if counts[lit].sum() < 0.5 * counts.sum():
        raise InputError(
            f"Most of the direct beam lies in channels that the chopper of '{instrument.name}' "
            "cannot reach. Check the disks' windows_deg and phase_offset_deg."
        )
    values, error = _fit(response[lit], counts[lit], variance[lit], knots)
    spectrum = Spectrum(
        wavelength_angstrom=tuple(float(f"{x:.7g}") for x in knots),
        intensity=tuple(float(f"{x:.6g}") for x in values),
    )
    return Unfolded(
        spectrum, _chi2(counts[lit], (response @ values)[lit], variance[lit]), False, error
    )


def _variance(expected: Floats, extra: Floats) -> Floats:
    return expected + extra + (_MODEL_ERROR * expected) ** 2


def _chi2(counts: Floats, expected: Floats, extra: Floats) -> float:
    used = (expected > 1) | (counts > 5)
    terms = (counts - expected) ** 2 / np.maximum(_variance(expected, extra), 1)
    return float(terms[used].mean()) if used.any() else 0.0


def _range(instrument: Instrument, counts: Floats, merged: int) -> tuple[float, float]:
    """One frame of wavelengths from the dip before the beam's rise, and any more that are stated.

    Slower neutrons hide under the next pulse, so only an instrument file can say they are there.
    """
    table = channel_table(flat(instrument, _SHORTEST, _SHORTEST + frame(instrument)), merged)
    wavelength, level = main_wavelength(table), smoothed(counts, 1.0)
    lit = table.flux > 0
    if not lit.any():
        raise InputError(
            f"The chopper of '{instrument.name}' never transmits. Check the disks' windows_deg "
            "and phase_offset_deg."
        )
    early = np.flatnonzero(lit & (wavelength <= wavelength[lit][np.argmax(level[lit])]))
    early = early[np.argsort(-wavelength[early])]
    dip = early[np.argmin(level[early])]
    low = _SHORTEST if dip == early[-1] else float(wavelength[dip])
    high = low + frame(instrument, 1)
    if instrument.spectrum is not None:
        shortest, longest = instrument.spectrum.support()
        low, high = min(low, max(shortest, _SHORTEST)), max(high, longest)
    reached = Timing(instrument).paths((low, high)).span
    return max(low, float(reached[:, 0].min())), float(reached[:, 1].max())


def _response(table: Table, knots: Floats) -> sparse.csr_array:
    """Each bin's flux (rows) for a spectrum that is 1 at one knot (columns) and 0 at the others."""
    island, wavelength, weight = table.marginal
    left = np.clip(np.searchsorted(knots, wavelength) - 1, 0, len(knots) - 2)
    share = (wavelength - knots[left]) / np.diff(knots)[left]
    rows = np.tile(table.islands.owner[island], 2)
    entries = np.concatenate([weight * (1 - share), weight * share])
    return sparse.csr_array(
        (entries, (rows, np.concatenate([left, left + 1]))), (table.bins, len(knots))
    )


def _fit(
    response: sparse.csr_array, counts: Floats, extra: Floats, knots: Floats
) -> tuple[Floats, Floats]:
    floor = np.maximum(smoothed(counts, 1.0), 0.1)
    seen = response.sum(axis=0)
    values = np.minimum(knots / 4, 1) ** 4 / np.maximum(knots / 4, 1) ** 5  # any cold spectrum
    for _ in range(8):  # Richardson and Lucy's steps give the start
        gain = response.T @ (floor / (response @ values + 1e-300))
        values *= np.interp(knots, knots[seen > 0], gain[seen > 0] / seen[seen > 0])
    logs = smoothed(np.log(values + 1e-300), 1.0)
    bend = sparse.csr_array(np.diff(np.eye(len(knots)), 2, axis=0))
    stiffness = np.full(len(knots) - 2, 100.0)
    for turn in range(60):
        values = np.exp(logs)
        expected = response @ values
        weight = 1 / (_variance(expected, extra) + 0.01)
        information = (response.T @ (response * weight[:, None])).toarray() * np.outer(
            values, values
        )
        penalty = (bend.T @ (bend * stiffness[:, None])).toarray()
        factor = linalg.cho_factor(
            information + penalty + 1e-6 * np.eye(len(knots)), check_finite=False
        )
        score = values * (response.T @ (weight * (counts - expected))) - penalty @ logs
        step = linalg.cho_solve(factor, score, check_finite=False)
        logs += np.clip(step, -1, 1)
        if turn >= _TUNING_STEPS and step @ score < 0.1:
            break
        if turn < _TUNING_STEPS:
            freedom = 1 - stiffness * np.diag(bend @ (bend @ _inverse(factor[0])).T)
            wanted = smoothed(freedom, _LOCAL) / (smoothed((bend @ logs) ** 2, _LOCAL) + 1e-12)
            stiffness = np.clip(wanted, stiffness / 8, stiffness * 8).clip(1.0, 1e7)
    return np.exp(logs), np.sqrt(np.diag(_inverse(factor[0])))


def _inverse(upper_factor: Floats) -> Floats:
    upper = np.triu(linalg.lapack.dpotri(upper_factor)[0])
    return np.asarray(upper + np.triu(upper, 1).T)
