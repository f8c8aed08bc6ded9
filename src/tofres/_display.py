"""What every plot and notebook table shares. Users' text stays text in both."""

import html
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tofres._errors import InputError
from tofres._files import replacing
from tofres._types import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Q_LABEL = "q (1/Å)"


def literal(text: str) -> str:
    """Text that Matplotlib shows as written: no mathematics, and not hidden from a legend."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def new_figure(width: float = 6.4, height: float = 4.4) -> "Figure":
    """A figure that a notebook shows and `pyplot.show()` opens, and that needs no screen."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(axes: "Axes | None") -> "Axes":
    return new_figure().add_subplot() if axes is None else axes


def save_figure(figure: "Figure", path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Write a figure in the format that its suffix names, and close it."""
    from matplotlib import pyplot

    kind = Path(path).suffix.lower().lstrip(".")
    try:
        if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
            raise InputError(f"Cannot write a plot as {path}. End its name in .png, .pdf or .svg.")
        with replacing(path, inputs) as scratch:
            figure.savefig(scratch, format=kind, dpi=110)
    finally:
        pyplot.close(figure)


def html_table(title: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(str(c))}</{tag}>" for c in cells) + "</tr>"

    body = (line(header, "th") if header else "") + "".join(line(row, "td") for row in rows)
    caption = f"<caption>{html.escape(title)}</caption>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{body}</table>'
