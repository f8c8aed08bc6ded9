"""What a tab may ask of the page that it is on."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple

from tofres._app.project import Project


class View(NamedTuple):
    project: Project
    scratch: Path  # for uploads on their way
    refresh: Callable[[], Awaitable[None]]  # redraws whatever has changed
    open_example: Callable[[str], Awaitable[None]]
