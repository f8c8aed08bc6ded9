"""One row of the model's table: a value or a tie, its bounds, its "fit" box and its slider."""

import math
from collections.abc import Awaitable, Callable
from typing import Any

from nicegui import events, ui

from tofres._app.draft import PLAIN_KEYS, TEXT_KEYS, Draft, Place
from tofres._app.widgets import box, complain, field, icon, number

_STEPS = 1000
# The usual range of a key that has no bounds, by the end of its name. Others get one about their
# value.
_USUAL_RANGES = {
    "isld": (0.0, 1.0),
    "magnetic_sld": (0.0, 6.0),
    "sld": (-1.0, 10.0),
    "roughness": (0.0, 30.0),
    "magnetic_angle_deg": (0.0, 180.0),
    "angle_offset_deg": (-0.05, 0.05),
    "waviness_sigma_deg": (0.0, 0.1),
    "q_offset": (-1e-3, 1e-3),
    "background": (0.0, 2e-5),
    **dict.fromkeys(("fraction", "coverage", "weight", "share", "ratio", "position"), (0.0, 1.0)),
    **dict.fromkeys(("polariser", "analyser", "flipper"), (0.5, 1.0)),
}


def _usual_range(key: str, value: float) -> tuple[float, float]:
    word = key.rstrip("_0123456789")
    about = sorted([value / 2, 1.5 * value]) if value else [0.0, 10.0]
    low, high = next((own for end, own in _USUAL_RANGES.items() if word.endswith(end)), about)
    return min(low, value), max(high, value)


def _shown(value: float | None) -> str:
    return "" if value is None else f"{value:.6g}"


class ParameterRow:
    def __init__(
        self, draft: Draft, key: str, place: Place, changed: Callable[[], Awaitable[None]]
    ) -> None:
        self._draft, self._key, self._place, self._changed = draft, key, place, changed
        self._showing = False
        self._range: tuple[float, float] | None = None  # kept while it is fixed
        with box("parameter") as row:
            row.props["data-key"] = key
            ui.label(key).classes("key").props["title"] = key
            if place[0] != "parameters" and key in (*TEXT_KEYS, *PLAIN_KEYS):
                field(str(draft.at(place)), self._typed_plain).classes("wide")
            else:
                self._value = (
                    field("", self._typed_value).classes("value").props("aria-label=value")
                )
                self._bounds = [
                    field("", self._bound_typed(end)).classes("bound").props(f"aria-label={end}")
                    for end in ("min", "max")
                ]
                self._fit = ui.checkbox(on_change=self._toggled).props(
                    "dense size=xs aria-label=fit"
                )
                self._slider = ui.slider(min=0, max=1, on_change=self._slid).props("dense")
                self._show()
            icon("close", "Remove this key", self._removed)

    def _entry(self) -> dict[str, Any]:
        own = self._draft.at(self._place)
        return (
            dict(own)
            if isinstance(own, dict)
            else {"expression" if isinstance(own, str) else "value": own}
        )

    def _start(self, entry: dict[str, Any]) -> float:
        middle = (entry.get("min", 0.0) + entry.get("max", 0.0)) / 2
        return float(entry.get("value", entry.get("prior", {}).get("mean", middle)))

    def _show(self) -> None:
        entry = self._entry()
        tie, start, is_free = (
            entry.get("expression"),
            self._start(entry),
            len(entry) > 1 or "prior" in entry,
        )
        low, high = (
            self._range
            if self._range and self._range[0] <= start <= self._range[1]
            else _usual_range(self._key, start)
        )
        ends = [
            own if math.isfinite(own := entry.get(end, usual)) else usual
            for end, usual in (("min", low), ("max", high))
        ]
        self._range = ends[0], ends[1]
        self._showing = True
        self._value.value = tie or _shown(entry.get("value"))
        self._value.props["placeholder"] = "unknown"
        self._value.classes(**{"add" if tie else "remove": "wide"})
        for own, end in zip(self._bounds, ("min", "max"), strict=True):
            own.value = _shown(entry.get(end))
        for element in (*self._bounds, self._fit, self._slider):
            element.visible = not tie
        self._fit.value = is_free
        self._slider.props.update(
            min=ends[0], max=ends[1], step=float(f"{(ends[1] - ends[0]) / _STEPS or 1:.1g}")
        )
        self._slider.value = start
        self._showing = False

    async def _put(self, entry: Any, *, show: bool = True) -> None:
        is_fixed = isinstance(entry, dict) and entry.keys() == {"value"}
        self._draft.put(self._place, entry["value"] if is_fixed else entry)
        if show:
            self._show()
        await self._changed()

    def _slid(
        self, event: events.ValueChangeEventArguments[float | None]
    ) -> Awaitable[None] | None:
        if self._showing or event.value is None or self._range is None:
            return None
        value = min(max(event.value, self._range[0]), self._range[1])
        self._value.value = _shown(value)
        return self._put(self._entry() | {"value": value}, show=False)

    async def _typed_value(self, text: str) -> None:
        entry = {
            key: own for key, own in self._entry().items() if key not in ("value", "expression")
        }
        if (value := number(text)) is not None:
            await self._put(entry | {"value": value})
        elif text or entry:
            await self._put(text or entry)
        else:
            complain("Only a fitted parameter can go without a value. Tick its box first.")
            self._show()

    def _bound_typed(self, end: str) -> Callable[[str], Awaitable[None]]:
        async def typed(text: str) -> None:
            entry = self._entry()
            if text and number(text) is None:
                complain(f"A bound is a number, not '{text}'.")
                return self._show()
            others = {key: own for key, own in entry.items() if key != end}
            await self._put(
                others | {end: number(text)} if text else {"value": self._start(entry)} | others
            )

        return typed

    def _toggled(
        self, event: events.ValueChangeEventArguments[bool | None]
    ) -> Awaitable[None] | None:
        if self._showing or self._range is None:
            return None
        bounds = dict(zip(("min", "max"), self._range, strict=True))
        return self._put({"value": self._start(self._entry())} | (bounds if event.value else {}))

    async def _typed_plain(self, text: str) -> None:
        value = number(text) if self._key in PLAIN_KEYS else None
        await self._put(
            text if value is None else int(value) if value.is_integer() else value, show=False
        )

    async def _removed(self) -> None:
        self._draft.remove(self._place)
        await self._changed()
