"""Named quantities: the numbers that a model gives, and those that follow from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from tofres._model.expression import Expression
from tofres._model.parameter import Parameter
from tofres._sample.materials import Radiation

Limits = tuple[float, float]
Origin = tuple[str, ...]  # the place in a model file that defines a quantity

HUGE = 1e9  # beyond any sample; a limit this large is none that a fit could meet
ANY: Limits = (-math.inf, math.inf)
NOT_NEGATIVE: Limits = (0.0, HUGE)
SHARE: Limits = (0.0, 1.0)
_DIVISOR: Limits = (1e-3, HUGE)
_RANGES: dict[str, Limits] = {
    **dict.fromkeys(("thickness", "thickness_spread", "roughness", "isld"), NOT_NEGATIVE),
    **dict.fromkeys(("exchangeable", "adsorbed_amount"), NOT_NEGATIVE),
    **dict.fromkeys(("fraction", "coverage", "exchanged", "ratio", "position", "weight"), SHARE),
    **dict.fromkeys(("volume", "area_per_molecule"), _DIVISOR),
    **dict.fromkeys(("polariser", "analyser", "flipper", "polariser_share"), SHARE),
    "leakage_scale": (0.0, 100.0),
    "sld": (-HUGE, HUGE),
    "density": (0.0, 1e3),
    "exponent": (0.25, 20.0),  # beyond these a parabola is a slab or a Gaussian
    "waviness_sigma_deg": (0.0, 5.0),
    "q_offset": (-1.0, 1.0),
    "width_scale": (1e-3, 100.0),
    "relative_fwhm": (1e-4, 1.0),
}
_ROUNDING = 1e-12


def limits_of(key: str) -> Limits:
    """A key's physical range. "head_thickness" and "ratio_2" have those of their kind."""
    word = key.rpartition(".")[2].rstrip("0123456789").removesuffix("_")
    return _RANGES.get(word) or _RANGES.get(word.partition("_")[2], ANY)


class Named(NamedTuple):
    """A quantity under the name that results give it."""

    name: str
    definition: Parameter | Expression
    limits: Limits = ANY
    # A key is reported if it is free or tied, a derived quantity if it varies, a hidden one never.
    role: Literal["key", "derived", "hidden"] = "key"
    origin: Origin = ()
    radiation: Radiation | None = None  # for an SLD that is computed
    formula: str | None = None  # that it is computed from
    advice: str = ""  # for when it is out of its limits


def computed(function: Callable[..., Any], *inputs: str) -> Expression:
    """The function must take arrays, complex ones too."""
    return Expression(inputs, lambda values: function(*(values[name] for name in inputs)), function)


@dataclass
class Definitions:
    """The quantities of one table, each named with its prefix. Methods return the new name."""

    prefix: str
    radiation: Radiation
    found: dict[str, Named] = field(default_factory=dict)
    checked: list[str] = field(default_factory=list)  # evaluated though no slab depends on them

    def within(self, more: str) -> "Definitions":
        return Definitions(self.prefix + more, self.radiation, self.found, self.checked)

    def given(self, key: str, definition: Parameter | Expression | float, **more: Any) -> str:
        """A key of the file, or what stands in for it."""
        name = self.prefix + key
        if isinstance(definition, int | float):
            definition = Parameter(value=float(definition))
        self.found[name] = Named(name, definition, limits_of(name), origin=("layer", name), **more)
        return name

    def derived(self, key: str, definition: Expression, advice: str = "") -> str:
        """One that is reported with its error."""
        name = self.prefix + key
        self.found[name] = Named(name, definition, limits_of(name), "derived", advice=advice)
        self.checked.append(name)
        return name

    def hidden(self, key: str, definition: Expression | float, *, by_probe: bool = False) -> str:
        name = self.prefix + key
        own = (
            definition if isinstance(definition, Expression) else Parameter(value=float(definition))
        )
        self.found[name] = Named(
            name, own, ANY, "hidden", radiation=self.radiation if by_probe else None
        )
        return name

    def require(self, label: str, margin: Expression, advice: str) -> None:
        """A margin that must not be negative."""
        self.found[label] = Named(label, margin, NOT_NEGATIVE, "hidden", advice=advice)
        self.checked.append(label)


def the_rest(others: Sequence[str]) -> Expression:
    """What these shares leave of a whole. A rest that is rounding alone is zero."""

    def rest(*shares: Any) -> Any:
        left = 1 - sum(shares)
        return np.where(abs(np.real(left)) < _ROUNDING, left - np.real(left), left)

    return computed(rest, *others)
