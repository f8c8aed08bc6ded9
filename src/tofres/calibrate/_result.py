"""The outcome of a calibration."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tofres._base.display import Summary, axes_or_new, finite, with_error
from tofres._base.spelling import printable
from tofres._resolution.instrument import Instrument

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Calibration:
    """What every calibration returns.

    Attributes:
        values: What was found, by name. The unit ends each name.
        errors: One standard deviation of each.
        instrument: The first instrument, with the result put in.
        chi2_per_point: Of the fit that the result rests on.
        notes: What the result assumes, and what the data could not determine.

    Example:
        >>> tofres.simulate("hermes-mr", np.ones_like, 1.0).save("unused.txt", "beam.txt")
        >>> found = tofres.calibrate.spectrum("beam.txt", "hermes-mr", form="maxwellian")
        >>> list(found.values)
        ['maxwellian_angstrom', 'efficiency_angstrom']
        >>> found.instrument.save("calibrated.toml")
    """

    values: dict[str, float]
    errors: dict[str, float]
    instrument: Instrument
    chi2_per_point: float
    notes: tuple[str, ...]
    _draw: Callable[["Axes"], None]

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the data that the result rests on.

        Args:
            axes: Where to draw. By default on a new figure.

        Returns:
            The axes.
        """
        axes = axes_or_new(axes)
        self._draw(axes)
        axes.legend(fontsize="small")
        return axes

    def to_dict(self) -> dict[str, Any]:
        """Return the values, errors and notes as plain data for JSON."""
        found = {n: {"value": v, "error": finite(self.errors[n])} for n, v in self.values.items()}
        return {
            "parameters": found,
            "chi2_per_point": self.chi2_per_point,
            "notes": list(self.notes),
        }

    @printable
    def __repr__(self) -> str:
        return f"<Calibration: {'; '.join([*map(' = '.join, estimates(self)), *self.notes])}>"

    def _repr_html_(self) -> str:
        return Summary(
            "calibration", [*estimates(self), *(("note", note) for note in self.notes)]
        ).html()


def estimates(calibration: Calibration) -> list[tuple[str, str]]:
    values, errors = calibration.values, calibration.errors
    return [(name, with_error(value, errors[name])) for name, value in values.items()]
