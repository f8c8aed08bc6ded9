"""Whether a direct beam begins and ends where its chopper says, for timing that is in doubt."""

import numpy as np

from tofres._base.types import Floats
from tofres._instrument.channels import frame, nominal_wavelength
from tofres._resolution.instrument import Instrument
from tofres._runs.recording import Correction

_SHORTEST = 0.3  # Å
# Where the counts of a cold guide rise to a tenth of their peak. Mirrors may cut off all below 5 Å.
_RISE_LEVEL, _RISES_BETWEEN = 0.1, (0.8, 6.0)
_PARTS = 100  # of the channels, added up against the noise
_ENOUGH_COUNTS = 2000
_MOST_IN_DARK = 0.05  # of the counts
_CHECK = (
    "The time zero or the disks' phases may be misread, and then every q is wrong: compare "
    "`tofres inspect` with the logbook, and correct a setting with --field"
)


def review_timing(instrument: Instrument, net_counts: Floats) -> Correction | None:
    """It only warns, as it cannot know which setting is at fault."""
    counts, wavelength = net_counts.clip(0), nominal_wavelength(instrument, _SHORTEST)
    lit = np.flatnonzero(wavelength > 0)
    if counts.sum() < _ENOUGH_COUNTS or len(lit) < 10:
        return None
    order = lit[np.argsort(wavelength[lit], kind="stable")]
    parts = np.array_split(order, min(_PARTS, len(order)))
    level, place = (
        np.array([values[part].mean() for part in parts]) for values in (counts, wavelength)
    )
    peak = int(level.argmax())
    faint = np.flatnonzero(level[:peak] < _RISE_LEVEL * level[peak])
    if (dark := 1 - counts[lit].sum() / counts.sum()) > _MOST_IN_DARK:
        finding = f"{dark:.0%} of its counts come in channels that the chopper should keep dark"
    elif len(faint) and not _RISES_BETWEEN[0] <= place[faint[-1] + 1] <= _RISES_BETWEEN[1]:
        finding = f"its spectrum sets in at {place[faint[-1] + 1]:.1f} Å, unlike any cold guide's"
    elif not len(faint) and place[0] < _RISES_BETWEEN[0]:
        finding = f"its spectrum is already bright at {place[0]:.1f} Å, unlike any cold guide's"
    elif level[-1] > 3 * _RISE_LEVEL * level[peak] and place[-1] > 0.9 * frame(instrument):
        finding = f"its spectrum is still bright at {place[-1]:.1f} Å, where the next pulse comes"
    else:
        return None
    return Correction(f"{finding}. {_CHECK}", lambda same: same)
