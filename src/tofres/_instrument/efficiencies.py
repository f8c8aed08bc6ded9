"""The [efficiencies] table of an instrument file: how well it selects and flips spins."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from tofres._base import limits
from tofres._base.schema import Positive, Schema
from tofres._base.types import Floats
from tofres._instrument.parts import AnyCase

DEVICES = "polariser", "analyser", "polariser_flipper", "analyser_flipper"


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, int | float) else given


Shares = Annotated[
    tuple[Annotated[float, Field(strict=True, ge=0, le=1)], ...],
    BeforeValidator(_as_list),
    Field(min_length=1, max_length=limits.CHANNELS),
]


class Efficiencies(Schema):
    """Each is one number, or one for each wavelength. One that was left out is None, and perfect.

    Attributes:
        wavelength_angstrom: Rising. Between them the values are straight, and beyond them level.
        polariser: The polarisation (n₊ − n₋) / (n₊ + n₋) that it gives: 0.9 lets 5 % leak.
        analyser: The same for the analyser.
        polariser_flipper: The share of the spins that the flipper before the sample turns.
        analyser_flipper: The same for the one after it.
        flipped: The state for which a flipper is on; None means "p".
    """

    wavelength_angstrom: tuple[Positive, ...] | None = Field(
        default=None, min_length=1, max_length=limits.CHANNELS
    )
    polariser: Shares | None = None
    analyser: Shares | None = None
    polariser_flipper: Shares | None = None
    analyser_flipper: Shares | None = None
    flipped: Annotated[Literal["p", "m"], AnyCase] | None = None

    @model_validator(mode="after")
    def _one_for_each_wavelength(self) -> Self:
        wavelengths = self.wavelength_angstrom or ()
        if any(later <= earlier for earlier, later in pairwise(wavelengths)):
            raise ValueError("wavelength_angstrom must rise.")
        lengths = {key: len(getattr(self, key) or (1.0,)) for key in DEVICES}
        for key, length in lengths.items():
            if length not in (1, len(wavelengths)):
                raise ValueError(
                    f"{key} has {length} values and wavelength_angstrom {len(wavelengths)}. Give "
                    "one value, or one for each wavelength."
                )
        if len(wavelengths) > max(lengths.values()):
            raise ValueError("no list goes with wavelength_angstrom. Add one, or remove that.")
        return self


def values_at(table: Efficiencies, wavelength: Floats) -> Floats:
    """A row for each of `DEVICES`, and then one of the spin that a flipper gives, as ±1."""
    rows = [getattr(table, key) or (1.0,) for key in DEVICES]
    rows.append((-1.0 if table.flipped == "m" else 1.0,))
    places = table.wavelength_angstrom or (0.0,)
    return np.array([np.interp(wavelength, places[: len(row)], row) for row in rows])


def values_over(table: Efficiencies, mean: Floats, sigma: Floats) -> Floats:
    """Their means over wavelengths with these moments, to the second order."""
    return (values_at(table, mean - sigma) + values_at(table, mean + sigma)) / 2
