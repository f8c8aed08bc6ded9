"""δ and η from the cut-offs of direct beams, as in the paper's section 3.5.

The paper reads each cut-off off the counts. Here the few channels round it are fitted, so that the
channel width and the crossing times do not shift it.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tofres._base.display import with_error
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres.calibrate._forward import Forward, Found
from tofres.calibrate._result import Calibration
from tofres.calibrate._runs import (
    Exposure,
    Files,
    Instruments,
    at_settings,
    exposures,
    label,
    phases_of,
    with_phases,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLEAR = 25.0  # how much better, in deviance, a cut-off must fit than none
_STEEPEST_SPECTRUM = 9.0  # d log H_B / d log λ; a steeper rise is the source's own
_INCONSISTENT = 25.0  # χ² a run


class Mean(NamedTuple):
    value: float
    error: float
    chi2_per_point: float


def _mean(values: Floats, errors: Floats, what: str) -> Mean:
    weights = errors**-2
    value = float(weights @ values / weights.sum())
    chi2 = float(weights @ (values - value) ** 2 / max(len(values) - 1, 1))
    if chi2 > _INCONSISTENT and np.ptp(values) > 0.3:
        raise InputError(
            f"The runs disagree on {what}, from {values.min():.2f}° to {values.max():.2f}°. Check"
            " that each has the right instrument and phase setting, and that its cut-off is the"
            " chopper's."
        )
    return Mean(value, float(np.sqrt(max(chi2, 1) / weights.sum())), chi2)


def setting_of(run: Exposure) -> float:
    """The setpoint of φ_o,2 − φ_c,1."""
    opens, closes = run.edges()
    return round(float(opens[1] - closes[0]) - phases_of(run.instrument)["delta_deg"], 6)


def first_light(run: Exposure) -> tuple[float, float]:
    """The wavelength at which the counts start, and the δ that would put a cut-off there."""
    since = run.since(run.edges()[1][0])
    order = np.argsort(since)
    counts = run.counts[order[: np.argmax(run.counts[order]) + 1]]
    floor = float(np.median(np.sort(counts)[:3]))
    dark = np.flatnonzero(counts <= floor + 4 * np.sqrt(floor + 1) + 0.002 * counts[-1])
    wavelength = float(
        since[order[min(dark[-1] + 1, len(counts) - 1) if len(dark) else 0]] / run.delays[0]
    )
    return wavelength, wavelength * float(run.delays[0] - run.delays[1]) - setting_of(run)


def _short_cutoff(run: Exposure) -> Found:
    wavelength, guess = first_light(run)
    per_angstrom, channel = (
        run.delays[0] - run.delays[1],
        np.diff(run.phases).mean() / run.delays[0],
    )
    low, high = (
        max(wavelength - 6 * channel, 0.3),
        max(1.35 * wavelength, wavelength + 12 * channel),
    )
    seen = run.since(run.edges()[1][0]) / run.delays[0]
    span = (
        max(0.7 * low - 2 * channel, 0.2),
        1.1 * high * run.delays[0] / run.delays[1] + 2 * channel,
    )
    forward = Forward([run], [np.flatnonzero((seen > low) & (seen < high))], ["delta_deg"], span, 1)
    if len(forward.counts) >= 10 and wavelength > 0.5:
        found = forward.fit([guess - 0.3 * channel * per_angstrom])
        without = forward.fit([guess - 0.4 * wavelength * per_angstrom], hold=True)
        steepness = found.log_spectrum(np.log(wavelength), 1)
        if (
            without.deviance - found.deviance > _CLEAR
            and steepness < _STEEPEST_SPECTRUM
            and found.errors[0] < 0.1 * wavelength * per_angstrom
        ):
            return found
    raise InputError(
        f"{run.name} shows no short-wavelength cut-off: its counts rise with the spectrum itself. "
        "Open disk 2 later, so that the cut-off falls where the beam is strong."
    )


def delta(
    runs: Files, instrument: Instruments = None, *, shifts_deg: Sequence[float] | None = None
) -> Calibration:
    """δ, from the shortest wavelength of direct beams at three or more phase settings.

    Args:
        runs: The direct beams' files.
        instrument: One for all runs or one for each, unless the files describe their own.
        shifts_deg: For each run, how much later than in the instrument disk 2 was set.

    Returns:
        A result with the value "delta_deg".

    Example:
        Simulated beams, with disk 2 one degree late:

        >>> hermes = tofres.Instrument.load("hermes-hr")
        >>> one, two, three = hermes.disks
        >>> beams, shifts = ["a.txt", "b.txt", "c.txt"], [0.0, 0.3, 0.6]
        >>> for beam, shift in zip(beams, shifts):
        ...     true = hermes.replace(disks=[one, two.replace(phase_offset_deg=1 + shift), three])
        ...     tofres.simulate(true, np.ones_like, 1.0).save("unused.txt", beam)
        >>> round(tofres.calibrate.delta(beams, hermes, shifts_deg=shifts).values["delta_deg"], 2)
        1.0
    """
    taken = at_settings(exposures(runs, instrument, least=3, disks=2), shifts_deg)
    settings = np.array([setting_of(run) for run in taken])
    if np.ptp(settings) < 0.01:
        raise InputError(
            "All runs have the same phase setting. Measure at several settings of disk 2, and "
            "give each with --shift (shifts_deg in Python) or its own instrument file."
        )
    values, errors = np.array([(f.phases[0], f.errors[0]) for f in map(_short_cutoff, taken)]).T
    mean = _mean(values, errors, "δ")
    slopes = np.array([1 / (run.delays[0] - run.delays[1]) for run in taken])

    def draw(axes: "Axes") -> None:
        x = np.array([-mean.value, settings.max() + 0.1 * np.ptp(settings)])
        for n, slope in enumerate(np.unique(slopes)[::-1]):
            own = slopes == slope
            name = f"{label(taken)}, {1 / slope:.3g}°/Å between the disks"
            axes.errorbar(
                settings[own],
                slope * (settings + values)[own],
                slope * errors[own],
                fmt=f"C{n}o",
                label=name,
            )
            axes.plot(x, slope * (x + mean.value), f"C{n}-", lw=1)
        axes.set(xlabel="φ$_{o,2}$ − φ$_{c,1}$ as set (°)", ylabel="shortest wavelength (Å)")
        axes.set(
            ylim=(0, 1.35 * (slopes * (settings + values)).max()),
            title=f"δ = {with_error(*mean[:2])}°",
        )

    note = (
        "δ holds for the instrument's trigger phase,"
        f" {phases_of(taken[0].instrument)['trigger_deg']:g}°."
    )
    updated = with_phases(taken[0].as_given, delta_deg=round(mean.value, 5))
    return Calibration(
        {"delta_deg": mean.value},
        {"delta_deg": mean.error},
        updated,
        mean.chi2_per_point,
        (note,),
        draw,
    )


def _long_cutoff(run: Exposure) -> Found:
    closes, delays = run.edges()[1], run.delays
    kink = (closes[2] - closes[0]) / (delays[0] - delays[2])  # where disk 3 takes over, in Å
    seen = run.since(closes[0]) / delays[0]
    channels = np.flatnonzero((seen > 0.75 * kink) & (seen < 1.3 * kink))
    if len(channels) >= 10 and run.counts[channels].sum() > 100:
        span = 0.65 * kink, 1.4 * kink * delays[0] / delays[1]
        forward, nominal = (
            Forward([run], [channels], ["eta_deg"], span, 1),
            phases_of(run.instrument)["eta_deg"],
        )
        scan = [forward.fit([nominal + step], hold=True) for step in np.arange(-12.0, 13.0, 4.0)]
        found = forward.fit(min(scan, key=lambda one: one.deviance).phases.tolist())
        without = forward.fit([nominal + 0.5 * (closes[2] - closes[0])], hold=True)
        if (
            without.deviance - found.deviance > _CLEAR * max(found.chi2_per_point, 1)
            and found.errors[0] < 3
        ):
            return found
    raise InputError(
        f"{run.name} shows no long-wavelength cut-off near {kink:.3g} Å, where disk 3 should begin "
        "to close. Count for longer, or set disk 3 to close earlier."
    )


def eta(runs: Files, instrument: Instruments = None) -> Calibration:
    """η, from where disk 3 cuts off the slowest neutrons of one or more direct beams.

    Args:
        runs: The direct beams' files.
        instrument: One for all runs or one for each, unless the files describe their own.

    Returns:
        A result with the value "eta_deg".

    Example:
        A simulated beam, with disk 3 three degrees early:

        >>> hermes = tofres.Instrument.load("hermes-mr")
        >>> one, two, three = hermes.disks
        >>> true = hermes.replace(disks=[one, two, three.replace(phase_offset_deg=-3.0)])
        >>> tofres.simulate(true, np.ones_like, 1.0).save("unused.txt", "beam.txt")
        >>> round(tofres.calibrate.eta("beam.txt", hermes).values["eta_deg"])
        -3
    """
    taken = exposures(runs, instrument, disks=3)
    values, errors = np.array([(f.phases[0], f.errors[0]) for f in map(_long_cutoff, taken)]).T
    mean = _mean(values, errors, "η")

    def draw(axes: "Axes") -> None:
        numbers = np.arange(1, len(taken) + 1)
        set_at = np.array(
            [
                run.edges()[1][2] - run.edges()[1][0] - phases_of(run.instrument)["eta_deg"]
                for run in taken
            ]
        )
        axes.errorbar(
            numbers, set_at + values, errors, fmt="o", label=f"from the {label(taken)} cut-off"
        )
        axes.plot(numbers, set_at, "k_", ms=25, label="setpoint")
        axes.plot(numbers, set_at + mean.value, "C1_", ms=25, label="setpoint + η")
        axes.set(
            xlabel="run",
            ylabel="φ$_{c,3}$ − φ$_{c,1}$ (°)",
            xticks=numbers,
            xlim=(0.5, len(taken) + 0.5),
        )
        axes.set_title(f"η = {with_error(*mean[:2])}°")

    updated = with_phases(taken[0].as_given, eta_deg=round(mean.value, 5))
    return Calibration(
        {"eta_deg": mean.value}, {"eta_deg": mean.error}, updated, mean.chi2_per_point, (), draw
    )
