"""Section 3 of the paper: the wavelengths in a channel."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.constants import H_OVER_M
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._instrument.channels import AnyHardware
from tofres._instrument.hardware import Hardware
from tofres._instrument.table import spectrum_of
from tofres._instrument.timing import Timing


def omega(instrument: Hardware) -> float:
    """The pulsation, in degrees per second."""
    return 360 * instrument.frequency_hz


def flights(instrument: Hardware) -> Floats:
    """L_k = x_d − x_k, in metres."""
    return np.asarray(
        np.array([instrument.detector.position_mm - d.position_mm for d in instrument.disks]) / 1e3
    )


@lru_cache(maxsize=16)
def pulses(instrument: Hardware) -> tuple[Floats, Floats]:
    """φ_o and φ_c of each disk (columns) for each pulse: the paper knows one opening a disk."""
    paths = Timing(instrument).paths((0.01, 200.0))
    if not len(paths.owner):
        raise InputError(
            f"The chopper of '{instrument.name}' never transmits. Check its windows_deg."
        )
    fastest = np.argsort(paths.span[:, 0], kind="stable")
    chosen = fastest[np.unique(paths.opens[fastest, 0], return_index=True)[1]]
    return paths.opens[chosen], paths.closes[chosen]


def openings(instrument: Hardware, phase_deg: float) -> tuple[Floats, Floats]:
    """φ_o,k and φ_c,k, with δ and η added, for the latest pulse before this phase."""
    opens, closes = pulses(instrument)
    since = phase_deg - np.minimum(closes[:, 0], opens[:, :2].max(axis=1))
    pulse = np.argmin(since % 360)
    turns = 360 * (since[pulse] // 360)
    return opens[pulse] + turns, closes[pulse] + turns


def _slownesses(instrument: Hardware, phase_deg: float) -> tuple[Floats, Floats]:
    """Eq. vi before its clipping at zero: 1/v_c,k and 1/v_o,k."""
    opens, closes = openings(instrument, phase_deg)
    t_d, t_o, t_c = (phase / omega(instrument) for phase in (phase_deg, opens, closes))
    return (t_d - t_c) / flights(instrument), (t_d - t_o) / flights(instrument)


def disk_pair(instrument: Hardware, phase_deg: float) -> tuple[int, int]:
    """Eq. index: the disks that limit a channel.

    Args:
        instrument: The hardware.
        phase_deg: The channel's central phase after the trigger.

    Returns:
        The disk i whose closure, and the disk j whose opening, set the limits; from 1.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> paper.disk_pair(hermes, 90), paper.disk_pair(hermes, 330)
        ((1, 2), (3, 2))
    """
    closure, opening = _slownesses(instrument, phase_deg)
    return int(np.argmax(closure)) + 1, int(np.argmin(opening)) + 1


def wavelength_limits(instrument: Hardware, phase_deg: float) -> tuple[float, float]:
    """Eq. velocity: the shortest and longest wavelength that arrive at one phase.

    Args:
        instrument: The hardware.
        phase_deg: The channel's central phase after the trigger.

    Returns:
        λ1 and λ2, in Å.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> np.round(paper.wavelength_limits(hermes, 180), 2)
        array([12.27, 15.07])
    """
    closure, opening = _slownesses(instrument, phase_deg)
    return H_OVER_M * max(0.0, float(closure.max())), H_OVER_M * max(0.0, float(opening.min()))


def nominal_wavelength(instrument: Hardware, phase_deg: float) -> float:
    """Eq. median: the middle of a channel's wavelengths.

    Args:
        instrument: The hardware.
        phase_deg: The channel's central phase after the trigger.

    Returns:
        λ0, in Å.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> round(paper.nominal_wavelength(hermes, 180), 2)
        13.67
    """
    return sum(wavelength_limits(instrument, phase_deg)) / 2


def half_range(instrument: Hardware, phase_deg: float) -> float:
    """Eq. median: half the range of a channel's wavelengths.

    Args:
        instrument: The hardware.
        phase_deg: The channel's central phase after the trigger.

    Returns:
        Δλ, in Å. It is negative where the chopper is blind.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> round(paper.half_range(hermes, 180), 2)
        1.4
    """
    first, second = wavelength_limits(instrument, phase_deg)
    return (second - first) / 2


def epsilon_s(instrument: Hardware) -> float:
    """Eq. red1: half the time from disk 1's closure to disk 2's opening.

    Args:
        instrument: The hardware.

    Returns:
        ε = (t_o,2 − t_c,1)/2, in seconds.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> one, two, three = hermes.disks
        >>> late = hermes.replace(disks=[one, two.replace(phase_offset_deg=1.0), three])
        >>> print(f"{paper.epsilon_s(late):.2e}")
        4.63e-05
    """
    opens, closes = pulses(needing(instrument, 2))
    return float(opens[0, 1] - closes[0, 0]) / 2 / omega(instrument)


def cutoff_phase_deg(instrument: Hardware) -> float:
    """Eq. cutoff, corrected: the phase from which disk 3's closure takes over from disk 1's.

    Args:
        instrument: The hardware.

    Returns:
        ωt_c, in degrees.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> round(paper.cutoff_phase_deg(hermes), 1)
        295.6
    """
    closes, length = pulses(needing(instrument, 3))[1][0], flights(instrument)
    return float(closes[0] + (closes[2] - closes[0]) * length[0] / (length[0] - length[2])) % 360


def needing(instrument: AnyHardware, disks: int) -> AnyHardware:
    if len(instrument.disks) < disks:
        raise InputError(
            f"This needs {disks} disks, and '{instrument.name}' has {len(instrument.disks)}."
        )
    return instrument


def beam_half_width_mm(instrument: Hardware, position_mm: float) -> float:
    """Eq. beamsize: the half width of the beam's umbra.

    Args:
        instrument: The hardware.
        position_mm: Along the beam.

    Returns:
        r_a(x) in mm, taken as positive beyond the point where the umbra closes.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> round(paper.beam_half_width_mm(hermes, 0.0), 2)
        2.45
    """
    first, second = instrument.slits
    r1, r2 = first.gap_mm / 2, second.gap_mm / 2
    alpha_c = (r1 - r2) / (second.position_mm - first.position_mm)
    return abs(r1 + alpha_c * (first.position_mm - position_mm))


def crossing_times_s(instrument: Hardware, phase_deg: float) -> tuple[float, float]:
    """Eq. tcross: half the time that each limiting edge takes to cross the beam.

    Args:
        instrument: The hardware.
        phase_deg: The channel's central phase after the trigger.

    Returns:
        τ_cr,c at disk i and τ_cr,o at disk j, in seconds.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> (1e6 * np.array(paper.crossing_times_s(hermes, 180))).round(1)  # in µs
        array([61. , 43.3])
    """

    def crossing(number: int) -> float:
        disk = instrument.disks[number - 1]
        r_a = beam_half_width_mm(instrument, disk.position_mm)
        if disk.sweep.endswith("y"):
            r_a = (instrument.beam_width_mm or 0.0) / 2
        return r_a / (2 * np.pi * instrument.frequency_hz * disk.radius_mm)

    i, j = disk_pair(instrument, phase_deg)
    return crossing(i), crossing(j)


class Edge(NamedTuple):
    """A step in wavelength, convolved with two boxcars of these half widths."""

    at: float
    wide: float
    narrow: float

    def rise(self, distance: Floats) -> Floats:
        """The probability of being on the open side, this far past the step."""
        x = np.clip(distance, -self.wide - self.narrow, self.wide + self.narrow)
        corner = np.maximum(abs(x) - (self.wide - self.narrow), 0)
        rounding = corner**2 / (8 * self.wide * self.narrow) if self.narrow else 0.0
        return np.asarray(np.clip(0.5 + x / (2 * self.wide) - np.sign(x) * rounding, 0, 1))

    @property
    def kinks(self) -> Floats:
        return np.asarray(
            self.at + np.array([-1, -1, 1, 1]) * self.wide + np.array([-1, 1, -1, 1]) * self.narrow
        )


def edges(instrument: Hardware, phase_deg: float, width_deg: float | None) -> tuple[Edge, Edge]:
    """h1 and h2 of Eq. D. Its boxcars are centred on zero, not on λ1 and λ2 as printed."""
    if width_deg is None:
        width_deg = float(np.diff(instrument.channel_edges_deg).mean())
    tau_d = width_deg / 2 / omega(instrument)
    made = []
    for number, limit, tau_cr in zip(
        disk_pair(instrument, phase_deg),
        wavelength_limits(instrument, phase_deg),
        crossing_times_s(instrument, phase_deg),
        strict=True,
    ):
        halves = H_OVER_M * np.array([tau_cr, tau_d]) / flights(instrument)[number - 1]
        made.append(Edge(limit, max(halves.max(), 1e-12), halves.min()))
    return made[0], made[1]


def transmission(
    instrument: Hardware, phase_deg: float, wavelength: ArrayLike, width_deg: float | None = None
) -> Floats:
    """Eq. D: the chopper's transmission into a channel.

    Args:
        instrument: The hardware.
        phase_deg: The channel's central phase after the trigger.
        wavelength: In Å.
        width_deg: The channel's full width. By default the mean of the instrument's.

    Returns:
        D(λ) = h1 h2, a probability.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> paper.transmission(hermes, 180, [12.0, 12.3, 14.0, 16.0]).round(2)
        array([0.  , 0.79, 1.  , 0.  ])
    """
    (h1, h2), x = edges(instrument, phase_deg, width_deg), np.asarray(wavelength, dtype=float)
    return h1.rise(x - h1.at) * h2.rise(h2.at - x)


def wavelength_density(
    instrument: Hardware, phase_deg: float, wavelength: ArrayLike, width_deg: float | None = None
) -> Floats:
    """Eq. eqH: the spectrum of a channel.

    Args:
        instrument: The hardware.
        phase_deg: The channel's central phase after the trigger.
        wavelength: In Å.
        width_deg: The channel's full width. By default the mean of the instrument's.

    Returns:
        H(λ) = H_B(λ) D(λ), per Å and not normalised.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> short, long = paper.wavelength_density(hermes, 180, [12.5, 14.5])
        >>> print(f"{short / long:.2f}")
        2.01
    """
    return spectrum_of(instrument)(wavelength) * transmission(
        instrument, phase_deg, wavelength, width_deg
    )


def quadrature(
    instrument: Hardware, phase_deg: float, width_deg: float | None
) -> tuple[Floats, Floats]:
    """Wavelengths, and weights H(λ) dλ that add up to one, for the integrals over λ."""
    h1, h2 = edges(instrument, phase_deg, width_deg)
    steps = np.linspace(max(h1.kinks[0], 1e-3), h2.kinks[-1], 1501)
    wavelength = (steps[1:] + steps[:-1]) / 2
    weight = wavelength_density(instrument, phase_deg, wavelength, width_deg)
    if steps[-1] <= steps[0] or not weight.any():
        raise InputError(f"No neutron reaches the channel at {phase_deg:g}°.")
    return wavelength, weight / weight.sum()
