"""The public instrument: its hardware, and the resolution that follows from it."""

from numpy.typing import ArrayLike

from tofres._base.files import PathLike
from tofres._instrument.hardware import Hardware
from tofres._resolution.resolution import Resolution, of_instrument


class Instrument(Hardware):
    """A chopper reflectometer, as its TOML file describes it. Build one with `load` or `from_dict`.

    `disks` and `slits` are in the order that the beam meets them.
    """

    def resolution(
        self, angle_deg: float, method: str = "exact", *, bins: int | ArrayLike = 1
    ) -> Resolution:
        """The spread of q in every channel that receives neutrons.

        `angle_deg` is positive for a beam from above. `method` is "exact", "paper", "gaussian" or
        "central-limit". `bins` merges neighbouring channels: a number to merge evenly, or rows of
        (first channel, one past the last).
        """
        return of_instrument(self, angle_deg, method, bins)


def as_instrument(instrument: Instrument | PathLike) -> Instrument:
    return instrument if isinstance(instrument, Instrument) else Instrument.load(instrument)
