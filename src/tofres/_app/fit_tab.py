"""The Fit tab: starting and stopping the work, and its results."""

from functools import partial
from typing import Any

from nicegui import ui

import tofres
from tofres._app.view import View
from tofres._app.widgets import box, button, complain, field, heading, messages, number, table
from tofres._base.errors import InputError, collected

_KINDS = {
    "fit": ("Fit", "From these values. It searches only if that fits badly."),
    "search": ("Search", "Everywhere within the bounds."),
    "sample": ("Sample", "Fit, then sample the posterior until it converges."),
    "compare": ("Compare methods", "Fit under the exact resolution and under the usual shortcuts."),
    "discover": ("Discover layers", "Without a model: how many layers, and which."),
}
_RANGES = {
    "thickness_range": "Thickness",
    "sld_range": "SLD",
    "roughness_range": "Roughness",
    "scale_range": "Scale",
    "background_range": "Background",
}


class FitTab:
    def __init__(self, view: View) -> None:
        self._view, self._project = view, view.project
        self._typed = {"effort": "1", "max_layers": "4", "fronting": "", "backing": ""}
        self._typed |= dict.fromkeys(_RANGES, "")
        with box("bar wrap"):
            self._starters = [
                button(title, partial(self._start, kind), main=kind == "fit").props(
                    f'title="{meaning}"'
                )
                for kind, (title, meaning) in _KINDS.items()
            ]
        with ui.expansion("Options").props("dense"), box("grid"):
            ui.label("All but the effort are for Discover layers.").classes("hint across")
            for key, label in (
                ("effort", "Effort of a search"),
                ("max_layers", "Most layers"),
                ("fronting", "Fronting"),
                ("backing", "Backing"),
                *((key, f"{label}, from to") for key, label in _RANGES.items()),
            ):
                field(self._typed[key], partial(self._typed.__setitem__, key), label)
        with box("bar progress") as self._progress:
            self._stage = ui.label()
            self._bar = (
                ui.linear_progress(show_value=False).props("instant-feedback").classes("grow")
            )
            self._stop = button("Stop", self._stopped, main=True)
        self._error = ui.label().classes("message error")
        self._stale = ui.label("The model or the data have changed since this fit.").classes(
            "message note"
        )
        self._results = box("stack scrolling results")

    async def _start(self, kind: str) -> None:
        try:
            self._project.start(kind, self._options(kind))
        except InputError as error:
            complain(error)
        await self._view.refresh()

    def _stopped(self) -> None:
        if self._project.job:
            self._project.job.stop()

    def _options(self, kind: str) -> dict[str, Any]:
        effort, most = (number(self._typed[key]) for key in ("effort", "max_layers"))
        if effort is None or most is None or not most.is_integer():
            raise InputError(
                "Under Options, the effort is a number and the most layers a whole one."
            )
        options: dict[str, Any] = {"effort": effort} if effort != 1 else {}
        if kind == "discover":
            return self._media() | {"max_layers": int(most)} | self._ranges() | options
        return options | ({"search": True} if kind == "search" else {})

    def _ranges(self) -> dict[str, Any]:
        typed = {key: self._typed[key].replace(" to ", " ").split() for key in _RANGES}
        found = {key: tuple(map(number, words)) for key, words in typed.items() if words}
        for key, ends in found.items():
            if len(ends) != 2 or None in ends:
                raise InputError(f"Under Options, '{_RANGES[key]}' takes two numbers, or none.")
        return found

    def _media(self) -> dict[str, Any]:
        """An SLD or a formula for all curves, or one for each, as typed; or else the model's."""
        found: dict[str, Any] = {key: self._typed[key].split() for key in ("fronting", "backing")}
        if not all(found.values()):
            with collected():
                model = tofres.Model.from_dict(self._project.draft.table)
                stacks = [
                    model.sample(n).patches[0][1].slabs for n in range(len(model.datasets or [0]))
                ]
            for key, row in (("fronting", 0), ("backing", -1)):
                found[key] = found[key] or [round(float(slabs[row, 1]), 4) for slabs in stacks]
        return {key: own if len(set(own)) > 1 else own[0] for key, own in found.items()}

    def show_progress(self) -> None:
        job, result = self._project.job, self._project.result
        running = bool(job and job.running)
        self._progress.visible, self._error.visible = running, bool(job and job.error)
        for starter in self._starters:
            starter.enabled = not running
        if job:
            self._error.text, self._stage.text = (
                job.error or "",
                "stopping" if job.stopping and not job.result else job.stage,
            )
            self._stop.enabled = job.stage != "starting" and not (job.stopping or job.result)
            self._bar.value = job.share or 0.0
            self._bar.props(**{"add" if job.share is None else "remove": "indeterminate"})
        self._stale.visible = (
            bool(result)
            and not running
            and (self._current() is None or not self._project.result_is_of_data())
        )

    def _current(self) -> int | None:
        """Which of the result's fits the model is."""
        choices = self._project.result["choices"] if self._project.result else []
        return next(
            (n for n, one in enumerate(choices) if one["model"] == self._project.draft.table), None
        )

    async def _select(self, n: int) -> None:
        if result := self._project.result:
            self._project.draft.replace(result["choices"][n]["model"])
            self.show()
            await self._view.refresh()

    def show(self) -> None:
        with self._results.clear():
            if not (result := self._project.result):
                ui.label("Tick the parameters to fit under Model, and then press Fit.").classes(
                    "hint"
                )
                return
            choices = result["choices"]
            shown = result["best"] if (current := self._current()) is None else current
            if choices[1:]:
                with box("bar wrap choices"):
                    for n, choice in enumerate(choices):
                        button(choice["label"], partial(self._select, n), main=n == shown)
            heading(choices[shown]["title"]).classes("outcome")
            messages((result if shown == result["best"] else choices[shown])["warnings"], "warning")
            table("", choices[shown]["rows"], ("parameter", "value ± error"))
            for own in result["tables"]:
                table(own["title"], own["rows"], own["header"])
            messages(result["notes"], "note")
