"""The table of a series."""

import csv
import io
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.display import Summary, literal, new_figure, with_error
from tofres._base.errors import InputError, suggest
from tofres._base.files import PathLike, write_text
from tofres._base.spelling import printable
from tofres._base.types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Series:
    """What `reduce_series` and `fit_series` return.

    Attributes:
        rows: One an item, in the order given. A row has "name" and "warnings", and then "error"
            if the item failed, "output" if it was reduced, or the keys of `FitResult.to_dict` if
            it was fitted. An item that a stopped series did not reach has "unfinished" too.
        resumed: How many rows an earlier run had finished.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> curve = tofres.simulate("hermes-mr", model, angle_deg=1.0).reduce()
        >>> series = tofres.fit_series([curve, curve[::2]], model, progress=False)
        >>> series.values("film.sld").round(1), series.failed
        (array([4., 4.]), {})
        >>> series.save("table.csv")
    """

    rows: tuple[dict[str, Any], ...]
    resumed: int = 0

    @property
    def failed(self) -> dict[str, str]:
        """The cause, by name, of each item that failed or was not finished."""
        return {row["name"]: row["error"] for row in self.rows if "error" in row}

    @property
    def outputs(self) -> list[str]:
        """The files that a reduction wrote."""
        return [row["output"] for row in self.rows if "output" in row]

    @property
    def parameters(self) -> list[str]:
        """The names of the fitted parameters, and of those tied to them."""
        return next((list(row["parameters"]) for row in self.rows if "parameters" in row), [])

    def values(self, parameter: str) -> Floats:
        """A fitted parameter along the series.

        Args:
            parameter: Its name.

        Returns:
            A value for each item, in the model's units; NaN for one that failed.
        """
        return self._column(parameter, "value")

    def errors(self, parameter: str) -> Floats:
        """A fitted parameter's standard errors along the series.

        Args:
            parameter: Its name.

        Returns:
            One for each item; NaN for one that failed, or whose data could not determine it.
        """
        return self._column(parameter, "error")

    def _column(self, parameter: str, key: str) -> Floats:
        if parameter not in self.parameters:
            raise InputError(
                f"The series has no parameter '{parameter}'. {suggest(parameter, self.parameters)}"
            )
        return np.array(
            [row.get("parameters", {}).get(parameter, {}).get(key) for row in self.rows],
            dtype=float,
        )

    def save(self, path: PathLike) -> None:
        """Write the table. Text that a spreadsheet would compute gets an apostrophe.

        Args:
            path: The CSV file.
        """
        text, names = io.StringIO(), self.parameters
        figures = ["chi2_per_point", "converged"] if names else ["output"]
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(
            map(
                _as_text,
                ["name", *figures, *(f"{n}{e}" for n in names for e in ("", " error")), "remarks"],
            )
        )
        for row in self.rows:
            numbers = [
                row.get("parameters", {}).get(n, {}).get(k)
                for n in names
                for k in ("value", "error")
            ]
            remarks = " ".join([row.get("error", ""), *row["warnings"]]).strip()
            writer.writerow(map(_as_text, [row["name"], *map(row.get, figures), *numbers, remarks]))
        write_text(path, "\ufeff" + text.getvalue())  # the mark makes Excel read it as UTF-8

    def plot(self, along: ArrayLike | None = None, label: str = "item") -> "Figure":
        """Draw each fitted parameter and χ²/N along the series.

        Args:
            along: A value for each item, such as its temperature. By default its number.
            label: What to call those values.

        Returns:
            A new figure.
        """
        x = np.arange(len(self.rows)) if along is None else np.asarray(along)
        if x.shape != (len(self.rows),) or not self.parameters:
            raise InputError(
                "A plot needs fitted items, and one value along the series for each of the"
                f" {len(self.rows)}."
            )
        figure = new_figure(7.0, 1.0 + 1.5 * (len(self.parameters) + 1))
        *grid, last = figure.subplots(len(self.parameters) + 1, sharex=True)
        for axes, name in zip(grid, self.parameters, strict=True):
            axes.errorbar(x, self.values(name), self.errors(name), fmt=".-", lw=0.8)
            axes.set_ylabel(literal(name).replace(".", ".\n", 1))
        last.plot(x, [row.get("chi2_per_point", np.nan) for row in self.rows], "k.-", lw=0.8)
        last.set(xlabel=literal(label), ylabel="χ²/N")
        return figure

    def to_dict(self) -> dict[str, Any]:
        """Return the rows, and how many failed or were resumed, as plain data for JSON."""
        return {
            "items": list(self.rows),
            "failed": sum("error" in row for row in self.rows),
            "resumed": self.resumed,
        }

    @printable
    def __repr__(self) -> str:
        return f"<Series: {_title(self)}>"

    def _repr_html_(self) -> str:
        return series_summary(self, 10).html()


def series_summary(series: Series, most: int) -> Summary:
    names = series.parameters
    rows = []
    for row in series.rows[:most]:
        state = "not finished" if "unfinished" in row else "failed"
        cells = [state, *[""] * len(names)] if "error" in row else [row.get("output", "")]
        if "parameters" in row:
            found = (
                row["parameters"].get(name, {"value": np.nan, "error": None}) for name in names
            )
            cells = [
                f"{row['chi2_per_point']:.3g}",
                *(
                    with_error(p["value"], np.inf if p["error"] is None else p["error"])
                    for p in found
                ),
            ]
        rows.append([row["name"], *cells])
    rows += [[f"… {len(series.rows) - most} more"]] * (len(series.rows) > most)
    return Summary(_title(series), rows, ["item", "χ²/N" if names else "result", *names])


def _title(series: Series) -> str:
    unfinished = sum("unfinished" in row for row in series.rows)
    failed = sum("error" in row for row in series.rows) - unfinished
    stopped = f"{unfinished} not finished, " if unfinished else ""
    return f"{len(series.rows)} items, {failed} failed, {stopped}{series.resumed} already done"


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and (
        re.match(r"[=+\-@\s]", cell) or re.fullmatch(r"[\d.,:/%eE+-]+|(?i:true|false)", cell)
    ):
        return "'" + cell
    return cell
