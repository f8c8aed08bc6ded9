"""A raw run as users hold it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.display import Summary
from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.several import files_in
from tofres._base.spelling import printable
from tofres._base.types import Floats
from tofres._base.unused import accounting
from tofres._reduction.inspection import Inspection
from tofres._reduction.repeats import added
from tofres._reduction.ridge import wavelengths
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._runs.images import of_array, with_angles
from tofres._runs.readers import read_run
from tofres._runs.recording import Exposure, Recording, run_name
from tofres._sample.spin_states import checked_state

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(Exposure):
    """One exposure of the detector, for `reduce`. Get one from `load` or `from_arrays`.

    Attributes:
        name: Its file's, without the suffix.
        counts: A row for each channel and a column for each pixel; read-only.
        instrument: As the file describes it, or as it was given.
        monitor: The monitor's counts, or None.
        time_s: The counting time, or None.

    Example:
        >>> hermes = tofres.Instrument.load("examples/instruments/hermes-pixels.toml")
        >>> silicon = tofres.Sample.from_slabs([[0, 0, 0, 0], [0, 2.07, 0, 3]])
        >>> made = tofres.simulate(hermes, silicon, 0.8)
        >>> run, beam = (tofres.Run.from_arrays(x, hermes) for x in (made.reflected, made.direct))
        >>> run.counts.shape, run.wavelength[100].round(1).item()
        ((256, 64), 11.7)
        >>> curve = tofres.reduce(run, direct=beam, angle_deg=0.8, summing="q")
        >>> round(curve.waviness_sigma_deg, 2)
        0.06
    """

    name: str
    counts: Floats
    instrument: Instrument
    monitor: float | None
    time_s: float | None

    def __init__(self, recording: Recording) -> None:
        super().__init__(recording)
        self.name = run_name(recording.path)
        self.counts, self.instrument = recording.counts.view(), recording.instrument
        self.monitor, self.time_s = recording.monitor, recording.time_s
        self.counts.flags.writeable = False

    @classmethod
    def load(
        cls,
        path: PathLike | Sequence[PathLike],
        instrument: Instrument | PathLike | None = None,
        *,
        scan: int | None = None,
        fields: Mapping[str, float] | None = None,
    ) -> "Run":
        """Read a raw file.

        Args:
            path: A facility's file, or counts as text or .npy. Several are added up.
            instrument: The instrument, its file or a preset. Text and .npy need one.
            scan: One scan point, from 0. By default they are added up.
            fields: Values to use in place of a facility's file's own, by their paths.

        Returns:
            The run.
        """
        own = None if instrument is None else as_instrument(instrument)
        files = files_in(path)
        with accounting(scan=scan, fields=fields):
            runs = [read_run(file, own, scan, fields=fields) for file in files]
        return cls(added(runs, "Load them one by one."))

    @classmethod
    def from_arrays(
        cls,
        counts: ArrayLike,
        instrument: Instrument | PathLike,
        monitor: float | None = None,
        time_s: float | None = None,
        *,
        name: str = "run",
        angle_deg: float | None = None,
        arm_deg: float | None = None,
        polarisation: str = "unpolarized",
    ) -> "Run":
        """Build a run without a file.

        Args:
            counts: One for each channel, or a row for each with a column for each pixel. The
                pixels are centred on the run's nominal beam.
            instrument: The instrument, its file or a preset.
            monitor: The monitor's counts.
            time_s: The counting time in seconds.
            name: What messages and plots call it.
            angle_deg: The grazing angle that was set; 0 for a direct beam.
            arm_deg: The angle of the detector's middle, if that does not face the nominal beam.
            polarisation: ORSO's code for the spin state.

        Returns:
            The run.
        """
        recording = of_array(counts, as_instrument(instrument), Path(name or "run"))
        monitor, time_s = _exposure(monitor, "monitor"), _exposure(time_s, "time_s")
        state = checked_state(polarisation)
        recording = replace(with_angles(recording, angle_deg, arm_deg), polarisation=state)
        return cls(replace(recording, monitor=monitor, time_s=time_s, on_disk=False))

    @property
    def polarisation(self) -> str:
        """ORSO's code for the spin state."""
        return self._recording.polarisation

    @property
    def wavelength(self) -> Floats:
        """Each channel's mean wavelength in Å, for a flat spectrum one frame long; NaN if dark."""
        own = wavelengths(self._recording)
        return np.where(own > 0, own, np.nan)

    @cached_property
    def _inspection(self) -> Inspection:
        return Inspection(self._recording)

    def plot(self) -> "Figure":
        """Draw the image against wavelength, with the beam, its window, the background's region
        and any stray beam. Counts without pixels are drawn as a spectrum.

        Returns:
            A new figure.
        """
        return self._inspection.figure()

    def to_dict(self) -> dict[str, Any]:
        """Return what the file says and what its image shows, as plain data for JSON."""
        return self._inspection.to_dict()

    @printable
    def __repr__(self) -> str:
        channels, pixels = self.counts.shape
        shape = f"{channels} channels" + f" × {pixels} pixels" * (pixels > 1)
        counts = f"{self.counts.sum():.4g} counts in {shape}"
        return f"<Run {self.name!r} on {self.instrument.name!r}: {counts}>"

    def _repr_html_(self) -> str:
        return run_summary(self).html()


def _exposure(value: float | None, name: str) -> float | None:
    try:
        if value is None or 0 < (value := float(value)) < math.inf:
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {value!r}. Give one positive number, or None.")


def run_summary(run: Run) -> Summary:
    return run._inspection.summary()  # noqa: SLF001 - the one way in for the rest of tofres
