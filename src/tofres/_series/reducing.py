"""Reducing each run, or each scan point, of a series to its own file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Unpack

from tofres._base.errors import InputError, collected
from tofres._base.files import PathLike, check_output, make_folder
from tofres._base.options import filled, takes
from tofres._base.several import files_in, for_each
from tofres._base.unused import used
from tofres._reduction.options import RunOptions
from tofres._reduction.reduce import reduce
from tofres._reduction.repeats import added
from tofres._reduction.spin_sets import states_of
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._runs.readers import read_run, scan_points
from tofres._runs.recording import run_name
from tofres._series.journal import Row, digest, file_digest, input_digest
from tofres._series.order import as_items, check_order
from tofres._series.runner import Item, run_series
from tofres._series.series import Series
from tofres._workers.options import WorkerOptions


class SeriesOptions(RunOptions, WorkerOptions, total=False):
    pass


@dataclass(frozen=True)
class _Reducer:
    direct: list[list[Path]]  # for each spin state, to be added up
    options: RunOptions

    def __call__(self, task: tuple[Path, int | None, Path]) -> Row:
        run, scan, output = task
        measurement = reduce(run, self.direct, scan=scan, **self.options)
        replace(measurement, name=output.stem).save(output)
        return {"output": str(output), "digest": file_digest(output)}


def _scans(path: Path, instrument: Instrument | None) -> Iterator[tuple[str, int | None]]:
    stem = run_name(path)
    try:
        count = scan_points(path, instrument)
    except InputError:  # the item itself will report it
        count = 1
    return iter([(stem, None)] if count == 1 else [(f"{stem}_{n:04d}", n) for n in range(count)])


@takes(SeriesOptions)
def reduce_series(
    runs: PathLike | Sequence[PathLike],
    direct: PathLike | Sequence[PathLike],
    folder: PathLike,
    *,
    suffix: Literal[".orb", ".ort"] = ".orb",
    **options: Unpack[SeriesOptions],
) -> Series:
    """Reduce each run, and each scan point of a run that has several, into a file of its own.

    Args:
        runs: The raw files.
        direct: The one direct beam of them all, or its repeats; or that of each spin state.
        folder: Where the curves go. A journal there lets an interrupted series resume.
        suffix: Whether to write ORSO's HDF5 or its text.
        {options}

    Returns:
        A row for each file written.

    Example:
        >>> run = tofres.simulate("hermes-mr", tofres.Model.load("examples/film.toml"), 1.0)
        >>> runs = ["run1.txt", "run2.txt"]
        >>> for seed, name in enumerate(runs):
        ...     run.redraw(seed).save(name, "direct.txt")
        >>> series = tofres.reduce_series(
        ...     runs, "direct.txt", "curves", instrument="hermes-mr", progress=False
        ... )
        >>> [tofres.load(path).name for path in series.outputs]
        ['run1', 'run2']
    """
    described = for_each(options["instrument"], 1, "instruments")[0]
    instrument = None if described is None else as_instrument(described)
    reduction: RunOptions = {**filled(RunOptions, options), "instrument": instrument}
    beams = files_in(direct)
    with collected():  # without the direct beam, every item would fail; each gives its warnings
        scan, fields = options["direct_scan"], options["fields"]
        read = [
            read_run(one, instrument, scan, option="direct_scan", fields=fields) for one in beams
        ]
        by_state = {
            state: [one for one in read if one.polarisation == state] for state in states_of(read)
        }
        for own in by_state.values():
            added(own, "A series has one direct beam.")
    given = as_items(runs, measurements=False)
    check_order([str(run) for run in given])
    used(*reduction)  # each item reports in its own row what it had no use for
    paths, target = [Path(run).resolve() for run in given], make_folder(folder).resolve()
    common = digest(*map(input_digest, beams), instrument and instrument.to_dict(), reduction)
    taken: set[str] = set()
    beams = [Path(one).resolve() for one in beams]
    items, inputs = [], {*paths, *beams}
    for path in paths:
        content = input_digest(path)
        for stem, scan in _scans(path, instrument):
            name = next(
                n
                for k in range(len(taken) + 1)
                if (n := f"{stem}-{k + 1}" if k else stem).lower() not in taken
            )
            taken.add(name.lower())
            output = target / f"{name}{suffix}"
            check_output(output, inputs & {output.resolve()})
            items.append(
                Item(name, digest(common, content, scan, str(output)), (path, scan, output))
            )
    reducer = _Reducer(
        [[one.path.resolve() for one in own] for own in by_state.values()], reduction
    )
    return run_series(reducer, items, target / "reduce.journal", options)
