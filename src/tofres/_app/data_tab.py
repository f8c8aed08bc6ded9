"""The Data tab: files, their options, and the detector's images."""

import math
import secrets
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import events, ui

from tofres._app import figures
from tofres._app.data import Entry, Loaded
from tofres._app.examples import EXAMPLES
from tofres._app.view import View
from tofres._app.widgets import (
    Latest,
    box,
    button,
    complain,
    computed,
    field,
    heading,
    icon,
    messages,
    number,
)
from tofres._base import limits
from tofres._base.errors import InputError
from tofres._instrument.hardware import PRESETS

# Each option's label, and for typed numbers the factor from what is shown to what is meant
_RAW_FIELDS = {
    "wavelength_range": ("λ (Å), from to", 1.0),
    "bin_width": ("Bins (%)", 0.01),
    "angle_deg": ("Angle (°)", 1.0),
    "sample_length_mm": ("Sample length (mm)", 1.0),
    "pixels": ("Pixels, first last", 1.0),
    "direct_pixels": ("Direct pixels", 1.0),
}
_CURVE_FIELDS = {
    "q_range": ("q (1/Å), from to", 1.0),
    "relative_fwhm": ("dq/q (FWHM, %)", 0.01),
    "angle_deg": ("Angle (°)", 1.0),
}
_SEVERAL = "wavelength_range", "angle_deg", "pixels", "direct_pixels", "q_range"
_RAW_SWITCHES = {
    "summing": ("Sum in q", "q"),
    "waviness": ("Use the measured waviness", "measured"),
}
_CURVE_SWITCHES = {"q_unit": ("q is in 1/nm", "1/nm"), "probe": ("X-rays", "x-ray")}
_QUESTIONS = {
    "width": "Is this file's resolution a sigma or a FWHM?",
    "direct": "These are only counts. Which is their direct beam? Drop it, or choose it below.",
    "instrument": "Which instrument counted these? Drop its file, or choose it below.",
    "runs": "No run has taken these direct beams. They wait for theirs.",
}


class DataTab:
    def __init__(self, view: View) -> None:
        self._view, self._project = view, view.project
        self._chosen, self._image_number, self._listing = 0, 0, list[str]()
        self._typing = ""  # in the picker, and not yet entered
        self.read = Latest(self._read)
        with box("side"):
            self._sources()
            self._cards = box("stack")
        with box("main"):
            self._image_bar = box("bar")
            self._images = box("pair images")
            self._curve = ui.plotly(figures.figure([])).classes("plot curves")

    def _sources(self) -> None:
        label = "Drop runs, direct beams, curves, a model or an instrument here"
        self._upload = (
            ui.upload(
                label=label,
                multiple=True,
                auto_upload=True,
                max_total_size=limits.UPLOAD_BYTES,
                on_multi_upload=self._uploaded,
                on_rejected=lambda: complain(
                    f"Files of over {limits.UPLOAD_BYTES // 10**6} MB in all cannot be dropped. "
                    f"Put them in the folder."
                ),
            )
            .props("flat bordered")
            .classes("drop")
        )
        with box("bar"):
            self._picked = ui.select(
                [],
                label="or pick files, or type a pattern",
                multiple=True,
                with_input=True,
                new_value_mode="add-unique",
            )
            self._picked.props("dense outlined use-chips options-dense").classes("grow picker")
            self._picked.on(
                "focus",
                lambda: self._picked.set_options(
                    [*dict.fromkeys([*self._picked.value, *self._project.folder.listing()])]
                ),
            )
            self._picked.on("input", self._pattern_typed, js_handler="(e) => emit(e.target.value)")
            self._picked.on_value_change(lambda: setattr(self, "_typing", ""))
            button("Add", self._add_picked, main=True)
        with box("bar wrap"):
            ui.label("Simulated examples:").classes("hint")
            for name, (title, _) in EXAMPLES.items():
                button(title, partial(self._view.open_example, name))

    async def _uploaded(self, event: events.MultiUploadEventArguments) -> None:
        project, names = self._project, []
        self._upload.reset()
        for file in event.files:
            try:
                place = project.home / "data"
                project.folder.readable(str(place / file.name))
                await file.save(arrived := self._view.scratch / secrets.token_hex(8))
                names.append(project.folder.keep(arrived, place, file.name))
            except (InputError, OSError) as error:
                complain(error)
        await self._add(lambda: names)

    def _pattern_typed(self, event: events.GenericEventArguments) -> None:
        self._typing = str(event.args)

    async def _add_picked(self) -> None:
        patterns = [*self._picked.value, *filter(None, [self._typing.strip()])]
        self._picked.value, self._typing = [], ""
        if not patterns:
            return complain("Pick some files first, or type a pattern such as raw/*.hdf.")
        await self._add(
            lambda: [name for one in patterns for name in self._project.folder.matching(one)]
        )

    async def _add(self, names: Callable[[], Sequence[str]]) -> None:
        try:
            (told, errors), _ = await computed(
                lambda: self._project.add_files(found) if (found := names()) else ([], [])
            )
        except InputError as error:
            return complain(error)
        for text in errors:
            complain(text)
        _tell(told)
        with_files = (n for n, one in enumerate(self._project.entries) if one.files)
        self._chosen = max(with_files, default=0)
        await self.read()

    async def _read(self) -> None:
        await self._view.refresh()
        try:
            told, _ = await computed(self._project.read)
        except InputError as error:
            told = []
            with self._cards:
                complain(error)
        with self._cards:
            _tell(told)
        await self._view.refresh()

    async def _change(self, n: int, **changes: Any) -> None:
        entries = list(self._project.entries)
        try:
            entries[n : n + 1] = [entries[n].replace(**changes)] if changes else []
            self._project.set_entries(entries)
        except InputError as error:
            return complain(error)
        self._chosen = n
        await self.read()

    def _choose(self, n: int) -> None:
        self._chosen, self._image_number = n, 0
        self.show()

    def show(self) -> None:
        entries, self._listing = self._project.entries, self._project.folder.listing()
        self._chosen = max(min(self._chosen, len(entries) - 1), 0)
        with self._cards.clear():
            for n, entry in enumerate(entries):
                self._card(n, entry, self._project.outcome(entry))
        if not entries:
            self._draw(Entry(), Loaded())
        elif found := self._project.outcome(entries[self._chosen]):
            self._draw(entries[self._chosen], found)

    def _card(self, n: int, entry: Entry, found: Loaded | None) -> None:
        with box("card", "chosen" * (n == self._chosen)):
            with box("bar"):
                ui.checkbox(
                    value=entry.fitted, on_change=lambda e: self._change(n, fitted=e.value)
                ).props('dense title="Include in the fit"')
                heading(entry.title).classes("grow link").on("click", partial(self._choose, n))
                if found is None:
                    ui.spinner()
                elif found.curves:
                    ui.label(f"{sum(map(len, found.curves))} points").classes("hint")
                icon("close", "Remove these data", partial(self._change, n))
            if found:
                self._ask(n, found)
            if n == self._chosen:
                self._options(n, entry)
                if notes := dict.fromkeys(
                    note for one in (found.curves if found else ()) for note in one.notes
                ):
                    with ui.expansion("What tofres chose").props("dense"):
                        messages(notes, "note")

    def _ask(self, n: int, found: Loaded) -> None:
        if found.question:
            with box("message question bar wrap"):
                ui.label(_QUESTIONS[found.question])
                for meaning in ("sigma", "FWHM") * (found.question == "width"):
                    button(meaning, partial(self._change, n, width_is=meaning.lower()), main=True)
        elif found.error:
            messages([found.error], "error")
        messages(found.warnings * (found.question != "width"), "warning")

    def _options(self, n: int, entry: Entry) -> None:
        def chooser(label: str, key: str, usual: Sequence[str]) -> None:
            several, value = key != "instrument", getattr(entry, key)
            given = list(value) if several else [value] * bool(value)
            names = {name: _shortened(name, self._project.home) for name in (*given, *usual)}
            ui.select(
                names,
                label=label,
                value=given if several else value,
                multiple=several,
                clearable=not several,
                on_change=lambda e: self._change(n, **{key: e.value}),
            ).props(f"dense outlined options-dense {'use-chips' * several}")

        if entry.raw:
            chooser("Reflected runs", "files", self._listing)
            chooser("Direct beams", "direct", self._listing)
        chooser(
            "Instrument, if the files lack one" if entry.raw else "Instrument, for exact kernels",
            "instrument",
            [*PRESETS, *self._listing],
        )
        with box("grid"):
            for key, (label, factor) in (_RAW_FIELDS if entry.raw else _CURVE_FIELDS).items():
                values = getattr(entry, key)
                shown = (
                    " ".join(f"{x / factor:g}" for x in (values if key in _SEVERAL else [values]))
                    if values is not None
                    else ""
                )
                field(shown, partial(self._typed, n, key, factor), label)
            if not entry.raw:
                field(
                    ",".join(entry.columns or ()),
                    lambda t: self._change(n, columns=t.replace(",", " ").split() or None),
                    "Columns, as q,r,dr,dq",
                )
                field(
                    entry.dataset or "",
                    lambda t: self._change(n, dataset=t or None),
                    "Only the data set",
                )
                ui.select(
                    {"sigma": "sigma", "fwhm": "FWHM"},
                    label="dq is",
                    value=entry.width_is,
                    clearable=True,
                    on_change=lambda e: self._change(n, width_is=e.value),
                ).props("dense outlined")
        with box("bar wrap"):
            for key, (label, value) in (_RAW_SWITCHES if entry.raw else _CURVE_SWITCHES).items():
                ui.checkbox(
                    label,
                    value=bool(getattr(entry, key)),
                    on_change=lambda e, key=key, value=value: self._change(
                        n, **{key: value if e.value else None}
                    ),
                ).props("dense")

    async def _typed(self, n: int, key: str, factor: float, text: str) -> None:
        words = text.replace("%", " ").replace(", ", " ").replace(" to ", " ").split()
        values = [round(own * factor, 12) for word in words if (own := number(word)) is not None]
        wanted = len(values) if key == "angle_deg" else 2 if key in _SEVERAL else 1
        if words and not len(values) == len(words) == wanted:
            return complain(
                f"Give {'two numbers' if wanted == 2 else 'a number'}, not '{text}'. Empty lets "
                f"tofres choose."
            )
        if key not in _SEVERAL and values and not 0 <= values[0] < (1 if factor < 1 else math.inf):
            return complain(f"Give a positive number{' under 100' * (factor < 1)}, not '{text}'.")
        await self._change(
            n, **{key: (values if key in _SEVERAL else values[0]) if values else None}
        )

    def _draw(self, entry: Entry, found: Loaded) -> None:
        hint = "" if entry.files else "Add some files, or open an example."
        self._curve.update_figure(
            figures.curves_figure(found.curves, None) if found.curves else figures.blank(hint)
        )
        runs = [name for name in entry.files if name in found.images]
        self._images.visible = self._image_bar.visible = bool(runs)
        self._images.clear()
        self._image_bar.clear()
        if not runs:
            return
        run = runs[self._image_number % len(runs)]
        chosen = _as_reduced(run, found)
        directs = [name for name in entry.direct if name in found.images]
        direct = next(
            (one for one in directs if _is_among(one, chosen.get("direct"))),
            directs[0] if directs else None,
        )
        with self._image_bar:
            if runs[1:]:
                ui.select(
                    dict(enumerate(Path(name).name for name in runs)),
                    value=runs.index(run),
                    on_change=self._other_image,
                ).props("dense outlined")
            whose = " of all these runs" * bool(runs[1:])
            ui.label(f"Drag a window, or its edges, to choose the pixels{whose}.").classes(
                "hint grow"
            )
            if entry.pixels or entry.direct_pixels:
                button(
                    "Let tofres choose",
                    partial(self._change, self._chosen, pixels=None, direct_pixels=None),
                )
        with self._images:
            for name, key, beam in (
                (run, "pixels", "beam"),
                (direct, "direct_pixels", "direct_beam"),
            ):
                if name:
                    figure = figures.image_figure(
                        found.images[name], chosen.get(beam), getattr(entry, key)
                    )
                    figure["layout"]["title"] = {
                        "text": figures.text(Path(name).name),
                        "font": {"size": 12},
                        "x": 0.1,
                    }
                    ui.plotly(figure).classes(f"plot image {key}").on(
                        "plotly_relayout", partial(self._dragged, key)
                    )

    def _other_image(self, event: events.ValueChangeEventArguments[int]) -> None:
        self._image_number = event.value
        self.show()

    async def _dragged(self, key: str, event: events.GenericEventArguments) -> None:
        if "shapes[0].y0" in event.args:
            low, high = sorted(float(event.args[f"shapes[0].y{n}"]) for n in (0, 1))
            first = max(round(low + 0.5), 0)
            await self._change(self._chosen, **{key: (first, max(round(high - 0.5), first + 1))})


def _tell(texts: Sequence[str]) -> None:
    for text in texts:
        ui.notify(text, multi_line=True, timeout=10_000)


def _shortened(name: str, home: Path) -> str:
    return name.removeprefix(f"{home.as_posix()}/data/")


def _is_among(name: str, added: str | None) -> bool:
    return f"+{Path(name).name}+" in f"+{added}+"


def _as_reduced(run: str, found: Loaded) -> dict[str, Any]:
    """What the reduction recorded of this run."""
    every = (own for curve in found.curves for own in curve.provenance.get("runs", ()))
    return next((own for own in every if _is_among(run, own["file"])), {})
