"""Parts of the page that change while a slider moves.

NiceGUI renders the whole page anew for any change of an element, which takes longer than the plots
do. So these are the browser's own elements, and are written to directly.
"""

import asyncio
import json
from collections.abc import Callable
from typing import Any

from nicegui import ui

from tofres._app import figures

_PAUSE_S = 0.35  # longer than the gaps between the steps of a drag
_AT_ONCE = {
    "mode": "immediate",
    "transition": {"duration": 0},
    "frame": {"duration": 0, "redraw": False},
}


class Readout:
    """A line of text."""

    def __init__(self, classes: str) -> None:
        self._element = ui.element("div").classes(classes)

    def show(self, text: str) -> None:
        _write(self._element, "textContent", text)


class Control:
    """An <input>. `changed` gets its text, or for a checkbox whether it is ticked."""

    def __init__(
        self, kind: str, label: str, value: str | bool, changed: Callable[[Any], Any], **props: Any
    ) -> None:
        self._shown, self._changed = value, changed
        self._property = "checked" if kind == "checkbox" else "value"
        first = {f"default{self._property.title()}": value}
        self._element = ui.element("input")
        self._element.props.update({"type": kind, "aria-label": label} | props | first)
        self._element.on(
            "input" if kind == "range" else "change",
            lambda event: self._heard(event.args),
            js_handler=f"(event) => emit(event.target.{self._property})",
        )

    def _heard(self, value: str | bool) -> Any:
        self._shown = value
        return self._changed(value.strip() if isinstance(value, str) else value)

    def show(self, value: str | bool) -> None:
        if value != self._shown:
            self._shown = value
            _write(self._element, self._property, value)


def _write(element: ui.element, name: str, value: str | bool) -> None:
    if not element.is_deleted:
        assignment = json.dumps({name: value})
        element.client.run_javascript(
            f"void Object.assign(getHtmlElement({element.id}) ?? {{}}, {assignment})"
        )


class MovingPlot:
    def __init__(self, classes: str) -> None:
        self._figure = figures.figure([])
        self._later: asyncio.TimerHandle | None = None
        self.element = ui.plotly(self._figure).classes(classes)

    def show(self, figure: figures.Figure) -> None:
        self._keep(figure)
        self.element.update_figure(figure)

    def move(self, figure: figures.Figure) -> None:
        """Only the traces that differ are drawn at once. Axes cost more, and follow at a pause."""
        old, new = self._figure["data"], figure["data"]
        if len(old) != len(new):
            return self.show(figure)
        moved = {
            n: {key: trace[key] for key in "xy"}
            for n, trace in enumerate(new)
            if any(trace[key].tobytes() != old[n][key].tobytes() for key in "xy")
        }
        if moved:
            frame = {"data": list(moved.values()), "traces": list(moved)}
            self._call("animate", frame, _AT_ONCE)
        self._keep(figure)
        self._later = asyncio.get_running_loop().call_later(_PAUSE_S, self._call, "react", figure)

    def _keep(self, figure: figures.Figure) -> None:
        self._figure = figure
        if self._later:
            self._later.cancel()

    def _call(self, *call: Any) -> None:
        if not self.element.is_deleted:
            self.element.run_plot_method(*call)
