"""The options of a reduction. One that is left at None is chosen from the data."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

from tofres._base.options import Option, WavelengthRange, fraction, named_numbers

if TYPE_CHECKING:
    from tofres._base.files import PathLike
    from tofres._resolution.instrument import Instrument

Pixels = tuple[float, float]


def _values(texts: list[str], flag: str) -> dict[str, float]:
    return named_numbers(texts, flag, "det/value=3100")


Fields = Annotated[
    Mapping[str, float] | None,
    Option(
        "Values to use in place of a raw file's own, by their paths or the ends of those.",
        flag="--field",
        metavar="PATH=VALUE",
        typed=list[str],
        parse=_values,
    ),
]


class PairOptions(TypedDict, total=False):
    """How one run is divided by its direct beam."""

    bin_width: Annotated[
        float | None,
        Option(
            "The bins' relative width in wavelength or q; 0 keeps single channels. By default 2 % "
            "for detector images, else 0.",
            flag="--bin",
            metavar="2%",
            parse=fraction,
        ),
    ]
    wavelength_range: WavelengthRange
    background: Annotated[
        bool,
        Option(
            "Whether to subtract the background that was counted beside the beam.",
            True,
            flag="--background/--no-background",
            typed=bool,
        ),
    ]
    normalise: Annotated[
        Literal["monitor", "time", "none"] | None,
        Option(
            "What gives the ratio of the exposures. By default the first that both runs record.",
            metavar="monitor|time|none",
        ),
    ]
    extraction: Annotated[
        Literal["profile", "box"] | None,
        Option(
            "Whether a beam's measured profile is fitted on its background, or the beam is summed "
            "in a box between two strips. By default its profile, unless pixels are given.",
            metavar="profile|box",
        ),
    ]
    summing: Annotated[
        Literal["wavelength", "q"],
        Option(
            "Whether the pixels of each channel are added, or the cells of like q. That keeps the "
            "resolution which a wavy sample or an open slit would cost.",
            "wavelength",
            metavar="wavelength|q",
        ),
    ]
    waviness: Annotated[
        Literal["measured", "instrument"] | None,
        Option(
            "Whether the kernels get the waviness that the beams' widths give, or the "
            "instrument's. By default the measured one only when summing in q.",
            metavar="measured|instrument",
        ),
    ]
    pixels: Annotated[
        Pixels | None,
        Option(
            "The first and last pixel of the reflected beam to sum, for the fastest neutrons. The "
            "angle still comes from the beam itself.",
            metavar="FIRST LAST",
            typed=Pixels,
        ),
    ]
    direct_pixels: Annotated[
        Pixels | None, Option("The same for the direct beam.", metavar="FIRST LAST", typed=Pixels)
    ]
    sample_length_mm: Annotated[
        float | None,
        Option(
            "The length in mm of a sample shorter than the footprint, which corrects the curve and "
            "narrows the kernels.",
            flag="--sample-length",
            metavar="MM",
            typed=float,
        ),
    ]
    spectrum: Annotated[
        Literal["direct", "instrument"],
        Option(
            "Whether the spectrum is unfolded from the direct beam or is the instrument file's.",
            "direct",
            metavar="direct|instrument",
        ),
    ]
    efficiencies: Annotated[
        Literal["direct", "instrument", "none"] | None,
        Option(
            "Where the leakage between spin states comes from. By default from the instrument, "
            "unless four direct beams are given and it does not fit them.",
            metavar="direct|instrument|none",
        ),
    ]


class RunOptions(PairOptions, total=False):
    """Those, and what to say about the runs."""

    instrument: Annotated[
        "Instrument | PathLike | Sequence[Instrument | PathLike] | None",
        Option(
            "The instrument, its file, a raw run or a preset, for data that do not describe their "
            "own: one, or one for each file.",
            metavar="FILE",
            typed=list[str],
        ),
    ]
    angle_deg: Annotated[
        float | Sequence[float] | None,
        Option(
            "The grazing angle in degrees, negative for a beam from below: one, or one for each "
            "file. By default from the files.",
            flag="--angle",
            metavar="DEG",
            typed=list[float],
        ),
    ]
    scales: Annotated[
        Sequence[float] | None,
        Option(
            "A factor for each run, in place of those from the overlaps.",
            flag="--scale",
            metavar="FACTOR",
            typed=list[float],
        ),
    ]
    fields: Fields
    direct_scan: Annotated[
        int | None,
        Option(
            "One scan point of the direct beam, from 0. By default they are added up.",
            metavar="N",
            typed=int,
        ),
    ]


class ReductionOptions(RunOptions, total=False):
    """All of them. A series takes every scan point, and so lacks this one."""

    scan: Annotated[
        int | None,
        Option(
            "One scan point of the runs, from 0. By default they are added up.",
            metavar="N",
            typed=int,
        ),
    ]
