"""One row of the model's table: a value or a tie, its bounds, its "fit" box and its slider."""

import math
import re
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from nicegui import ui

from tofres._app.draft import PLAIN_KEYS, TEXT_KEYS, Draft, Place
from tofres._app.native import Control
from tofres._app.widgets import box, complain, icon, number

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
    """With an exponent, fewer digits: the end must not be the part that a field hides."""
    text = "" if value is None else f"{value:.6g}"
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.4g}") if "e" in text or len(text) > 9 else text


class ParameterRow:
    def __init__(
        self, draft: Draft, key: str, place: Place, changed: Callable[[], Awaitable[None]]
    ) -> None:
        self._draft, self._key, self._place, self._changed = draft, key, place, changed
        self._is_plain = place[0] != "parameters" and key in (*TEXT_KEYS, *PLAIN_KEYS)
        self._range = math.inf, -math.inf  # the slider's
        self._when_free: dict[str, Any] = {}  # its bounds and prior, kept while it is not
        shown = self._contents()
        with box("parameter") as self._row:
            self._row.props["data-key"] = key
            ui.label(key).classes("key").props["title"] = key
            if self._is_plain:
                self._controls = [Control("text", "value", shown[0], self._typed_plain)]
            else:
                self._controls = [
                    Control("text", "value", shown[0], self._typed_value, placeholder="unknown"),
                    Control("text", "min", shown[1], partial(self._typed_bound, "min")),
                    Control("text", "max", shown[2], partial(self._typed_bound, "max")),
                    Control("checkbox", "fit", shown[3], self._toggled),
                    Control("range", "slider", shown[4], self._slid, max=_STEPS),
                ]
            icon("close", "Remove this key", self._removed)
        self.show()

    def _entry(self) -> dict[str, Any]:
        own = self._draft.at(self._place)
        return (
            dict(own)
            if isinstance(own, dict)
            else {"expression" if isinstance(own, str) else "value": own}
        )

    def _start(self) -> float:
        entry = self._entry()
        middle = (entry.get("min", 0.0) + entry.get("max", 0.0)) / 2
        return float(entry.get("value", entry.get("prior", {}).get("mean", middle)))

    def _freedom(self) -> dict[str, Any]:
        return {k: own for k, own in self._entry().items() if k not in ("value", "expression")}

    def _contents(self) -> list[str | bool]:
        """Of its controls. The slider's range follows the bounds, and otherwise stays if it can."""
        if self._is_plain:
            return [str(self._draft.at(self._place))]
        entry, start = self._entry(), self._start()
        if tie := entry.get("expression"):
            return [tie, "", "", False, "0"]
        self._when_free = self._freedom() or self._when_free
        fits = self._range[0] <= start <= self._range[1]
        usual = self._range if fits else _usual_range(self._key, start)
        low, high = (
            own if math.isfinite(own := entry.get(end, other)) else other
            for end, other in zip(("min", "max"), usual, strict=True)
        )
        self._range = low, high
        step = round(_STEPS * (start - low) / (high - low)) if high > low else 0
        numbers = (_shown(entry.get(key)) for key in ("value", "min", "max"))
        return [*numbers, bool(self._freedom()), str(step)]

    def show(self) -> None:
        for control, content in zip(self._controls, self._contents(), strict=True):
            control.show(content)
        is_text = self._is_plain or "expression" in self._entry()
        self._row.classes(**{"add" if is_text else "remove": "worded"})

    async def _put(self, entry: Any) -> None:
        is_fixed = isinstance(entry, dict) and entry.keys() == {"value"}
        self._draft.put(self._place, entry["value"] if is_fixed else entry)
        await self._changed()

    def _refuse(self, why: str) -> None:
        complain(why)
        self.show()

    async def _slid(self, step: str) -> None:
        low, high = self._range
        if high > low:
            decimals = 1 - math.floor(math.log10((high - low) / _STEPS))
            value = round(low + (high - low) * int(step) / _STEPS, decimals)
            await self._put(self._freedom() | {"value": min(max(value, low), high)})

    async def _typed_value(self, text: str) -> None:
        if (value := number(text)) is not None:
            await self._put(self._freedom() | {"value": value})
        elif re.fullmatch(r"[-+−]?[\d.,]+\s*([^\W\d]+|[°%])?", text):
            self._refuse(f"Give a number with a decimal point and no unit, not '{text}'.")
        elif text or self._freedom():
            await self._put(text or self._freedom())
        else:
            self._refuse("Only a fitted parameter can go without a value. Tick its box first.")

    async def _typed_bound(self, end: str, text: str) -> None:
        others = {key: own for key, own in self._entry().items() if key != end}
        if not text:
            await self._put({"value": self._start()} | others)
        elif (bound := number(text)) is None:
            self._refuse(f"A bound is a number with a decimal point, not '{text}'.")
        else:
            await self._put(others | {end: bound})

    async def _toggled(self, is_free: bool) -> None:
        start, before = self._start(), self._when_free
        serves = before and before.get("min", start) <= start <= before.get("max", start)
        freedom = before if serves else dict(zip(("min", "max"), self._range, strict=True))
        await self._put({"value": start} | (freedom if is_free else {}))

    async def _typed_plain(self, text: str) -> None:
        value = number(text) if self._key in PLAIN_KEYS else None
        await self._put(text if value is None else int(value) if value.is_integer() else value)

    async def _removed(self) -> None:
        self._draft.remove(self._place)
        await self._changed()
