"""The options that say where tasks run."""

from typing import Annotated, TypedDict

from tofres._base.options import Option, Progress


class WorkerOptions(TypedDict, total=False):
    workers: Annotated[
        int | None,
        Option("How many local processes. By default all cores.", metavar="N", typed=int),
    ]
    scheduler: Annotated[
        str | None,
        Option("The address or the file of a Dask scheduler to use instead.", metavar="ADDRESS"),
    ]
    progress: Progress
