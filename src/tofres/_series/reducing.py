"""Reducing each run, or each scan point, of a series to its own file."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from tofres._base.errors import InputError, collected, suggest
from tofres._base.files import check_output, make_folder
from tofres._base.types import PathLike
from tofres._base.unused import used
from tofres._formats.hdf import is_hdf
from tofres._reduction.reduce import read_direct, reduce
from tofres._resolution.instrument import as_instrument
from tofres._runs.facilities.ansto import scan_points
from tofres._series.journal import Row, digest, file_digest, input_digest
from tofres._series.order import as_items, check_order
from tofres._series.runner import Item, Where, run_series
from tofres._series.series import Series


@dataclass(frozen=True)
class _Reducer:
    direct: Path
    options: dict[str, Any]

    def __call__(self, task: tuple[Path, int | None, Path]) -> Row:
        run, scan, output = task
        measurement = reduce(run, self.direct, scan=scan, **self.options)
        replace(measurement, name=output.stem).save(output)
        return {"output": str(output), "digest": file_digest(output)}


def _scans(path: Path) -> Iterator[tuple[str, int | None]]:
    stem = path.name.split(".nx.")[0] if ".nx." in path.name else path.stem
    try:
        count = scan_points(path) if is_hdf(path) else 1
    except InputError:  # the item itself will report it
        count = 1
    return iter([(stem, None)] if count == 1 else [(f"{stem}_{n:04d}", n) for n in range(count)])


def reduce_series(
    runs: PathLike | Sequence[PathLike],
    direct: PathLike,
    folder: PathLike,
    *,
    suffix: Literal[".orb", ".ort"] = ".orb",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Series:
    """Reduce each run, and each scan point of a run that has several, into a file in `folder`.

    `options` are those of `reduce`. A journal in the folder lets an interrupted series resume.
    `workers` is a number of local processes, and `scheduler` the address of a Dask scheduler.
    """
    known = set(inspect.signature(reduce).parameters) - {"reflected", "direct", "scan"}
    for name in options.keys() - known:
        raise InputError(f"A series takes no option '{name}'. {suggest(name, sorted(known))}")
    instrument = options.get("instrument") and as_instrument(options["instrument"])
    with collected():  # without the direct beam, every item would fail; each gives its warnings
        read_direct(direct, instrument, options.get("direct_scan"))
    given = as_items(runs, measurements=False)
    check_order([str(run) for run in given])
    used(*options)  # each item reports in its own row what it had no use for
    paths, target = [Path(run).resolve() for run in given], make_folder(folder).resolve()
    options["instrument"] = instrument
    shared = digest(
        input_digest(direct), instrument and instrument.to_dict(), sorted(options.items())
    )
    taken: set[str] = set()
    items, inputs = [], {*paths, Path(direct).resolve()}
    for path in paths:
        content = input_digest(path)
        for stem, scan in _scans(path):
            name = next(
                n
                for k in range(len(taken) + 1)
                if (n := f"{stem}-{k + 1}" if k else stem).lower() not in taken
            )
            taken.add(name.lower())
            output = target / f"{name}{suffix}"
            check_output(output, inputs & {output.resolve()})
            items.append(
                Item(name, digest(shared, content, scan, str(output)), (path, scan, output))
            )
    reducer = _Reducer(Path(direct).resolve(), options)
    return run_series(
        reducer, items, target / "reduce.journal", Where(workers, scheduler, progress)
    )
