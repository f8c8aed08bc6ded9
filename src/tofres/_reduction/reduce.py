"""Reducing runs over their direct beams, and joining their angles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import repeat
from typing import Literal, Unpack

from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.options import filled, takes
from tofres._base.several import files_in, for_each, listed
from tofres._base.unused import not_used, used
from tofres._measurement.measurement import Measurement
from tofres._measurement.states import TOGETHER
from tofres._reduction.alone import counts_against_q
from tofres._reduction.options import PairOptions, ReductionOptions
from tofres._reduction.pair import reduce_set
from tofres._reduction.repeats import Part, added, grouped, with_repeats_added
from tofres._reduction.run import Run
from tofres._reduction.spin_sets import (
    StateSet,
    beams_for,
    check_states,
    in_sets,
    labelled,
    states_of,
)
from tofres._reduction.stitching import checked_scales, combine, combine_states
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
    runs, beams = _read(listed(reflected), direct, options)
    if len(states_of([part.run for part in runs])) > 1:
        each = ", ".join(f"{part.run.path.name} is {part.run.polarisation}" for part in runs)
        raise InputError(
            f"Different spin states cannot make one curve: {each}. tofres.reduce_all gives a curve "
            "for each."
        )
    return _joined(runs, beams, options)[0]


@takes(ReductionOptions)
def reduce_all(
    reflected: Runs | Sequence[Runs],
    direct: Runs | Sequence[Runs] | None = None,
    **options: Unpack[ReductionOptions],
) -> list[Measurement]:
    """Reduce runs of several spin states, to a measurement for each. Otherwise as `reduce`.

    The curves keep their leakage, and carry the efficiencies with which a fit allows for it.

    Args:
        reflected: Runs or their files, in any order.
        direct: The direct beams of the non-flip states, in any order. With those of pm and mp too,
            the leakage is measured.
        {options}

    Returns:
        The curves, in the order in which their states first come.

    Example:
        >>> hermes = tofres.Instrument.load("examples/instruments/hermes-polarised.toml")
        >>> magnet = tofres.Model.load("examples/magnet.toml")
        >>> states = "pp", "pm", "mp", "mm"
        >>> made = [tofres.simulate(hermes, magnet, 1.0, polarisation=one) for one in states]
        >>> curves = tofres.reduce_all(*zip(*(one.runs for one in made)))
        >>> round(tofres.fit(curves, magnet).values["iron.magnetic_moment"], 1)
        2.0
    """
    return _joined(*_read(listed(reflected), direct, options), options)


@takes(ReductionOptions)
def reduce_apart(
    reflected: Sequence[Runs], direct: Sequence[Runs], **options: Unpack[ReductionOptions]
) -> list[Measurement]:
    """A measurement for each run, though they be spin states. None is added or joined.

    Args:
        reflected: The runs.
        direct: Their direct beams.
        {options}
    """
    runs, beams = _read(list(reflected), direct, options)
    parts = _paired(runs, beams, add=False)
    found = {}
    for one in in_sets(parts, beams):
        for part, curve in zip(one.parts, _together(_reduced(one, options)), strict=True):
            found[part.place] = combine(
                [curve], scales=None if part.scale is None else [part.scale]
            )
    return [found[place] for place in range(len(runs))]


def _joined(
    runs: list[Part], beams: list[Recording], options: ReductionOptions
) -> list[Measurement]:
    parts = _paired(runs, beams, add=options["scales"] is None)
    curves: dict[str, list[Measurement]] = {state: [] for state in states_of([p.run for p in runs])}
    scales: dict[str, list[float]] = {}
    for one in in_sets(parts, beams):
        for part, curve in zip(one.parts, _reduced(one, options), strict=True):
            curves[curve.polarisation].append(curve)
            if part.scale is not None:
                scales.setdefault(curve.polarisation, []).append(part.scale)
    if scales or len(curves) == 1:
        return _together([combine(own, scales=scales.get(state)) for state, own in curves.items()])
    return _together(combine_states(list(curves.values())))


def _reduced(states: StateSet, options: ReductionOptions) -> list[Measurement]:
    own = filled(PairOptions, options)
    if states.parts[0].direct:
        return reduce_set(states, own)
    return [counts_against_q(part.run, part.angle_deg, own) for part in states.parts]


def _together(curves: list[Measurement]) -> list[Measurement]:
    if len(curves) == 1:
        return curves
    name = ", ".join(one.name for one in curves)
    return [replace(one, provenance={**one.provenance, TOGETHER: name}) for one in curves]


def _read(
    given: list[Runs], direct: object, options: ReductionOptions
) -> tuple[list[Part], list[Recording]]:
    """The runs, with any given angles and scales, and the direct beams."""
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
        files = files_in(item)
        return added([read_once(one, instrument, options[option], option) for one in files], _APART)

    runs = [read(item, own, "scan") for item, own in zip(given, instruments, strict=True)]
    items = [] if direct is None else listed(direct)
    if direct is not None and not items:
        raise InputError("The list of direct beams is empty. Give one, or None for counts alone.")
    if len(items) == 1 and len({id(one) for one in instruments}) > 1:
        items *= len(runs)
    each = zip(
        items, instruments if len(items) == len(runs) else repeat(instruments[0]), strict=False
    )
    beams = [read(beam, own, "direct_scan") for beam, own in each]
    angles = [
        None if a is None else float(a) for a in for_each(options["angle_deg"], len(runs), "angles")
    ]
    scales = (
        repeat(None) if options["scales"] is None else checked_scales(options["scales"], len(runs))
    )
    return list(map(Part, runs, repeat(None), angles, scales, range(len(runs)))), labelled(
        runs, beams
    )


def _paired(runs: list[Part], beams: list[Recording], *, add: bool) -> list[Part]:
    """Each with its direct beam, state by state. `add` sums the repeats."""
    recordings, found = [part.run for part in runs], []
    check_states(runs, beams)
    for state in states_of(recordings):
        parts = [part for part in runs if part.run.polarisation == state]
        if own := beams and beams_for(state, recordings, beams):
            if len(own) not in (1, len(parts)):
                own = _by_setting([part.run for part in parts], own)
            each = zip(parts, for_each(own, len(parts), "direct beams"), strict=True)
            parts = [part._replace(direct=beam) for part, beam in each]
        found += with_repeats_added(parts) if add else parts
    return found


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
