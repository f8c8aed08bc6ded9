"""The options for reading a reduced curve."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

from tofres._base.options import Option, fraction

if TYPE_CHECKING:
    from tofres._base.files import PathLike
    from tofres._resolution.instrument import Instrument

EVERY_SET = "all"  # in place of a data set's name, in `tofres fit`


class ReadingOptions(TypedDict, total=False):
    columns: Annotated[
        Sequence[str] | None,
        Option(
            "What each column holds, in place of the file's names or the usual order: q, r, dr, "
            "dq, dq/q, or - to skip one.",
            metavar="q,r,dr,dq",
        ),
    ]
    width_is: Annotated[
        Literal["sigma", "fwhm"] | None,
        Option("What the file's q resolution column holds.", metavar="sigma|fwhm"),
    ]
    relative_fwhm: Annotated[
        float | None,
        Option(
            "A Gaussian resolution of this FWHM over q, in place of the file's.",
            metavar="5%",
            parse=fraction,
        ),
    ]
    q_unit: Annotated[
        Literal["1/angstrom", "1/nm"] | None,
        Option(
            "The unit of q, where the file does not say. By default 1/angstrom.",
            metavar="1/angstrom|1/nm",
        ),
    ]
    probe: Annotated[
        Literal["neutron", "x-ray"] | None,
        Option(
            "The radiation, where the file does not say. By default neutrons.",
            metavar="neutron|x-ray",
        ),
    ]
    polarisation: Annotated[
        str | Sequence[str] | None,
        Option(
            "The spin state, such as pp or mo, where the file does not say: one for each file.",
            metavar="STATE",
            typed=list[str],
        ),
    ]
    angle_deg: Annotated[
        float | Sequence[float] | None,
        Option(
            "The grazing angle in degrees, for an instrument's kernels, or to fit an offset or "
            "waviness on the file's widths. A joined curve's kernels need all its angles.",
            flag="--angle",
            metavar="DEG",
            typed=list[float],
        ),
    ]
    instrument: Annotated[
        "Instrument | PathLike | Sequence[Instrument | PathLike] | None",
        Option(
            "Give the curve the exact kernels of this instrument or raw run, or of one for each "
            "angle.",
            metavar="FILE",
            typed=list[str],
        ),
    ]
    q_range: Annotated[
        tuple[float, float] | None,
        Option(
            "The least and the greatest q to keep, in 1/Å.",
            flag="--q",
            metavar="MIN MAX",
            typed=tuple[float, float],
        ),
    ]


class LoadOptions(ReadingOptions, total=False):
    """Those, and which curve of the file."""

    dataset: Annotated[
        int | str | None,
        Option(
            "Which of the file's data sets or spin states, by name or by number from 0.",
            metavar="NAME",
        ),
    ]
