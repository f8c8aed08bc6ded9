"""The options of a forecast."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from tofres._base.options import Option, Seed, WavelengthRange, named_numbers
from tofres._workers.options import WorkerOptions


def _goals(texts: list[str], flag: str) -> dict[str, float]:
    return named_numbers(texts, flag, "film.thickness=0.5")


class DesignOptions(WorkerOptions, total=False):
    direct_counts: Annotated[
        float,
        Option(
            "All count for the time in which the first instrument's direct beam counts this many.",
            1e7,
            flag="--counts",
            metavar="N",
            typed=float,
        ),
    ]
    precision: Annotated[
        Mapping[str, float] | None,
        Option(
            "The wanted errors, by parameter name. They give the time needed, and a search's goal.",
            metavar="NAME=ERROR",
            typed=list[str],
            parse=_goals,
        ),
    ]
    wavelength_range: WavelengthRange
    summing: Annotated[
        Literal["wavelength", "q"],
        Option(
            "How the cells of a detector with pixels will be added. For q, give the sample's "
            "waviness in the instrument, as the pixels resolve it.",
            "wavelength",
            metavar="wavelength|q",
        ),
    ]
    polarisations: Annotated[
        Sequence[str] | None,
        Option(
            "The spin states, each counted for the whole time. By default all four for a magnetic "
            "model, and else none.",
            flag="--polarisation",
            metavar="STATE",
            typed=list[str],
        ),
    ]
    search: Annotated[
        Mapping[str, tuple[float, float]] | None,
        Option(
            'Bounds on any of "separation_mm", "gap1_mm", "gap2_mm" and "angle_deg", which are '
            "then optimised from the first candidate.",
            flag="",  # the command has one for each setting
        ),
    ]
    max_footprint_mm: Annotated[
        float | None,
        Option(
            "The longest footprint that a search allows, in mm.",
            flag="--max-footprint",
            metavar="MM",
            typed=float,
        ),
    ]
    seed: Seed
