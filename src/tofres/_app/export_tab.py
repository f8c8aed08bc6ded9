"""The Export tab: the files to leave with."""

from functools import partial

from nicegui import ui

from tofres._app.results import FILES
from tofres._app.view import View
from tofres._app.widgets import box, button, complain, heading
from tofres._base.errors import InputError
from tofres._base.files import read_text


class ExportTab:
    def __init__(self, view: View) -> None:
        self._project = view.project
        self._files, self._script = box("side"), box("main")

    def _offered(self) -> dict[tuple[str, ...], str]:
        every: dict[tuple[str, ...], str] = {
            ("results", name): meaning for name, meaning in reversed(FILES.items())
        }
        every |= {("model.toml",): "the model as it is now"}
        return {
            names: meaning
            for names, meaning in every.items()
            if self._project.home.joinpath(*names).is_file()
        }

    def _download(self, names: tuple[str, ...]) -> None:
        try:
            ui.download.file(self._project.file(*names), names[-1])
        except (InputError, OSError) as error:
            complain(error)

    def show(self) -> None:
        project, offered = self._project, self._offered()
        with self._files.clear():
            heading("Files")
            for names, meaning in offered.items():
                with box("bar"):
                    button(
                        names[-1], partial(self._download, names), main=names[-1] == "report.html"
                    ).classes("file")
                    ui.label(meaning)
            if project.job and project.job.running:
                ui.label("A fit is at work, and its files will follow.").classes("message note")
            elif not project.result:
                ui.label("A fit adds its report, curves and script.").classes("hint")
            ui.label(
                f"They are kept in {project.home}, within the folder that the app was started in."
            ).classes("hint")
        with self._script.clear():
            if ("results", "repeat.py") in offered:
                heading("The same fit in Python")
                try:
                    ui.label(read_text(project.file("results", "repeat.py"))).classes("code script")
                except InputError as error:
                    ui.label(str(error)).classes("message error")
