"""The options of a fit, and of sampling its posterior."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

from tofres._base.constants import TOLERANCE
from tofres._base.options import Option, Progress, Seed

if TYPE_CHECKING:
    from tofres._base.files import PathLike


class FitOptions(TypedDict, total=False):
    likelihood: Annotated[
        Literal["poisson", "chi2"] | None,
        Option(
            "By default poisson where the counts are known, and chi2 elsewhere.",
            metavar="poisson|chi2",
        ),
    ]
    search: Annotated[
        bool | None,
        Option(
            "Whether to search all within the bounds. By default only if a thickness or SLD has "
            "no start, or the minimum nearest the start fits badly or is beaten nearby.",
            flag="--search/--no-search",
            typed=bool,
        ),
    ]
    effort: Annotated[
        float,
        Option(
            "Scales the search's budget, and how often it must find the same minimum.",
            1.0,
            metavar="X",
            typed=float,
        ),
    ]
    seed: Seed
    progress: Progress
    tolerance: Annotated[
        float,
        Option("The relative error allowed in smearing.", TOLERANCE, metavar="X", typed=float),
    ]


class SamplingOptions(TypedDict, total=False):
    walkers: Annotated[
        int | None,
        Option(
            "How many walkers sample together. By default four for each free parameter, and at "
            "least 32.",
            metavar="N",
            typed=int,
        ),
    ]
    seed: Seed
    chain: Annotated[
        "PathLike | None",
        Option(
            "An HDF5 file that keeps the chain up to date. Sampling carries on from it if it "
            "exists.",
            metavar="FILE",
            typed=Path,
        ),
    ]
    progress: Progress
