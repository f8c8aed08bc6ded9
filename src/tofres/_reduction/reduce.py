"""Reducing runs over their direct beams, and joining their angles."""

from collections.abc import Sequence
from functools import cache
from typing import Unpack

from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.options import filled, takes
from tofres._base.several import for_each, listed
from tofres._base.unused import not_used, used
from tofres._measurement.measurement import Measurement
from tofres._reduction.options import PairOptions, ReductionOptions
from tofres._reduction.pair import reduce_pair
from tofres._reduction.pairing import check_one_state
from tofres._reduction.run import Run, recording_of
from tofres._reduction.stitching import combine
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._runs.readers import read_run, with_instrument
from tofres._runs.recording import Recording


@takes(ReductionOptions)
def reduce(
    reflected: Run | PathLike | Sequence[Run | PathLike],
    direct: Run | PathLike | Sequence[Run | PathLike],
    **options: Unpack[ReductionOptions],
) -> Measurement:
    """Reduce one reflected run, or several angles into one measurement.

    An option left at None is chosen from the data, and `Measurement.notes` reports the choice.

    Args:
        reflected: Runs or their files. Counts as text or .npy need `instrument`.
        direct: The direct beam: one for all runs, or one for each.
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
    return reduce_runs(_read_pairs(listed(reflected), direct, options), options)


def reduce_runs(
    pairs: Sequence[tuple[Recording, Recording]], options: ReductionOptions
) -> Measurement:
    """One measurement from runs, each with its direct beam."""
    if not pairs:
        raise InputError("There are no runs to reduce.")
    check_one_state([run for run, _ in pairs])
    angles = for_each(options.get("angle_deg"), len(pairs), "angles")
    parts = [
        reduce_pair(*pair, None if angle is None else float(angle), filled(PairOptions, options))
        for pair, angle in zip(pairs, angles, strict=True)
    ]
    return combine(parts, scales=options.get("scales"))


def _read_pairs(
    paths: list[Run | PathLike], direct: object, options: ReductionOptions
) -> list[tuple[Recording, Recording]]:
    beams = for_each(direct, len(paths), "direct beams")
    described = for_each(options["instrument"], len(paths), "instruments")
    read_once = cache(_recording)  # so that a direct beam of several runs warns once
    pairs = []
    for path, beam, given in zip(paths, beams, described, strict=True):
        instrument = None if given is None else as_instrument(given)
        run = _recording(path, instrument, options["scan"])
        pairs.append(
            (run, read_once(beam, instrument, options["direct_scan"], option="direct_scan"))
        )
    return pairs


def _recording(
    given: Run | PathLike, instrument: Instrument | None, scan: int | None, option: str = "scan"
) -> Recording:
    if not isinstance(given, Run):
        return read_run(given, instrument, scan, option=option)
    used("instrument")
    not_used(option, because="a Run is one exposure; choose its scan point in Run.load")
    run = recording_of(given)
    return run if instrument is None else with_instrument(run, instrument)
