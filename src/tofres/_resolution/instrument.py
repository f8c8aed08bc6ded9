"""The public instrument: its hardware, and the resolution that follows from it."""

import os
from pathlib import Path
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.errors import warn
from tofres._base.files import PathLike
from tofres._base.unused import unused_message
from tofres._instrument.hardware import Hardware
from tofres._resolution.cell_setting import centred_setting
from tofres._resolution.cells import IMAGE_BIN_WIDTH, checked_bin_width, checked_summing
from tofres._resolution.resolution import Resolution, of_instrument, of_setting
from tofres._resolution.sources import check_angle, check_method


class Instrument(Hardware):
    """A chopper reflectometer, as its TOML file describes it. Build one with `load` or `from_dict`.

    Attributes:
        name: What plots and reports call it.
        frequency_hz: The turns a second of every disk.
        scattering_plane: Gravity changes the angle only in a vertical one.
        beam_width_mm: The full width along the slits, for disks that sweep that way.
        disks: The chopper, in the order that the beam meets them.
        slits: The two of the collimator, in that order too.
        mirrors: Any that bend the beam before the sample.
        sample: Where the sample is, and how long.
        detector: Where neutrons are counted.
        channels: How their arrival times are binned.
        spectrum: The incident spectrum, if it is known.
        efficiencies: Of its polariser, analyser and flippers, if they are known.
        layout: Where its HDF5 files keep their counts and settings, if tofres has no reader for
            them.

    Example:
        >>> hermes = tofres.Instrument.load("hermes-mr")
        >>> [disk.position_mm for disk in hermes.disks]
        [-350.0, 0.0, 2000.0]
        >>> hermes.replace(frequency_hz=25.0).save("slower.toml")
        >>> tofres.Instrument.load("slower.toml")
        <Instrument 'HERMES, medium resolution': 3 disks at 25 Hz, 256 channels>
    """

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """Read an instrument file or a preset, or take the setting of a raw run.

        A direct beam gives its spectrum too. For any other run one is assumed, with a warning.

        Args:
            source: A TOML file, a facility's raw file, or "hermes-hr", "hermes-mr" or "hermes-lr".

        Returns:
            The instrument.
        """
        if (
            isinstance(source, str | os.PathLike)
            and os.path.isfile(source)
            and Path(source).suffix.lower() != ".toml"
        ):
            # The only imports that point up the layers: the readers make instruments themselves.
            from tofres._reduction.alone import instrument_of
            from tofres._runs.readers import describes_itself

            if describes_itself(Path(source)):
                return cast(Self, instrument_of(Path(source)))
        return super().load(source)

    def resolution(
        self,
        angle_deg: float,
        method: str = "exact",
        *,
        bins: int | ArrayLike = 1,
        summing: str = "wavelength",
        bin_width: float | None = None,
    ) -> Resolution:
        """The spread of q in every channel that receives neutrons.

        Args:
            angle_deg: The grazing angle in degrees, negative for a beam from below.
            method: "exact", "paper", "gaussian" or "central-limit".
            bins: Merges neighbouring channels: a number to merge evenly, or rows of
                (first channel, one past the last).
            summing: "q" adds the cells of a detector with pixels by their q, for a beam on its
                middle, in place of adding each channel's pixels.
            bin_width: The relative width in q of those sums. By default 2 %.

        Returns:
            A kernel for each such channel or bin, in the channels' order; or for each sum, in
            rising q.
        """
        if checked_summing(summing) == "wavelength":
            if bin_width is not None:
                warn(unused_message("bin_width", 'it is for summing="q"; `bins` merges channels'))
            return of_instrument(self, angle_deg, method, bins)
        if not np.array_equal(bins, 1):
            warn(unused_message("bins", "sums in q are as wide as `bin_width`"))
        check_method(method)
        check_angle(angle_deg)
        width = checked_bin_width(IMAGE_BIN_WIDTH if bin_width is None else bin_width)
        return of_setting(centred_setting(self, angle_deg, width).using(method))


def as_instrument(instrument: Instrument | PathLike) -> Instrument:
    return instrument if isinstance(instrument, Instrument) else Instrument.load(instrument)
