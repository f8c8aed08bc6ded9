"""Reducing runs over their direct beams, and joining their angles."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Literal, Unpack

from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.options import filled, takes
from tofres._base.several import for_each, listed, summands
from tofres._base.unused import not_used, used
from tofres._measurement.measurement import Measurement
from tofres._reduction.alone import counts_against_q
from tofres._reduction.options import PairOptions, ReductionOptions
from tofres._reduction.pair import reduce_pair
from tofres._reduction.pairing import check_one_state
from tofres._reduction.repeats import Part, added, grouped, with_repeats_added
from tofres._reduction.run import Run
from tofres._reduction.stitching import combine
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._runs.readers import read_run, with_instrument
from tofres._runs.recording import Recording, recording_of

_APART = "Give only runs of one setting to be added."
Runs = Run | PathLike | Sequence[Run | PathLike]


@takes(ReductionOptions)
def reduce(
    reflected: Runs | Sequence[Runs],
    direct: Runs | Sequence[Runs] | None = None,
    **options: Unpack[ReductionOptions],
) -> Measurement:
    """Reduce one reflected run, or several angles into one measurement.

    An option left at None is chosen from the data, and `Measurement.notes` reports the choice.
    Repeats of one setting are added first. So are the runs in an inner list, or in "a.nxs+b.nxs",
    which are refused if anything moved between them.

    Args:
        reflected: Runs or their files. Counts as text or .npy need `instrument`.
        direct: The direct beam: one for all runs, or one for each. Without it, the result is counts
            against q, and not a reflectivity.
        {options}

    Returns:
        The curve, with its exact kernels and counts.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> tofres.simulate("hermes-mr", model, angle_deg=1.0).save("run.txt", "direct.txt")
        >>> curve = tofres.reduce(
        ...     "run.txt", "direct.txt", instrument="hermes-mr", wavelength_range=(3, 15)
        ... )
        >>> curve.q[[0, -1]].round(3)
        array([0.015, 0.073])
    """
    parts, pair = parts_of(listed(reflected), direct, options), filled(PairOptions, options)
    check_one_state([part.run for part in parts])
    curves = [
        reduce_pair(run, beam, angle, pair) if beam else counts_against_q(run, angle, pair)
        for run, beam, angle in parts
    ]
    return combine(curves, scales=options["scales"])


def parts_of(given: list[Runs], direct: object, options: ReductionOptions) -> list[Part]:
    """Each setting's run, with its direct beam and any given angle."""
    if not given:
        raise InputError("There are no runs to reduce.")
    load_once = cache(as_instrument)
    instruments = [
        one and load_once(one) for one in for_each(options["instrument"], len(given), "instruments")
    ]
    read_once = cache(partial(_recording, options["fields"]))  # so that a shared file warns once

    def read(
        item: Runs, instrument: Instrument | None, option: Literal["scan", "direct_scan"]
    ) -> Recording:
        files = [file for one in listed(item) for file in summands(one)]
        return added([read_once(one, instrument, options[option], option) for one in files], _APART)

    runs = [read(item, own, "scan") for item, own in zip(given, instruments, strict=True)]
    beams = [] if direct is None else listed(direct)
    directs: Sequence[Recording | None] = [None] * len(runs)
    if len(beams) in (1, len(runs)):
        each = zip(for_each(beams, len(runs), "direct beams"), instruments, strict=True)
        directs = [read(beam, own, "direct_scan") for beam, own in each]
    elif direct is not None:
        directs = _by_setting(runs, [read(beam, instruments[0], "direct_scan") for beam in beams])
    angles = [
        None if a is None else float(a) for a in for_each(options["angle_deg"], len(runs), "angles")
    ]
    parts = list(map(Part, runs, directs, angles))
    return parts if options["scales"] is not None else with_repeats_added(parts)


def _by_setting(runs: list[Recording], beams: list[Recording]) -> list[Recording]:
    """Repeated direct beams: of one setting for all runs, or of one for each run's setting."""
    settings, groups = grouped(runs), grouped(beams)
    if len(settings) == 1 and beams:
        groups = [beams]  # so that the error says what moved
    if len(groups) not in (1, len(settings)):
        raise InputError(
            f"{len(beams)} direct beams for {len(runs)} runs: they are at {len(groups)} settings, "
            f"and the runs at {len(settings)}. Give one for all, or one for each; write a+b for "
            f"their sum."
        )
    sums = [added(group, _APART) for group in groups] * (len(settings) // len(groups))
    return [
        next(beam for group, beam in zip(settings, sums, strict=True) if run in group)
        for run in runs
    ]


def _recording(
    fields: Mapping[str, float] | None,
    given: Run | PathLike,
    instrument: Instrument | None,
    scan: int | None,
    option: str,
) -> Recording:
    if not isinstance(given, Run):
        return read_run(given, instrument, scan, option=option, fields=fields)
    not_used(option, "fields", because="a Run has been read already; give it to Run.load")
    run = recording_of(given)
    if instrument is None or instrument.layout:
        not_used("instrument", because="its [layout] is for files, and a Run has been read already")
        return run
    used("instrument")
    return with_instrument(run, instrument)
