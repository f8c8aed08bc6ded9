"""The plots beside the model and the fit, which follow every change."""

from typing import NamedTuple

import numpy as np
from nicegui import events, ui

import tofres
from tofres._app import figures
from tofres._app.draft import Table
from tofres._app.native import MovingPlot, Readout
from tofres._app.project import Project
from tofres._app.widgets import QUICK, Latest, box, computed, messages
from tofres._base.errors import InputError
from tofres._base.types import Floats

_NO_KERNEL = figures.blank("Click a point<br>to see its kernel.")


class _Drawn(NamedTuple):
    model: tofres.Model | None = None
    profile: figures.Figure | None = None
    curves: list[Floats] | None = None
    error: str | None = None


def _drawn(table: Table, data: list[tofres.Measurement]) -> _Drawn:
    """As far as the model allows."""
    found = _Drawn()
    try:
        found = found._replace(model=(model := tofres.Model.from_dict(table)))
        names = [str(own.name or f"data set {n + 1}") for n, own in enumerate(model.datasets or ())]
        samples = {name: model.sample(n) for n, name in enumerate(names or [""])}
        found = found._replace(profile=figures.profile_figure(samples))
        return found._replace(curves=tofres.predict(data, model) if data else None)
    except InputError as error:
        return found._replace(error=str(error))


class LivePlots:
    def __init__(self, project: Project) -> None:
        self._project, self._said = project, list[str]()
        self._data: list[tofres.Measurement] = []
        self._layout: tuple[int, ...] = ()  # of the model and the axes that were drawn last
        self.redraw = Latest(self._redraw)
        with box("bar"):
            self._misfit = Readout("misfit grow")
            self._scaled = ui.checkbox("R·q⁴", on_change=self.redraw).props("dense")
            self._log_q = ui.checkbox("log q", on_change=self.redraw).props("dense")
        self._messages = box("said")
        self._curves = MovingPlot("plot curves")
        self._curves.element.on(
            "plotly_click",
            self._clicked,
            js_handler="(e) => emit(e.points[0].data.meta, e.points[0].pointNumber)",
        )
        with box("pair lower"):
            self._profile = MovingPlot("plot profile")
            self._kernel = ui.plotly(_NO_KERNEL).classes("plot kernel")

    async def _redraw(self) -> None:
        project = self._project
        table, revision, data = project.draft.table, project.draft.revision, project.curves()
        layout = project.draft.layout
        try:
            found, warnings = await computed(lambda: _drawn(table, data), QUICK)
        except InputError as error:
            found, warnings = _Drawn(error=str(error)), []
        same_data = list(map(id, data)) == list(map(id, self._data))
        if not same_data:
            self._kernel.update_figure(_NO_KERNEL)
        power, log_q = 4 * bool(self._scaled.value), bool(self._log_q.value)
        same_layout = self._layout == (layout, power, log_q)
        draw = MovingPlot.move if same_data and same_layout else MovingPlot.show
        self._data, self._layout = data, (layout, power, log_q)
        draw(self._curves, figures.curves_figure(data, found.curves, power=power, log_q=log_q))
        if found.profile:
            draw(self._profile, found.profile)
        self._misfit.show(_misfit(data, found.curves))
        try:
            if model := found.model:
                await computed(lambda: project.save_model(model, revision), QUICK)
        except InputError as error:
            found = found._replace(error=str(error))
        unsaved = " The model is saved once it is valid." * (found.model is None)
        self._say([found.error + unsaved] if found.error else [], warnings)

    def _say(self, errors: list[str], warnings: list[str]) -> None:
        if [*errors, *warnings] != self._said:
            self._said = [*errors, *warnings]
            with self._messages.clear():
                messages(errors, "error")
                messages(warnings, "warning")

    def _clicked(self, event: events.GenericEventArguments) -> None:
        number, point = event.args
        if number in range(len(self._data)) and point in range(len(self._data[number])):
            self._kernel.update_figure(figures.kernel_figure(self._data[number].resolution, point))


def _misfit(data: list[tofres.Measurement], curves: list[Floats] | None) -> str:
    if curves is None:
        return "" if data else "Add data to see a curve."
    squares = [
        (((one.reflectivity - curve)[known]) / one.sigma_reflectivity[known]) ** 2
        for one, curve in zip(data, curves, strict=True)
        if (known := one.sigma_reflectivity > 0).any()
    ]
    return (
        f"χ²/N = {np.concatenate(squares).mean():.4g}"
        if squares
        else "The data have no error bars."
    )
