"""The Model tab: the table of layers, components, conditions and contrasts."""

import tomllib
from collections.abc import Callable
from typing import Any

from nicegui import ui

import tofres
from tofres._app.contrasts import samples_in
from tofres._app.draft import (
    NEW_LAYERS,
    OFFERED,
    PLAIN_KEYS,
    TEXT_KEYS,
    Group,
    groups,
    without_none,
)
from tofres._app.parameter_row import ParameterRow
from tofres._app.project import starter_table
from tofres._app.view import View
from tofres._app.widgets import box, button, complain, field, heading, icon
from tofres._base import limits
from tofres._base.errors import InputError, collected
from tofres._base.schema import toml_text
from tofres._gallery.starters import KINDS

_MOST_GROUPS = 60  # more are better edited as text
_TITLES = {"measurement": "Measurement", "parameters": "Named parameters"}


class ModelTab:
    def __init__(self, view: View) -> None:
        self._view, self._draft = view, view.project.draft
        with box("bar wrap"):
            with button("Starter"), ui.menu():
                for kind in (kind for kind in KINDS if kind != "python"):
                    ui.menu_item(kind, self._edit(self._start_from, kind))
            with button("Add"), ui.menu():
                for kind in NEW_LAYERS:
                    ui.menu_item(kind, self._edit(self._draft.add_layer, kind))
                ui.separator()
                ui.menu_item("a data set for each contrast", self._edit(self._one_table_each))
                ui.menu_item("named parameter", self._edit(self._add_parameter))
            button("Edit as text", self._as_text)
            box("grow")
            self._undo = icon("undo", "Undo", self._edit(self._draft.undo))
            self._redo = icon("redo", "Redo", self._edit(self._draft.redo))
        with box("parameter titles"):
            for title in ("", "value or tie", "min", "max", "fit"):
                ui.label(title)
        self._table = box("stack scrolling")
        self._rows: list[ParameterRow] = []
        self._layout = -1  # of the model that those are rows of

    def _edit(self, change: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        def edit() -> Any:
            change(*arguments)
            return self._view.refresh()

        return edit

    def _start_from(self, kind: str) -> None:
        self._view.project.start_from(starter_table(kind, self._view.project.curves()))

    def _one_table_each(self) -> None:
        self._draft.set_data_sets(max(samples_in(self._view.project.curves()), 1))

    def _add_parameter(self) -> None:
        taken = self._draft.at(("parameters",)) or {}
        name = next(f"p{n}" for n in range(1, len(taken) + 2) if f"p{n}" not in taken)
        self._draft.add_key(("parameters", name), 1.0)

    def show_history(self) -> None:
        self._undo.enabled, self._redo.enabled = bool(self._draft.past), bool(self._draft.future)

    def show_values(self) -> None:
        for row in self._rows if self._layout == self._draft.layout else ():
            row.show()

    def show(self) -> None:
        every, self._rows, self._layout = list(groups(self._draft.table)), [], self._draft.layout
        with self._table.clear():
            for group in every[:_MOST_GROUPS]:
                with box("card", "inner" * bool(group.depth)) as card:
                    card.props["data-group"] = self._title(group)
                    for key, place in group.rows.items():
                        self._rows.append(ParameterRow(self._draft, key, place, self._view.refresh))
            if every[_MOST_GROUPS:]:
                ui.label(
                    f"{len(every) - _MOST_GROUPS} more tables are under Edit as text."
                ).classes("hint")

    def _title(self, group: Group) -> str:
        """Returns the name."""
        own, place = self._draft.at(group.place) or {}, group.place
        name = group.kind if group.kind in _TITLES else str(own.get("name", ""))
        with box("bar"):
            if group.kind in _TITLES:
                heading(_TITLES[group.kind]).classes("grow")
            else:
                field(name, lambda text: self._renamed(group, text)).classes("name").props(
                    "aria-label=name"
                )
                ui.label(self._kind(group)).classes("hint grow")
            self._more_keys(group, own)
            if group.kind not in _TITLES:
                icon("arrow_upward", "Move up", self._edit(self._draft.move, place, -1))
                icon("arrow_downward", "Move down", self._edit(self._draft.move, place, 1))
                icon("delete", "Remove this table", self._edit(self._draft.remove, place))
        return name

    def _kind(self, group: Group) -> str:
        curves, n = self._view.project.curves(), group.place[-1]
        if group.kind == "dataset":
            one_each = len(curves) == len(self._draft.table["dataset"])
            return f"data set, for {curves[int(n)].name}" if one_each else "data set"
        if group.place == ("layer", 0):
            return "the beam comes from here"
        return (
            "backing"
            if group.place == ("layer", len(self._draft.table["layer"]) - 1)
            else group.kind
        )

    async def _renamed(self, group: Group, text: str) -> None:
        self._draft.rename(group.place, text)
        await self._view.refresh()

    def _more_keys(self, group: Group, own: dict[str, Any]) -> None:
        """The menu is filled when it is opened, which keeps the page small."""

        def fill() -> None:
            with menu.clear():
                for key, value in OFFERED.get(group.kind, {}).items():
                    if key not in own:
                        ui.menu_item(
                            key, self._edit(self._draft.add_key, (*group.place, key), value)
                        )
                for kind in NEW_LAYERS if group.kind == "repeat" else ():
                    ui.menu_item(kind, self._edit(self._draft.add_layer, kind, group.place))
                for name, value in (
                    self._of_layers().items() if group.kind in ("dataset", "patch") else ()
                ):
                    ui.menu_item(
                        f"its own {name}",
                        self._edit(self._draft.add_key, (*group.place, "set", name), value),
                    )

        if group.kind != "parameters":
            with icon("add", "Add a key", fill):
                menu = ui.menu().props("dense")

    def _of_layers(self) -> dict[str, Any]:
        """The layers' parameters, by name."""
        return {
            f"{name}.{key}": self._draft.at(place)
            for group in groups(self._draft.table)
            if group.place[0] == "layer"
            and group.kind != "part"
            and (name := self._draft.at((*group.place, "name")))
            for key, place in group.rows.items()
            if key not in (*TEXT_KEYS, *PLAIN_KEYS)
        }

    def _as_text(self) -> None:
        dialog: ui.dialog
        text: ui.textarea

        async def apply() -> None:
            try:
                if len(text.value or "") > limits.TOML_BYTES:
                    raise InputError("This text is over the limit for a model.")
                table = tomllib.loads(text.value or "")
                table.pop("format_version", None)
                with collected():  # the plots say them
                    self._draft.replace(tofres.Model.from_dict(table).to_dict())
            except (ValueError, RecursionError) as error:
                return complain(error)
            dialog.close()
            await self._view.refresh()

        with (
            ui.dialog(value=True).props("persistent").on("hide", lambda: dialog.delete()) as dialog,
            ui.card().classes("editor"),
        ):
            ui.label(
                "The model's file. Priors, constraints, mixtures and patches are written here."
            )
            text = (
                ui.textarea(value=toml_text(without_none(self._draft.table)))
                .props("outlined rows=22")
                .classes("code")
            )
            with box("bar"):
                button("Apply", apply, main=True)
                button("Cancel", dialog.close)
