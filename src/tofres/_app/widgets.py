"""Small parts that the tabs share. Users' text only ever goes into labels and fields."""

import asyncio
import math
import re
import traceback
from collections.abc import Awaitable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from nicegui import ui

from tofres._base.errors import InputError, collected

T = TypeVar("T")
# One thread each: a curve never waits for a reduction, and keeps its thread's grid.
QUICK, SLOW = ThreadPoolExecutor(1), ThreadPoolExecutor(1)


async def computed(work: Callable[[], T], where: ThreadPoolExecutor = SLOW) -> tuple[T, list[str]]:
    """With its warnings, and without holding up the page."""

    def run() -> tuple[T, list[str]]:
        with collected() as messages:
            try:
                return work(), list(dict.fromkeys(messages))
            except InputError:
                raise
            except Exception as error:
                traceback.print_exc()
                raise InputError(
                    f"tofres failed: {error!r}. The terminal has the details."
                ) from error

    return await asyncio.get_running_loop().run_in_executor(where, run)


class Latest:
    """Runs some work whenever asked, but only once for all the requests that came meanwhile."""

    def __init__(self, work: Callable[[], Awaitable[None]]) -> None:
        self._work, self._wanted, self._busy = work, False, False

    async def __call__(self) -> None:
        self._wanted = True
        if self._busy:
            return
        self._busy = True
        try:
            while self._wanted:
                self._wanted = False
                await self._work()
        finally:
            self._busy = False


def box(*classes: str) -> ui.element:
    return ui.element("div").classes(" ".join(classes))


def heading(text: str) -> ui.label:
    return ui.label(text).classes("heading")


def messages(texts: Iterable[str], kind: str) -> None:
    """`kind` is note, warning or error."""
    for text in texts:
        ui.label(text).classes(f"message {kind}")


def complain(error: object) -> None:
    ui.notify(str(error), type="negative", multi_line=True, close_button=True, timeout=15_000)


def button(text: str, action: Callable[[], Any] | None = None, *, main: bool = False) -> ui.button:
    return (
        ui.button(text, on_click=action)
        .props(f"dense no-caps {'unelevated' if main else 'outline'}")
        .classes("plain")
    )


def icon(name: str, meaning: str, action: Callable[[], Any] | None = None) -> ui.button:
    """`meaning` is never a user's text."""
    return ui.button(icon=name, on_click=action, color="grey-7").props(
        f'flat dense round size=sm aria-label="{meaning}" title="{meaning}"'
    )


def field(value: str, changed: Callable[[str], Any], label: str | None = None) -> ui.input:
    """It tells of a change on Enter, or when it is left."""
    return (
        ui.input(label, value=value)
        .props("dense outlined hide-bottom-space")
        .on("change", lambda event: changed(str(event.args).strip()))
    )


def table(title: str, rows: Sequence[Sequence[object]], header: Sequence[str] = ()) -> None:
    ui.label(title).classes("caption")
    with ui.element("table").classes("figures"):
        for tag, row in (*[("th", header)] * bool(header), *(("td", own) for own in rows)):
            with ui.element("tr"):
                for cell in row:
                    with ui.element(tag):
                        ui.label(str(cell))


def number(text: str) -> float | None:
    """With a decimal point or comma. None for other text, and for 1,000, which may be either."""
    if re.fullmatch(r"[-+−]?[1-9]\d{0,2},\d{3}", text):
        return None
    try:
        value = float(text.replace("−", "-").replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
