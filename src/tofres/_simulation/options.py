"""The options of a simulation."""

from typing import TYPE_CHECKING, Annotated, TypedDict

from tofres._base.options import Option, Seed

if TYPE_CHECKING:
    from tofres._base.files import PathLike
    from tofres._resolution.instrument import Instrument


class SimulationOptions(TypedDict, total=False):
    direct_counts: Annotated[
        float,
        Option(
            "The counts expected in all channels of the direct beam together.",
            1e7,
            flag="--counts",
            metavar="N",
            typed=float,
        ),
    ]
    reference: Annotated[
        "Instrument | PathLike | None",
        Option("Count for as long as this instrument needs for those counts.", metavar="FILE"),
    ]
    time_ratio: Annotated[
        float,
        Option(
            "The reflected run's counting time over the direct beam's.",
            1.0,
            metavar="X",
            typed=float,
        ),
    ]
    background_counts: Annotated[
        float,
        Option(
            "The counts expected in each channel of the reflected run, and again beside it.",
            0.0,
            flag="--background",
            metavar="N",
            typed=float,
        ),
    ]
    dataset: Annotated[
        int | str | None,
        Option(
            "Which of a model's several data sets to simulate: its name, or its number from 0.",
            metavar="NAME",
        ),
    ]
    seed: Seed
