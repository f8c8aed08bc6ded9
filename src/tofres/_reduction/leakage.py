"""Which efficiencies go with the points of a spin state, and the account of that choice."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.types import Bools, Floats
from tofres._base.unused import used
from tofres._instrument.efficiencies import DEVICES, Efficiencies, values_at, values_over
from tofres._measurement.binning import bins_of, mean_over, summed
from tofres._measurement.measurement import Measurement
from tofres._measurement.points import Counts
from tofres._measurement.states import LEAKAGE, MEASURED, UNKNOWN, with_devices
from tofres._reduction.flipping_ratios import FourBeams, Measured, measured, residuals
from tofres._reduction.ridge import Beam
from tofres._reduction.smoothing import smoothed
from tofres._reduction.sums import Sums
from tofres._resolution.resolution import Resolution
from tofres._runs.recording import Recording
from tofres._sample.spin_states import CROSS_SECTIONS, SPIN_FLIP, Devices, non_flip

_BIN_WIDTH = 0.02
_FEWEST_COUNTS = 5.0  # of all four beams in a bin; fewer tell nothing, and may be background
_NO_POLARISATION = 0.3  # with a lower product throughout, the files' states are mistaken
_POOLED = 3.0  # points, as a sigma, so that a point's weight does not follow its own noise
_SOURCES = None, "direct", "instrument", "none"


class Leakage(NamedTuple):
    table: Efficiencies | None
    note: str
    # Where they were measured: each spin-flip beam's exposure over that of its non-flip one
    exposures: dict[str, float] | None = None


def four_beams(
    beams: Sequence[Beam], exposures: Sequence[float], wavelength: Floats, taken: Bools
) -> FourBeams:
    bins = bins_of(wavelength, taken, _BIN_WIDTH)
    net = np.array([summed(beam.net, bins) for beam in beams])
    extra = np.array([summed(beam.extra_variance, bins) for beam in beams])
    mean = mean_over(wavelength, bins)
    lit = np.flatnonzero(net.sum(axis=0) > _FEWEST_COUNTS + 3 * np.sqrt(extra.sum(axis=0)))
    lit = lit[np.unique(mean[lit], return_index=True)[1]]
    if not len(lit):
        raise InputError("The direct beams have too few counts to give their leakage.")
    return FourBeams(mean[lit], net[:, lit], extra[:, lit], np.array(exposures)[:, None])


def chosen_leakage(run: Recording, beams: FourBeams | None, wanted: str | None) -> Leakage:
    """The instrument's efficiencies are kept if they fit the direct beams, as they are smoother."""
    table = run.instrument.efficiencies or run.as_recorded.efficiencies or Efficiencies()
    stated = table if any(getattr(table, key) for key in DEVICES) else None
    if wanted not in _SOURCES:
        raise InputError(f"Unknown efficiencies '{wanted}'. Choose direct, instrument or none.")
    used("efficiencies")
    if wanted == "direct" and beams is None:
        raise InputError("--efficiencies direct needs the direct beams of pp, pm, mp and mm.")
    if wanted == "instrument" and stated is None:
        raise InputError(f"'{run.instrument.name}' has no [efficiencies]. Add them to its file.")
    if wanted == "none":
        return Leakage(Efficiencies(), "perfect efficiencies assumed, as asked")
    if beams is None or wanted == "instrument":
        if stated is None:
            return Leakage(None, "the efficiencies are unknown, so no leakage is allowed for")
        return Leakage(
            stated, f"efficiencies of '{run.instrument.name}', not checked against direct beams"
        )
    own = Devices(*values_at(table, beams.wavelength))
    found = measured(beams, own.flipped_spin[0])
    _check(found)
    if stated and not wanted and found.allows(float(np.sum(residuals(beams, own) ** 2))):
        return Leakage(
            stated, f"efficiencies of '{run.instrument.name}', which fit the four direct beams"
        )
    return _of_beams(beams, found, own, table, is_refuted=bool(stated and not wanted))


def _check(found: Measured) -> None:
    if found.devices.product.max() < _NO_POLARISATION:
        raise InputError(
            "The direct beams of pm and mp are about as bright as those of pp and mm, or brighter. "
            "Check the files' spin states, and that the polariser and analyser were in the beam."
        )
    if not found.fits:
        warn(
            f"The four direct beams do not fit a polariser, an analyser and two flippers (χ²/N = "
            f"{found.deviance / found.freedom:.1f}). A flipper may depend on the wavelength, or an "
            "exposure be wrong, so the leakage is in doubt."
        )


def _of_beams(
    beams: FourBeams,
    found: Measured,
    own: Devices,
    stated: Efficiencies,
    *,
    is_refuted: bool,
) -> Leakage:
    """Split as the instrument's own are, where those tell."""
    logs = np.log(np.clip([own.polariser, own.product], 1e-9, 1))
    share = np.where(logs[1] < 0, logs[0] / np.minimum(logs[1], -1e-300), 0.5)
    product, flippers = found.devices.product, found.devices[2:4]
    values = product**share, product ** (1 - share), *flippers
    table = {key: np.atleast_1d(one).tolist() for key, one in zip(DEVICES, values, strict=True)}
    table["wavelength_angstrom"] = beams.wavelength.tolist()
    leaks = (1 - product) / 2
    split = "as in the instrument's" if (logs[1] < 0).any() else "evenly"
    note = (
        f"efficiencies from the four direct beams (χ²/N = {found.deviance / found.freedom:.2f})"
        + ", which the instrument's do not fit" * is_refuted
        + f": {leaks[0]:.2%} leaks at {beams.wavelength[0]:.1f} Å and {leaks[-1]:.2%} at "
        f"{beams.wavelength[-1]:.1f} Å, split between polariser and analyser {split}; the "
        f"flippers turn {flippers[0]:.2%} and {flippers[1]:.2%}"
    )
    exposure = dict(zip(CROSS_SECTIONS, beams.exposure[:, 0].tolist(), strict=True))
    ratios = {state: exposure[state] / exposure[non_flip(state)] for state in SPIN_FLIP}
    return Leakage(Efficiencies.model_validate({**table, "flipped": stated.flipped}), note, ratios)


def devices_at(table: Efficiencies, resolution: Resolution) -> Devices:
    return Devices(*values_over(table, resolution.mean_wavelength, resolution.sigma_wavelength))


def with_leakage(points: Measurement, leakage: Leakage) -> Measurement:
    if leakage.table is None:
        return replace(points, provenance={**points.provenance, LEAKAGE: UNKNOWN})
    if leakage.exposures:
        points = replace(points, provenance={**points.provenance, LEAKAGE: MEASURED})
    return with_devices(points, devices_at(leakage.table, points.resolution))


def with_leakage_noise(states: dict[str, Sums], leakage: Leakage) -> list[Sums]:
    """A measured leakage is a background of the spin-flip states, known as well as it was counted.

    Each point gets the variance that its own spin-flip direct beam leaves. The efficiencies were
    smoothed, but a fit adds up many points, and so is as uncertain as without that. Nor can the
    beams rule out finer ripples, which supermirrors have.
    """
    if not (leakage.table and leakage.exposures):
        return list(states.values())
    seen = {state: _counted_ratio(one.counts) for state, one in states.items()}
    for state in states.keys() & set(SPIN_FLIP):
        own, counts = states[state], states[state].counts
        shares = devices_at(leakage.table, own.resolution).shares(state)
        from_up, from_down = shares[0], shares[-1]
        leaked = smoothed(seen[state], _POOLED).clip(0)  # at most, without the non-flip runs
        if seen.keys() >= {"pp", "mm"}:
            leaked = from_up * seen["pp"] + from_down * seen["mm"]
        direct = counts.direct**2 / np.maximum(counts.direct_variance, 1e-300)
        in_own_beam = (from_up + from_down) * direct * leakage.exposures[state]
        noise = (leaked * counts.normalisation * counts.direct) ** 2 / np.maximum(
            in_own_beam, 1e-300
        )
        more = replace(
            counts, background_variance=counts.background_variance + np.nan_to_num(noise)
        )
        states = {**states, state: own._replace(counts=more)}
    return list(states.values())


def _counted_ratio(counts: Counts) -> Floats:
    whole = np.nan_to_num(counts.normalisation * counts.direct)
    return np.asarray((counts.reflected - counts.background) / np.where(whole > 0, whole, np.inf))
