"""Which efficiencies go with the points of a spin state, and the account of that choice."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.types import Bools, Floats
from tofres._base.unused import used
from tofres._instrument.efficiencies import DEVICES, Efficiencies, values_at, values_over
from tofres._measurement.binning import bins_of, summed
from tofres._measurement.measurement import Measurement
from tofres._measurement.states import LEAKAGE, UNKNOWN, with_devices
from tofres._reduction.flipping_ratios import FourBeams, Measured, measured, residuals
from tofres._reduction.ridge import Beam
from tofres._runs.recording import Recording
from tofres._sample.spin_states import CROSS_SECTIONS, Devices, non_flip

_BIN_WIDTH = 0.02
_FEWEST_COUNTS = 5.0  # of all four beams in a bin; fewer tell nothing, and may be background
_NO_POLARISATION = 0.3  # with a lower product throughout, the files' states are mistaken
_SOURCES = None, "direct", "instrument", "none"


class Leakage(NamedTuple):
    table: Efficiencies | None
    note: str
    # Where they were measured: the spin-flip beams' exposure over that of each non-flip one
    exposures: dict[str, float] | None = None


def four_beams(
    beams: Sequence[Beam], exposures: Sequence[float], wavelength: Floats, taken: Bools
) -> FourBeams:
    bins = bins_of(wavelength, taken, _BIN_WIDTH)
    net = np.array([summed(beam.net, bins) for beam in beams])
    extra = np.array([summed(beam.extra_variance, bins) for beam in beams])
    mean = summed(wavelength, bins) / np.diff(bins)[:, 0]
    lit = np.flatnonzero(net.sum(axis=0) > _FEWEST_COUNTS + 3 * np.sqrt(extra.sum(axis=0)))
    lit = lit[np.unique(mean[lit], return_index=True)[1]]
    if not len(lit):
        raise InputError("The direct beams have too few counts to give their leakage.")
    return FourBeams(mean[lit], net[:, lit], extra[:, lit], np.array(exposures)[:, None])


def chosen_leakage(run: Recording, beams: FourBeams | None, wanted: str | None) -> Leakage:
    """The instrument's efficiencies are kept if they fit the direct beams, as they are smoother."""
    stated = run.instrument.efficiencies or run.as_recorded.efficiencies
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
    own = Devices(*values_at(stated or Efficiencies(), beams.wavelength))
    found = measured(beams, own.flipped_spin[0])
    _check(found)
    if stated and not wanted and found.allows(float(np.sum(residuals(beams, own) ** 2))):
        return Leakage(
            stated, f"efficiencies of '{run.instrument.name}', which fit the four direct beams"
        )
    return _of_beams(beams, found, own, stated, is_refuted=bool(stated and not wanted))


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
    stated: Efficiencies | None,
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
    ratios = {state: (exposure["pm"] + exposure["mp"]) / exposure[state] for state in ("pp", "mm")}
    return Leakage(
        Efficiencies.model_validate({**table, "flipped": stated and stated.flipped}), note, ratios
    )


def with_leakage(points: Measurement, leakage: Leakage) -> Measurement:
    if leakage.table is None:
        return replace(points, provenance={**points.provenance, LEAKAGE: UNKNOWN})
    resolution, counts = points.resolution, points.counts
    devices = Devices(
        *values_over(leakage.table, resolution.mean_wavelength, resolution.sigma_wavelength)
    )
    if not (leakage.exposures and counts):
        return with_devices(points, devices)
    ratio = (1 - devices.product) / (1 + devices.product)
    direct = counts.direct**2 / np.maximum(counts.direct_variance, 1e-300)
    exposure = leakage.exposures[non_flip(points.polarisation)]
    error = np.sqrt(ratio / (direct * exposure)) * 2 / (1 + ratio) ** 2
    return with_devices(points, devices, np.minimum(error, ratio + (1 - devices.product)))
