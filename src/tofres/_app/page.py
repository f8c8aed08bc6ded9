"""The page: its tabs, and keeping them in step with the project."""

from importlib import resources
from pathlib import Path
from urllib.parse import quote

from nicegui import background_tasks, events, ui

from tofres._app import examples
from tofres._app.data_tab import DataTab
from tofres._app.export_tab import ExportTab
from tofres._app.fit_tab import FitTab
from tofres._app.folder import Folder
from tofres._app.live import LivePlots
from tofres._app.model_tab import ModelTab
from tofres._app.plan_tab import PlanTab
from tofres._app.project import FIRST_PROJECT, Project, project_names
from tofres._app.view import View
from tofres._app.widgets import box, complain, computed, field, messages
from tofres._base.errors import InputError

_LOOK_EVERY_S = 0.2  # for news from a fit, or from another window
_LOOK_AT_FILES_EVERY_S = 1.0
_TABS = "Data", "Model", "Fit", "Plan", "Export"


class Pages:
    """All windows share the projects, so a fit goes on through a reload."""

    def __init__(self, folder: Folder, scratch: Path) -> None:
        self._folder, self._scratch = folder, scratch
        self._open: dict[str, Project] = {}

    def _project(self, name: str) -> Project:
        if name not in self._open:
            self._open[name] = Project(self._folder, name)
        return self._open[name]

    async def show(self, project: str = "", tab: str = _TABS[0]) -> None:
        names = project_names(self._folder)
        name = project or next(iter(names), FIRST_PROJECT)
        ui.add_css((resources.files(__package__) / "style.css").read_text("utf-8"))
        ui.colors(primary="#1f5f8b")
        with box("top"):
            ui.label("tofres").classes("brand")
            with ui.tabs().props("dense no-caps") as tabs:
                for title in _TABS:
                    ui.tab(title)
            tabs.value = tab if tab in _TABS else _TABS[0]
            box("grow")
            ui.select(
                [*dict.fromkeys([name, *names])],
                label="Project",
                value=name,
                on_change=lambda e: _go_to(e.value),
            ).props("dense outlined options-dense").classes("projects")
            field("", _go_to, "New project").classes("projects")
        try:
            found, _ = await computed(lambda: self._project(name))
        except InputError as error:
            return messages(
                [f"This project cannot be opened, and is left as it is. {error}"], "error"
            )
        _Page(found, self._scratch, tabs, self)

    async def open_example(self, name: str) -> None:
        notice = ui.notification(
            "Simulating. The very first time, tofres also compiles for a minute.",
            spinner=True,
            timeout=None,
        )
        try:
            await computed(lambda: examples.fill(self._project(name)))
            _go_to(name)
        except InputError as error:
            complain(error)
        finally:
            notice.dismiss()


def _go_to(name: str) -> None:
    ui.navigate.to(f"/?project={quote(name)}")


class _Page:
    def __init__(self, project: Project, scratch: Path, tabs: ui.tabs, pages: Pages) -> None:
        self._project, self._tabs = project, tabs
        self._seen: dict[str, object] = {}
        view = View(project, scratch, self.refresh, pages.open_example)
        with box("body") as data:
            self._data = DataTab(view)
        with box("body") as shared:
            with box("side") as model:
                self._model = ModelTab(view)
            with box("side") as fit:
                self._fit = FitTab(view)
            with box("main"):
                self._live = LivePlots(project)
        with box("body") as plan:
            self._plan = PlanTab(view)
        with box("body") as export:
            self._export = ExportTab(view)
        self._parts = {
            data: ["Data"],
            shared: ["Model", "Fit"],
            model: ["Model"],
            fit: ["Fit"],
            plan: ["Plan"],
            export: ["Export"],
        }
        self._show_tab()
        tabs.on_value_change(self._tab_changed)
        ui.timer(_LOOK_EVERY_S, self._look)
        ui.timer(_LOOK_AT_FILES_EVERY_S, self._look_at_files, immediate=False)
        ui.timer(0, self._opened, once=True)
        ui.keyboard(self._key, repeating=False, ignore=["textarea"])

    async def _key(self, event: events.KeyEventArguments) -> None:
        held, draft = event.modifiers, self._project.draft
        is_undo = (
            event.action.keydown and (held.ctrl or held.meta) and event.key.name.lower() == "z"
        )
        if is_undo and self._tabs.value in ("Model", "Fit"):
            (draft.redo if held.shift else draft.undo)()
            await self.refresh()

    async def _look_at_files(self) -> None:
        if self._project.changed_on_disk():
            await self._data.read()

    async def _opened(self) -> None:
        self._note_address()
        await self._data.read()

    def _note_address(self) -> None:
        ui.navigate.history.replace(f"?project={quote(self._project.name)}&tab={self._tabs.value}")

    def _show_tab(self) -> None:
        for part, titles in self._parts.items():
            part.classes(**{"remove" if self._tabs.value in titles else "add": "away"})

    async def _tab_changed(self) -> None:
        self._show_tab()
        self._note_address()
        await self.refresh()

    def _look(self) -> None:
        background_tasks.create(self.refresh())

    def _is_new(self, what: str, *state: object) -> bool:
        was, self._seen[what] = self._seen.get(what), state
        return was != state

    async def refresh(self) -> None:
        """Only the tab in view is drawn. The plots also save the model, and so always follow."""
        project, draft, tab = self._project, self._project.draft, self._tabs.value
        project.take_result()
        running = bool(project.job and project.job.running)
        if tab == "Data" and self._is_new("data", project.data_revision):
            self._data.show()
        if tab == "Model":
            self._model.show_history()
            if self._is_new("model", draft.layout, project.data_revision):
                self._model.show()
        if tab == "Fit":
            self._fit.show_progress()
            if self._is_new("result", project.result_revision, draft.layout):
                self._fit.show()
        if tab == "Export" and self._is_new(
            "files", project.result_revision, running, draft.revision
        ):
            self._export.show()
        if self._is_new("plots", draft.revision, project.data_revision):
            await self._live.redraw()
        if tab == "Model" and self._is_new("values", draft.revision):
            self._model.show_values()
        if tab == "Plan" and self._is_new("plan", draft.revision):
            await self._plan.redraw()
