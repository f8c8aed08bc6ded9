"""Reducing runs over their direct beams, and joining their angles."""

from collections.abc import Sequence
from functools import cache
from typing import Unpack

from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.options import filled, takes
from tofres._base.several import for_each, listed
from tofres._measurement.measurement import Measurement
from tofres._reduction.options import PairOptions, ReductionOptions
from tofres._reduction.pair import reduce_pair
from tofres._reduction.pairing import check_one_state
from tofres._reduction.stitching import combine
from tofres._resolution.instrument import as_instrument
from tofres._runs.readers import read_run
from tofres._runs.run import Run


@takes(ReductionOptions)
def reduce(
    reflected: PathLike | Sequence[PathLike],
    direct: PathLike | Sequence[PathLike],
    **options: Unpack[ReductionOptions],
) -> Measurement:
    """Reduce one reflected run, or several angles into one measurement.

    An option left at None is chosen from the data, and `Measurement.notes` reports the choice.

    Args:
        reflected: NeXus files of PLATYPUS or SPATZ, or text counts, which need `instrument`.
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


def reduce_runs(pairs: Sequence[tuple[Run, Run]], options: ReductionOptions) -> Measurement:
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
    paths: list[PathLike], direct: object, options: ReductionOptions
) -> list[tuple[Run, Run]]:
    beams = for_each(direct, len(paths), "direct beams")
    described = for_each(options["instrument"], len(paths), "instruments")
    read_once = cache(read_run)  # so that a direct beam of several runs warns once
    pairs = []
    for path, beam, given in zip(paths, beams, described, strict=True):
        instrument = None if given is None else as_instrument(given)
        run = read_run(path, instrument, options["scan"])
        pairs.append(
            (run, read_once(beam, instrument, options["direct_scan"], option="direct_scan"))
        )
    return pairs
