"""The trigger phase, from a crystal's attenuation dip at several chopper speeds.

The dip's time of flight is fixed, so its phase is linear in the speed. At zero speed it is the
middle of the pulse, between disk 1's closure and disk 2's opening: the trigger phase plus δ/2.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import optimize

from tofres._base.display import with_error
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._fitting.diagnosis import covariance
from tofres.calibrate._result import Calibration
from tofres.calibrate._runs import (
    Exposure,
    Files,
    Instruments,
    at_speeds,
    exposures,
    label,
    phases_of,
    with_phases,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCALES = (1.0, 1.5, 2.2, 3.3, 5.0, 7.5, 11.0)  # sigmas of the dip, in channels
_SHALLOWEST = 0.04
_SIGNIFICANT = 6.0
_SLACK_DEG = 6.0  # how far off the trigger may be


def trigger(
    runs: Files, instrument: Instruments = None, *, frequencies_hz: Sequence[float] | None = None
) -> Calibration:
    """The trigger phase, from three or more transmission runs at different chopper speeds.

    Args:
        runs: The files, each of a direct beam through a crystal.
        instrument: One for all runs or one for each, unless the files describe their own.
        frequencies_hz: Each run's speed, in place of the instrument's.

    Returns:
        A result with the values "trigger_deg" and "dip_angstrom".

    Example:
        Simulated runs with a dip at 6.7 Å, and all disks two degrees late:

        >>> hermes = tofres.Instrument.load("hermes-mr")
        >>> x = np.linspace(1, 20, 400)
        >>> passed = hermes.spectrum(x) * (1 - 0.6 * np.exp(-(((x - 6.7) / 0.2) ** 2)))
        >>> true = hermes.replace(
        ...     spectrum={"wavelength_angstrom": x, "intensity": passed},
        ...     disks=[disk.replace(phase_offset_deg=2.0) for disk in hermes.disks],
        ... )
        >>> runs, speeds = ["a.txt", "b.txt", "c.txt"], [20.0, 27.0, 35.0]
        >>> for run, speed in zip(runs, speeds):
        ...     counts = tofres.simulate(true.replace(frequency_hz=speed), np.ones_like, 1.0)
        ...     counts.save("unused.txt", run)
        >>> found = tofres.calibrate.trigger(runs, hermes, frequencies_hz=speeds)
        >>> round(found.values["trigger_deg"]), round(found.values["dip_angstrom"], 1)
        (2, 6.7)
    """
    taken = at_speeds(exposures(runs, instrument, least=3), frequencies_hz)
    speeds = np.array([run.instrument.frequency_hz for run in taken])
    if np.ptp(speeds) < 0.02 * speeds.mean():
        raise InputError(
            "All runs have the same chopper speed. Measure at several, and give each with "
            "--frequency (frequencies_hz in Python) or its own instrument file."
        )
    flights = np.array([run.delays[:2].mean() for run in taken])  # degrees per Å
    dips = _same_dip(taken, flights)
    after, errors = np.array([_locate(run, *dip) for run, dip in zip(taken, dips, strict=True)]).T
    before = phases_of(taken[0].instrument)["trigger_deg"]
    design = np.column_stack([np.ones(len(taken)), flights])
    line = np.linalg.lstsq(design / errors[:, None], (after + before) / errors)[0]
    chi2 = float((((after + before - design @ line) / errors) ** 2).sum() / (len(taken) - 2))
    spread = np.sqrt(np.diag(covariance(design / errors[:, None])) * max(chi2, 1))
    if spread[0] > 1:
        raise InputError(
            "The dips do not move in step with the chopper speed. Check each run's frequency."
        )

    def draw(axes: "Axes") -> None:
        per_hertz = line[1] * (flights / speeds).mean()
        axes.errorbar(speeds, after + before, errors, fmt="o", label=f"{label(taken)} dip")
        axes.plot(
            [0, speeds.max()],
            line[0] + per_hertz * np.array([0, speeds.max()]),
            label="straight line",
        )
        axes.set(xlabel="chopper speed (Hz)", ylabel="phase of the dip (°)", xlim=(0, None))
        axes.set_title(f"trigger phase = {with_error(line[0], spread[0])}°")

    names, known = ("trigger_deg", "dip_angstrom"), phases_of(taken[0].instrument).get("delta_deg")
    notes = (
        ()
        if known is None
        else (
            (
                f"This holds for the instrument's δ, {known:g}°; an error in δ shifts it by half as"
                " much."
            ),
        )
    )
    updated = with_phases(taken[0].as_given, trigger_deg=round(line[0], 5))
    values, sigmas = (dict(zip(names, x.tolist(), strict=True)) for x in (line, spread))
    return Calibration(values, sigmas, updated, chi2, notes, draw)


def _since_pulse(run: Exposure) -> Floats:
    opens, closes = run.edges()
    return run.since((closes[0] + opens[min(1, len(opens) - 1)]) / 2)


def _candidates(run: Exposure) -> list[tuple[float, int, float]]:
    """Dips as (significance, channel, sigma in channels): Gaussians on a cubic in log counts."""
    logs, found = np.log(np.maximum(run.counts, 0.5)), []
    for scale in _SCALES:
        x = np.arange(-round(3.5 * scale) - 2, round(3.5 * scale) + 3)
        if len(x) > len(logs):
            break
        design = np.column_stack([-np.exp(-0.5 * (x / scale) ** 2), np.vander(x / scale, 4)])
        inverse = np.linalg.pinv(design)
        windows, counts = (
            np.lib.stride_tricks.sliding_window_view(v, len(x)) for v in (logs, run.counts)
        )
        depth = windows @ inverse[0]
        variance = 1 / np.maximum(counts, 0.5)
        misfit = (windows - windows @ inverse.T @ design.T).var(axis=1)
        score = depth / np.sqrt(
            np.maximum(variance @ inverse[0] ** 2, misfit * (inverse[0] @ inverse[0]))
        )
        # The spectrum's rise and the chopper's cut-off also leave a cubic, but not in this shape.
        # A dip that lies half a channel off leaves a further 0.13 / scale of its depth.
        shaped = misfit < 1.5 * variance.mean(axis=1) + (np.hypot(0.1, 0.13 / scale) * depth) ** 2
        below = windows[:, np.abs(x) == round(2 * scale) + 1].mean(axis=1) - windows[:, len(x) // 2]
        score *= (depth > _SHALLOWEST) & (below > 0.5 * depth) & shaped & (counts.min(axis=1) > 5)
        peaks = (score > _SIGNIFICANT) & (score >= np.roll(score, 1)) & (score > np.roll(score, -1))
        found += [(float(score[n]), int(n) + len(x) // 2, scale) for n in np.flatnonzero(peaks)]
    if not found:
        raise InputError(
            f"{run.name} shows no attenuation dip. Put the crystal in the beam, or count for"
            " longer."
        )
    return sorted(found, reverse=True)


def _same_dip(runs: list[Exposure], flights: Floats) -> list[tuple[int, float]]:
    """Each run's channel and width of the one dip that is clearest in all of them."""
    candidates, since = [_candidates(run) for run in runs], [_since_pulse(run) for run in runs]
    fastest, best = int(np.argmax(flights)), []
    for _, channel, _ in candidates[fastest]:
        expected = since[fastest][channel] / flights[fastest] * flights
        near = [
            [dip for dip in own if abs(phases[dip[1]] - at) < _SLACK_DEG]
            for own, phases, at in zip(candidates, since, expected, strict=True)
        ]
        if all(near):
            best.append((sum(dips[0][0] for dips in near), [dips[0][1:] for dips in near]))
    if not best:
        raise InputError(
            "No dip lies at one wavelength in all the runs. Check each run's frequency, and that "
            "the chopper passes the dip's wavelength at every speed."
        )
    return max(best)[1]


def _locate(run: Exposure, channel: int, scale: float) -> tuple[float, float]:
    """The dip's phase after the pulse, and its error."""
    since, width = _since_pulse(run), float(np.diff(run.phases).mean())
    centre, sigma = float(since[channel]), scale * width
    for _ in range(2):
        near = abs(since - centre) < max(4.5 * sigma, 7 * width)
        x, counts = (since[near] - centre) / sigma, run.counts[near]
        weight, logs = np.sqrt(counts), np.log(np.maximum(counts, 0.5))

        def misfit(
            p: Floats, x: Floats = x, logs: Floats = logs, weight: Floats = weight
        ) -> Floats:
            dip = np.log1p(-p[2] * np.exp(-0.5 * ((x - p[0]) / p[1]) ** 2))
            return np.asarray((np.polyval(p[3:], x) + dip - logs) * weight)

        start = np.r_[0.0, 1.0, 0.3, np.polyfit(x, logs, 4, w=weight)]
        bounds = np.r_[-2, 0.2, 0, [-np.inf] * 5], np.r_[2, 4, 0.9999, [np.inf] * 5]
        fitted = optimize.least_squares(misfit, start, bounds=bounds, x_scale="jac")
        chi2 = 2 * fitted.cost / max(len(x) - len(start), 1)
        error = sigma * np.sqrt(covariance(fitted.jac)[0, 0] * max(chi2, 1))
        centre, sigma = centre + sigma * fitted.x[0], sigma * fitted.x[1]
    if not error < sigma:
        raise InputError(f"The dip in {run.name} is too faint to locate. Count for longer.")
    return centre, float(error)
