"""The Plan tab: what another setting of an instrument would give."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from nicegui import events, ui

import tofres
from tofres._app import figures
from tofres._app.draft import Table
from tofres._app.view import View
from tofres._app.widgets import (
    Latest,
    box,
    button,
    complain,
    computed,
    field,
    heading,
    messages,
    number,
    table,
)
from tofres._base.display import Summary
from tofres._base.errors import InputError, warn
from tofres._instrument.hardware import PRESETS

_BEFORE, _NOW = "#999", "#1f77b4"
_LIT = 1e-3  # of the brightest channel
_TURNS, _FLUX_POINTS = 2, 80


class Knob(NamedTuple):
    label: str
    value: float
    low: float
    high: float


def knobs_of(instrument: tofres.Instrument) -> dict[str, Knob]:
    first, *others = instrument.disks
    hertz, found = instrument.frequency_hz, {}
    if others:
        apart, late = others[0].position_mm - first.position_mm, others[0].phase_offset_deg
        found["separation"] = Knob(
            "Between the disks (mm)", apart, min(apart, 20.0), max(4 * apart, 1200.0)
        )
        found["phase"] = Knob("Second disk's delay (°)", late, late - 5, late + 5)
    found["frequency"] = Knob("Frequency (Hz)", hertz, hertz / 2, 2 * hertz)
    for n, slit in enumerate(instrument.slits, 1):
        found[f"gap{n}"] = Knob(
            f"Slit {n} (mm)", slit.gap_mm, min(slit.gap_mm, 0.1), max(4 * slit.gap_mm, 5.0)
        )
    return found | {"angle": Knob("Angle (°)", 1.0, 0.2, 5.0)}


def adjusted(instrument: tofres.Instrument, values: dict[str, float]) -> tofres.Instrument:
    """The first disk moves, and the second stays."""
    disks = list(instrument.disks)
    if "separation" in values:
        disks[0] = disks[0].replace(position_mm=disks[1].position_mm - values["separation"])
        disks[1] = disks[1].replace(phase_offset_deg=values["phase"])
    slits = [slit.replace(gap_mm=values[f"gap{n}"]) for n, slit in enumerate(instrument.slits, 1)]
    return instrument.replace(disks=disks, slits=slits, frequency_hz=values["frequency"])


def _plots(settings: list[tofres.Instrument], angle_deg: float) -> list[figures.Figure]:
    """The flux, the widths and the middle kernel, as it was and as it is."""
    flux, widths, kernels, middle, peak = [], [], [], None, None
    for instrument, colour, name in zip(
        settings, (_BEFORE, _NOW), ("as it was", "now"), strict=True
    ):
        resolution = instrument.resolution(angle_deg)
        resolution = resolution[resolution.flux > _LIT * resolution.flux.max()]
        # In the order of their times, wavelengths turn back only where a frame ends.
        overlaps = (np.diff(resolution.mean_wavelength) < 0).sum() > _TURNS
        if overlaps and name == "now":
            warn("Frames overlap: some channels count both slow neutrons and the next fast ones.")
        resolution = resolution[np.argsort(resolution.mean_wavelength)]
        wavelength, q = resolution.mean_wavelength, resolution.mean_q
        below = np.cumsum(resolution.flux)
        even = np.linspace(wavelength[0], wavelength[-1], _FLUX_POINTS)
        rate = np.gradient(np.interp(even, wavelength, below), even) if len(q) > 1 else 0 * even
        peak, middle = (
            peak or rate.max() or 1.0,
            middle or q[np.searchsorted(below, below[-1] / 2)],
        )
        flux.append(figures.line(even, rate / peak, colour, name))
        style = {"mode": "markers", "marker": {"color": colour, "size": 3}} if overlaps else {}
        widths.append(figures.line(q, 100 * resolution.sigma_q / q, colour) | style)
        point = int(abs(q - middle).argmin())
        away = resolution.sigma_q[point] * np.linspace(-4, 4, 200)
        kernels.append(
            figures.line(
                100 * away / q[point],
                q[point] * resolution.pdf(point, q[point] + away) / 100,
                colour,
            )
        )
    upwards = partial(figures.axis, rangemode="tozero")
    return [
        figures.figure(
            flux, xaxis=figures.axis("wavelength (Å)"), yaxis=upwards("flux for each Å, relative")
        ),
        figures.figure(
            widths, xaxis=figures.axis(figures.Q_TITLE, type="log"), yaxis=upwards("σ / q (%)")
        ),
        figures.figure(
            kernels,
            xaxis=figures.axis(f"from the mean of the kernel at q = {middle:.3f}/Å (%)"),
            yaxis=upwards("density (1/%)"),
        ),
    ]


def _forecast(
    model: Table, settings: list[tofres.Instrument], angle_deg: float, counts: float
) -> Summary:
    both = tofres.design(
        tofres.Model.from_dict(model),
        settings,
        angle_deg,
        direct_counts=counts,
        workers=1,
        progress=False,
    ).candidates
    rows = [
        ("neutrons on the sample", *(f"{one.flux:.3g}" for one in both)),
        ("footprint (mm)", *(f"{one.footprint_mm:.3g}" for one in both)),
        (
            "usable q (1/Å)",
            *("{:.3g} to {:.3g}".format(*one.q_range) if one.q_range else "none" for one in both),
        ),
        *(
            (f"error of {name}", *(f"{one.errors[name]:.3g}" for one in both))
            for name in both[0].errors
        ),
    ]
    return Summary("Forecast for the model, in equal times", rows, ("", "as it was", "now"))


class PlanTab:
    def __init__(self, view: View) -> None:
        self._project, self._source = view.project, PRESETS[1]
        self._instrument: tofres.Instrument | None = None
        self._values: dict[str, float] = {}
        self._counts, self._warnings = 1e7, list[str]()
        self.redraw = Latest(self._redraw)
        with box("side"):
            self._chooser = ui.select(
                list(PRESETS),
                label="Instrument: a preset, its file or a raw run",
                value=self._source,
                on_change=self._chosen,
            ).props("dense outlined options-dense")
            self._chooser.on(
                "focus",
                lambda: self._chooser.set_options([*PRESETS, *self._project.folder.listing()]),
            )
            self._knobs = box("stack")
            with box("bar"):
                field("1e7", self._counts_typed, "Direct counts, as it was").classes("grow")
                button("Save this setting", self._save)
            self._forecast = box("stack scrolling forecast")
        with box("main"):
            self._plots = [ui.plotly(figures.figure([])).classes("plot") for _ in range(3)]

    async def _chosen(self, event: events.ValueChangeEventArguments[str]) -> None:
        self._source, self._instrument = event.value, None
        await self.redraw()

    async def _counts_typed(self, text: str) -> None:
        self._counts = number(text) or 0.0
        await self.redraw()

    def _save(self) -> None:
        try:
            if self._instrument:
                self._project.folder.made(self._project.home)
                adjusted(self._instrument, self._values).save(
                    file := self._project.file("planned.toml")
                )
                ui.notify(f"Saved as {file}")
        except InputError as error:
            complain(error)

    def _show_knobs(self, instrument: tofres.Instrument) -> None:
        knobs = knobs_of(instrument)
        self._values = {key: knob.value for key, knob in knobs.items()} | {
            k: v for k, v in self._values.items() if k == "angle"
        }
        with self._knobs.clear():
            heading(instrument.name)
            for key, knob in knobs.items():
                with box("knob") as row:
                    row.props["data-key"] = key
                    ui.label(knob.label)
                    shown = ui.label(f"{self._values[key]:.4g}")
                    step = float(f"{(knob.high - knob.low) / 200:.1g}")
                    ui.slider(
                        min=knob.low,
                        max=knob.high,
                        step=step,
                        value=self._values[key],
                        on_change=partial(self._moved, key, shown),
                    ).props("dense")

    async def _moved(
        self, key: str, shown: ui.label, event: events.ValueChangeEventArguments[Any]
    ) -> None:
        self._values[key], shown.text = float(event.value), f"{event.value:.4g}"
        await self.redraw()

    async def _redraw(self) -> None:
        forecast, errors, warnings = None, [], list[str]()
        try:
            if self._instrument is None:
                self._knobs.clear()
                self._warnings = []
                for plot in self._plots:
                    plot.update_figure(figures.blank(""))
                source = self._project.folder.instrument(self._source)
                self._instrument, self._warnings = await computed(
                    partial(tofres.Instrument.load, source)
                )
                self._show_knobs(self._instrument)
            settings, angle = (
                [self._instrument, adjusted(self._instrument, self._values)],
                self._values["angle"],
            )
            drawn, warnings = await computed(partial(_plots, settings, angle))
            for plot, figure in zip(self._plots, drawn, strict=True):
                plot.update_figure(figure)
            forecast, of_forecast = await computed(
                partial(_forecast, self._project.draft.table, settings, angle, self._counts)
            )
            warnings = [*dict.fromkeys(warnings + of_forecast)]
        except InputError as error:
            errors = [str(error)]
        with self._forecast.clear():
            messages(errors, "error")
            messages([*self._warnings, *warnings], "warning")
            if forecast:
                table(*forecast)
