"""What one run's file says and its image shows, without a direct beam to compare it with."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tofres._base.display import Summary, literal, new_figure
from tofres._base.errors import InputError, collected
from tofres._base.types import Floats
from tofres._measurement.picture import draw_pictures
from tofres._reduction.ridge import Image, image_as_set, wavelengths
from tofres._reduction.sighting import Counted, Sighting, plain_picture
from tofres._runs.recording import Recording
from tofres._sample.spin_states import UNPOLARISED

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Inspection:
    run: Recording

    @cached_property
    def _image(self) -> Image | None:
        run = self.run
        if run.camera is None or not wavelengths(run).any():
            return None
        return image_as_set(run, run.camera)

    @cached_property
    def _counted(self) -> Counted | None:
        """The beam's own profile stands in for that of a direct beam."""
        if (image := self._image) is None or not image.peaks():
            return None
        sighting = Sighting.of(image, image.find())
        with collected():  # their advice is to look at this very picture
            shape = sighting.as_direct_beam()[0]
            return sighting.by_profile(shape) or sighting.in_a_box(background=True)

    def figure(self) -> "Figure":
        name = self.run.path.name + " (simulated)" * self.run.simulated
        if (image := self._image) is None:
            return self._spectrum(name)
        pictures = [plain_picture(image, name, 0, len(image.pixels) - 1)]
        if counted := self._counted:
            marked = counted.sighting.marked(pictures[0], counted.window, counted.background)
            pictures = [marked, counted.picture("round its beam")]
        figure = new_figure(6.0 * len(pictures), 4.2)
        draw_pictures(figure, pictures)
        return figure

    def _spectrum(self, name: str) -> "Figure":
        wavelength, figure = wavelengths(self.run), new_figure()
        if not (lit := wavelength > 0).any():
            raise InputError(
                f"{self.run.path}: its chopper never transmits. Check the disks' phases."
            )
        axes = figure.add_subplot()
        for label, counts in (
            ("counts", self.run.counts[:, 0]),
            ("background", self.run.background),
        ):
            if counts is not None:
                axes.plot(wavelength[lit], counts[lit], ".", ms=3, label=label)
        axes.set(yscale="symlog", xlabel="wavelength (Å)", ylabel="counts", title=literal(name))
        axes.legend()
        return figure

    def to_dict(self) -> dict[str, Any]:
        run, counted = self.run, self._counted
        lit: Floats = wavelengths(run)[wavelengths(run) > 0]
        return {
            "file": run.path.name,
            "title": run.title,
            "facility": run.facility,
            "started": run.started and run.started.isoformat(),
            "simulated": run.simulated,
            "counts": float(run.counts.sum()),
            "channels": run.counts.shape[0],
            "pixels": run.counts.shape[1],
            "wavelength_range": [float(lit.min()), float(lit.max())] if len(lit) else None,
            "monitor": run.monitor,
            "time_s": run.time_s,
            "mode": run.mode,
            "polarisation": run.polarisation,
            "angle_deg": run.motors.grazing_deg if run.motors else run.angle_deg,
            "deflection_deg": run.motors and run.motors.deflection_deg,
            "readings": {
                what: {"value": own.value, "unit": own.unit} for what, own in run.readings.items()
            },
            "beam": counted and _beam(counted),
            "notes": list(run.notes),
            "instrument": run.instrument.to_dict(),
        }

    def summary(self) -> Summary:
        return Summary(self.run.path.name, [row for row in self._rows() if row[1]])

    def _rows(self) -> Iterator[tuple[str, object]]:
        run, about, instrument = self.run, self.to_dict(), self.run.instrument
        yield "instrument", instrument.name + f" at {run.facility}" * bool(run.facility)
        yield "title", run.title + "simulated" * run.simulated
        yield "started", about["started"]
        yield "counts", f"{about['counts']:.0f} in {about['channels']} channels"
        yield (
            "wavelengths",
            (span := about["wavelength_range"]) and "{:.2f} to {:.2f} Å".format(*span),
        )
        yield "monitor", run.monitor and f"{run.monitor:.10g}"
        yield "time", run.time_s and f"{run.time_s:g} s"
        yield "mode", run.mode
        yield "spin state", run.polarisation != UNPOLARISED and run.polarisation
        yield (
            "grazing angle",
            about["angle_deg"] is not None and f"{about['angle_deg']:z.3f}°, as set",
        )
        yield "detector's angle", run.motors and f"{run.motors.deflection_deg:z.3f}°"
        yield "chopper", f"{instrument.frequency_hz:.6g} Hz"
        for disk in instrument.disks:
            windows = ", ".join(f"{opens:g} to {closes:g}°" for opens, closes in disk.windows_deg)
            yield "disk", f"at {disk.position_mm:g} mm, open {windows}"
        for slit in instrument.slits:
            yield "slit", f"at {slit.position_mm:g} mm, gap {slit.gap_mm:g} mm"
        yield (
            "sample",
            f"at {instrument.sample.position_mm:g} mm, {instrument.scattering_plane} plane",
        )
        pixels = run.camera and f", {about['pixels']} pixels of {abs(run.camera.pitch_mm):g} mm"
        yield "detector", f"at {instrument.detector.position_mm:g} mm{pixels or ''}"
        for what, (value, _, unit) in run.readings.items():
            yield what.removeprefix("the "), f"{value:.7g}{' ' * (unit != '°')}{unit}"
        if counted := self._counted:
            yield "beam", "at pixel {pixel:.2f}, sigma {sigma:.2f}".format(**about["beam"])
            yield "counted with", counted.account
        yield "beam", run.camera and not counted and "none stands out from the background"
        yield from (("note", note) for note in run.notes)


def _beam(counted: Counted) -> dict[str, Any]:
    sighting = counted.sighting
    return {
        "pixel": sighting.ridge.centre,
        "sigma": sighting.ridge.sigma,
        "counts": float(counted.beam.net[sighting.image.used].sum()),
        "window": list(counted.window),
        "background": [list(span) for span in counted.background],
        "strays": [{"pixel": one.pixel, "share": one.share} for one in sighting.strays],
        "bad_pixels": np.flatnonzero(sighting.bad).tolist(),
    }
