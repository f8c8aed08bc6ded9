"""A reflectivity curve with the kernel of every point."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.display import Q_LABEL, STATE_COLOURS, Summary, axes_or_new, literal, new_figure
from tofres._base.errors import InputError, warn
from tofres._base.files import PathLike
from tofres._base.several import for_each, listed
from tofres._base.spelling import printable
from tofres._base.types import Floats
from tofres._measurement.attach import attach
from tofres._measurement.orso_writer import write_orso
from tofres._measurement.parts import parts_of, step_in_widths
from tofres._measurement.picture import draw_pictures, pictures_figure
from tofres._measurement.points import (
    NOT_A_REFLECTIVITY,
    Counts,
    Origin,
    Points,
    is_only_counts,
    leakage_of,
    origin,
    sorted_by_q,
    stitches_of,
    with_origin,
)
from tofres._measurement.states import (
    described,
    devices_of,
    with_devices,
)
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._resolution.resolution import Resolution, concatenate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Measurement(Points):
    """Points in ascending q. Get one from `reduce`, `load`, `Simulation.reduce` or `from_arrays`.

    Indexing with a slice or a mask picks points.

    Attributes:
        reflectivity: The value at each point.
        sigma_reflectivity: Its standard deviation; 0 where the file gave no error bar.
        counts: What the points were made of, if that is known.
        name: What plots and reports call it.
        notes: What was chosen automatically or left out.
        provenance: The same for programs, with the files and options.
        polarisation: ORSO's code for the spin state, such as "unpolarized", "po" or "pm".
        probe: "neutron" or "x-ray".

    Example:
        >>> widths = tofres.Resolution.gaussian([0.02, 0.04, 0.08], [4e-4, 8e-4, 16e-4])
        >>> curve = tofres.Measurement.from_arrays([6e-3, 3e-4, 2e-5], [1e-4, 1e-5, 1e-6], widths)
        >>> curve[curve.q > 0.03].reflectivity.tolist()
        [0.0003, 2e-05]
        >>> curve.save("curve.ort")
    """

    @classmethod
    def from_arrays(
        cls,
        reflectivity: ArrayLike,
        sigma_reflectivity: ArrayLike,
        resolution: Resolution,
        *,
        name: str = "measurement",
    ) -> "Measurement":
        """Build a measurement without a file.

        Args:
            reflectivity: One value for each kernel.
            sigma_reflectivity: One standard deviation for each.
            resolution: The kernels, which also give the q.
            name: What plots and reports call it.

        Returns:
            The points, sorted by q.
        """
        values, sigma = (np.array(x, dtype=float) for x in (reflectivity, sigma_reflectivity))
        if not values.shape == sigma.shape == (len(resolution),):
            raise InputError(f"Give {len(resolution)} values and error bars, one for each kernel.")
        if not (np.isfinite(values) & np.isfinite(sigma) & (sigma >= 0)).all():
            raise InputError("Reflectivities and error bars must be finite, and no error negative.")
        return sorted_by_q(cls(values, sigma, resolution, name=name))

    def with_kernels(
        self,
        instrument: Instrument | PathLike | Sequence[Instrument | PathLike],
        angle_deg: float | Sequence[float],
    ) -> "Measurement":
        """Give a reduced curve its exact kernels, with its channels recovered from its q.

        A curve that was joined from several angles needs them all. Its parts are told apart where
        its file lists them one after another, or where its dq/q steps.

        Args:
            instrument: An `Instrument` with a spectrum, its file, a raw run or a preset: one, or
                one for each angle.
            angle_deg: The grazing angle in degrees, negative for a beam from below; or several.

        Returns:
            A copy, whose `notes` say how the channels were found.
        """
        angles, own = [float(a) for a in listed(angle_deg)], with_origin(self, width_error=None)
        each = zip(angles, for_each(instrument, len(angles), "instruments"), strict=True)
        settings, widths = sorted(each, key=lambda one: abs(one[0])), own.resolution.sigma_q
        parts, found, notes = parts_of(own, widths, angles), [], list(self.notes)
        for part, (angle, own_instrument) in zip(parts, settings, strict=True):
            resolution, note = attach(own[part], as_instrument(own_instrument), angle)
            found.append(resolution)
            notes.append(note)
        if len(parts) == 1 and "not whole" in notes[-1] and (step := step_in_widths(own, widths)):
            warn(
                f"{self.name}: its dq/q steps at q = {step:.4g}, as if two angles were joined "
                f"there. If so, give --angle for each, or the kernels beyond it are wrong."
            )
        resolution = concatenate(found)[np.argsort(np.concatenate(parts))]
        return sorted_by_q(replace(own, _resolution=resolution, notes=tuple(notes)))

    def plot_images(self) -> "Figure":
        """Draw the detector's images with each beam, its window and its background's region.

        Returns:
            A new figure.
        """
        if not (pictures := origin(self).pictures):
            raise InputError(f"{self.name} was not reduced from detector images, so it has none.")
        return pictures_figure(pictures)

    def save(self, path: PathLike) -> None:
        """Write an ORSO file with the kernels and counts.

        Args:
            path: Ends in .ort for text, or in .orb for HDF5.
        """
        write_orso([self], path)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the points with their error bars.

        Args:
            axes: Where to draw. By default on a new figure.

        Returns:
            The axes.
        """
        axes = axes_or_new(axes)
        label, colour = literal(described(self)), STATE_COLOURS.get(self.polarisation)
        axes.errorbar(
            self.q,
            self.reflectivity,
            self.sigma_reflectivity,
            fmt=".",
            ms=3,
            lw=0.7,
            label=label,
            color=colour,
        )
        axes.set(
            yscale="log",
            xlabel=Q_LABEL,
            ylabel=NOT_A_REFLECTIVITY if is_only_counts(self) else "reflectivity",
        )
        axes.legend()
        return axes

    @printable
    def __repr__(self) -> str:
        return f"<Measurement {self.name!r}: {', '.join(map(' '.join, facts(self)))}>"

    def _repr_html_(self) -> str:
        return Summary(self.name, [*facts(self), *(("note", note) for note in self.notes)]).html()


def checked_list(given: object) -> list[Measurement]:
    every: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(one, Measurement) for one in every):
        raise InputError("Give a list of Measurements, from tofres.reduce or tofres.load.")
    if not every:
        raise InputError("There are no measurements.")
    return every


def save_all(measurements: Sequence[Measurement], path: PathLike) -> None:
    """Write several measurements, such as spin states, as the data sets of one ORSO file.

    Args:
        measurements: The curves, in the order in which `load_all` is to return them.
        path: Ends in .ort for text, or in .orb for HDF5.

    Example:
        >>> runs = [tofres.simulate("hermes-mr", tofres.Model.load("examples/film.toml"), 1.0)] * 2
        >>> tofres.save_all([run.reduce() for run in runs], "both.ort")
        >>> len(tofres.load_all("both.ort"))
        2
    """
    write_orso(checked_list(measurements), path)


def reduction_figure(measurements: Sequence[Measurement]) -> "Figure":
    """The curves, over the images that they came from."""
    if pictures := [picture for one in measurements for picture in origin(one).pictures]:
        rows = -(-len(pictures) // 2)
        figure = new_figure(12.0, 3.6 * (rows + 1))
        top, below = figure.subfigures(2, squeeze=False, height_ratios=[1, rows]).ravel()
        axes = top.add_subplot()
        draw_pictures(below, pictures)
    else:
        axes = (figure := new_figure()).add_subplot()
    for one in measurements:
        one.plot(axes)
    return figure


def facts(measurement: Measurement) -> list[tuple[str, str]]:
    if origin(measurement).width_error:
        kind = "sigma or FWHM?"
    else:
        kind = measurement.resolution.method if measurement.resolution.sigma_q.any() else "none"
    return [
        ("points", str(len(measurement))),
        ("q", f"{measurement.q[0]:.4g} to {measurement.q[-1]:.4g} 1/Å"),
        ("resolution", kind),
        ("counts", "kept" if measurement.counts else "unknown"),
        *[("polarisation", measurement.polarisation)] * (measurement.polarisation != "unpolarized"),
        *[("probe", measurement.probe)] * (measurement.probe != "neutron"),
    ]


def within(
    measurement: Measurement, q_range: tuple[float, float] | None, source: str
) -> Measurement:
    if q_range is None:
        return measurement
    low, high = q_range
    inside = (measurement.q >= low) & (measurement.q <= high)
    if not inside.any():
        raise InputError(f"{source} has no point from q = {low:g} to {high:g}.")
    return measurement[inside]


def scaled(measurement: Measurement, factor: float, relative_error: float = 0.0) -> Measurement:
    counts, (part, error) = measurement.counts, stitches_of(measurement).T
    return replace(
        measurement,
        reflectivity=factor * measurement.reflectivity,
        sigma_reflectivity=factor * measurement.sigma_reflectivity,
        counts=counts and replace(counts, normalisation=counts.normalisation / factor),
        _stitches=np.column_stack([part, np.hypot(error, relative_error)]),
    )


def _joined_leakage(parts: Sequence[Measurement]) -> Floats | None:
    if all(leakage_of(part) is None for part in parts):
        return None
    filled = (with_devices(part, devices_of(part)) for part in parts)
    return np.vstack([np.asarray(leakage_of(part)) for part in filled])


def merged(parts: Sequence[Measurement]) -> Measurement:
    """All the points of several measurements, each keeping its own kernel."""
    for what, kinds in (
        ("spin states", [part.polarisation for part in parts]),
        ("probes", [part.probe for part in parts]),
        ("quantities", ["counts" if is_only_counts(part) else "a reflectivity" for part in parts]),
    ):
        if len(set(kinds)) > 1:
            each = ", ".join(f"{p.name} is {kind}" for p, kind in zip(parts, kinds, strict=True))
            raise InputError(
                f"Different {what} cannot make one curve: {each}. Keep each in a file of its own, "
                "and fit the files together."
            )
    counts = [part.counts.columns() for part in parts if part.counts]
    stitches = [stitches_of(part) for part in parts]
    firsts = np.cumsum([0, *(own[:, 0].max() + 1 for own in stitches)])
    whole = Measurement(
        np.concatenate([part.reflectivity for part in parts]),
        np.concatenate([part.sigma_reflectivity for part in parts]),
        concatenate([part.resolution for part in parts]),
        Counts(*map(np.concatenate, zip(*counts, strict=True)))
        if len(counts) == len(parts)
        else None,
        name=" + ".join(dict.fromkeys(part.name for part in parts)),
        notes=tuple(note for part in parts for note in part.notes),
        provenance={
            **parts[0].provenance,
            "runs": [run for part in parts for run in part.provenance.get("runs", [])],
        },
        _origin=Origin(
            tuple(file for part in parts for file in origin(part).raw_files),
            pictures=tuple(one for part in parts for one in origin(part).pictures),
        ),
        polarisation=parts[0].polarisation,
        probe=parts[0].probe,
        _leakage=_joined_leakage(parts),
        _stitches=np.vstack(
            [own + np.array([n, 0]) for own, n in zip(stitches, firsts, strict=False)]
        ),
    )
    return sorted_by_q(whole)
