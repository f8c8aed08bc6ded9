"""What every plot and notebook table shares. Users' text stays text in both."""

import html
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tofres._base.errors import InputError
from tofres._base.files import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from rich.progress import Progress, ProgressColumn

Shown = bool | Callable[[str, float | None], None]  # progress: as a bar, or to a function
Q_LABEL = "q (1/Å)"
_TEN_COLOURS = (
    *("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd"),
    *("#8c564b", "#e377c2", "#7f7f7f", "#bcbd22", "#17becf"),
)
_BLUE, _ORANGE, _GREEN, _RED = _TEN_COLOURS[:4]
STATE_COLOURS = {
    **dict.fromkeys(("pp", "po", "op"), _RED),
    **dict.fromkeys(("mm", "mo", "om"), _BLUE),
    "pm": _GREEN,
    "mp": _ORANGE,
}


def colours_for(states: Sequence[str]) -> list[str]:
    """The usual ones for the spin states of one sample, and else one after another."""
    usual = [STATE_COLOURS.get(state, "") for state in states]
    if all(usual) and len(set(usual)) == len(usual):
        return usual
    return [_TEN_COLOURS[n % 10] for n in range(len(states))]


def literal(text: str) -> str:
    """Text that Matplotlib shows as written: no mathematics, and not hidden from a legend."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def new_figure(width: float = 6.4, height: float = 4.4, *, arranged: bool = True) -> "Figure":
    """A figure that a notebook shows and `pyplot.show()` opens, and that needs no screen."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained" if arranged else "none")


def axes_or_new(axes: "Axes | None") -> "Axes":
    return new_figure().add_subplot() if axes is None else axes


def plot_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise InputError(f"Cannot write a plot as {path}. End its name in .png, .pdf or .svg.")
    return kind


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Write a figure in the format that its suffix names, and close it."""
    from matplotlib import pyplot

    try:
        with replacing(path) as scratch:
            figure.savefig(scratch, format=plot_format(path), dpi=110)
    finally:
        pyplot.close(figure)


def with_error(value: float, error: float) -> str:
    """A value to the second digit of its error."""
    if not 0 < error < math.inf:
        return f"{value:.6g} ± {'∞' if error else 0}"
    last = math.floor(math.log10(error)) - 1
    if (-6 if abs(value) < 1e-3 else -9) <= last <= 4:
        return f"{value:.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
    digits = math.floor(math.log10(max(abs(value), error))) - last
    return f"{value:.{min(digits, 15)}e} ± {error:.1e}"


@contextmanager
def progress_bar(label: str, total: int | None, shown: Shown) -> Iterator[Callable[[], None]]:
    """Yield the function that advances a bar on standard error, where that is a terminal."""
    from rich.progress import MofNCompleteColumn

    if callable(shown):
        done = count(1)
        shown(label, 0.0 if total else None)
        yield lambda: shown(label, next(done) / total if total else None)
        return
    with _bar(shown, MofNCompleteColumn()) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)


@contextmanager
def share_bar(label: str, shown: Shown) -> Iterator[Callable[[float], None]]:
    """As `progress_bar`, for a share of a budget. Work often ends early, so the bar then goes."""
    if callable(shown):
        yield partial(shown, label)
        return
    with _bar(shown, transient=True) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def _bar(shown: bool, *more: "ProgressColumn", transient: bool = False) -> "Progress":
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    hidden = not (shown and (console.is_terminal or console.is_jupyter))
    columns = *Progress.get_default_columns(), *more
    return Progress(
        *columns, console=console, disable=hidden, redirect_stdout=False, transient=transient
    )


def finite(value: float) -> float | None:
    """For JSON, which has no infinity."""
    return float(value) if math.isfinite(value) else None


class Summary(NamedTuple):
    """A table as the command, the report and a notebook show it."""

    title: str
    rows: Sequence[Sequence[object]]
    header: Sequence[str] = ()

    def html(self) -> str:
        def line(cells: Sequence[object], tag: str) -> str:
            return (
                "<tr>" + "".join(f"<{tag}>{html.escape(str(c))}</{tag}>" for c in cells) + "</tr>"
            )

        body = line(self.header, "th") if self.header else ""
        body += "".join(line(row, "td") for row in self.rows)
        caption = f"<caption>{html.escape(self.title)}</caption>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{body}</table>'
