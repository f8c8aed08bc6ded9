"""The options of a simulation."""

from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

from tofres._base.options import Option, Seed

if TYPE_CHECKING:
    from tofres._base.files import PathLike
    from tofres._resolution.instrument import Instrument


class SimulationOptions(TypedDict, total=False):
    direct_counts: Annotated[
        float,
        Option(
            "The counts expected in all channels of the direct beam together; for a spin state, of "
            "one that perfect devices pass.",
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
            "The counts expected in each channel of the reflected run, and again beside it; or in "
            "each cell in the middle of its image.",
            0.0,
            flag="--background",
            metavar="N",
            typed=float,
        ),
    ]
    background_shape: Annotated[
        Literal["flat", "sloping", "domed"],
        Option(
            "How an image's background varies across the pixels. A slope runs from half of it to "
            "one and a half. A dome is level over the middle third, and falls to a fifth.",
            "flat",
            metavar="flat|sloping|domed",
        ),
    ]
    bend_radius_mm: Annotated[
        float | None,
        Option(
            "The radius in mm of a sample that is bent along the beam, positive if it is convex.",
            flag="--bend-radius",
            metavar="MM",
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
    polarisation: Annotated[
        str,
        Option(
            "The spin state of both runs, such as pp, pm or po, with the leakage that the "
            "instrument's efficiencies give.",
            "unpolarized",
            metavar="STATE",
        ),
    ]
    seed: Seed
