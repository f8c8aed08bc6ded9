"""The options of `discover`."""

from typing import Annotated, Literal, TypedDict

from tofres._base.options import Option, Progress, Seed, declared
from tofres._fitting.options import FitOptions

SILICON = 2.07  # its SLD for neutrons, in 1e-6/Å²
_OF_A_FIT = declared(FitOptions)


def _range(text: str, flag: str) -> Option:
    return Option(text, flag=flag, metavar="MIN MAX", typed=tuple[float, float])


class DiscoveryOptions(TypedDict, total=False):
    max_layers: Annotated[
        int, Option("The most layers to try between the outer media.", 6, metavar="N", typed=int)
    ]
    thickness_range: Annotated[
        tuple[float, float] | None,
        _range(
            "The bounds of each layer's thickness, in Å. By default from the range of q and the "
            "resolution.",
            "--thickness-range",
        ),
    ]
    sld_range: Annotated[
        tuple[float, float] | None,
        _range(
            "The bounds of each layer's SLD, in 1e-6/Å². By default those of common materials for "
            "the data's radiation.",
            "--sld-range",
        ),
    ]
    roughness_range: Annotated[
        tuple[float, float] | None,
        _range(
            "The bounds of each roughness, a sigma in Å. By default from the range of q.",
            "--roughness-range",
        ),
    ]
    scale_range: Annotated[
        tuple[float, float] | None,
        _range(
            "The bounds of each data set's scale; equal ones fix it. By default 0.5 to 2, times "
            "the highest reflectivity if that is well above 1.",
            "--scale-range",
        ),
    ]
    background_range: Annotated[
        tuple[float, float] | None,
        _range(
            "The bounds of each data set's background; equal ones fix it. By default from 0 to "
            "twice the level of its weakest points, and none for a curve that stays above 1e-3.",
            "--background-range",
        ),
    ]
    likelihood: Annotated[Literal["poisson", "chi2"] | None, _OF_A_FIT["likelihood"]]
    effort: Annotated[float, _OF_A_FIT["effort"]]
    seed: Seed
    progress: Progress
    tolerance: Annotated[float, _OF_A_FIT["tolerance"]]
