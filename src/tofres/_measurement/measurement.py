"""A reflectivity curve with the kernel of every point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.display import Q_LABEL, axes_or_new, html_table, literal
from tofres._base.errors import InputError
from tofres._base.spelling import printable
from tofres._base.types import Floats, PathLike
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._resolution.resolution import Resolution, concatenate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Counts:
    """What each point was made of: R = (reflected − background) / (normalisation · direct)."""

    reflected: Floats  # as counted, nothing subtracted
    background: Floats  # the estimate of the background among them
    background_variance: Floats  # what the background and its estimate add to the variance
    direct: Floats  # above its own background
    direct_variance: Floats
    normalisation: Floats

    def columns(self) -> list[Floats]:
        return [getattr(self, column.name) for column in fields(self)]


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """Points in ascending q. Get one from `reduce`, `load`, `simulate` or `from_arrays`.

    Indexing with a slice or a mask picks points. `notes` tells what was chosen automatically or
    left out, and `provenance` holds the same for programs. `polarisation` is ORSO's code for the
    spin state, such as "unpolarized", "po" or "pm", and `probe` is "neutron" or "x-ray".
    """

    reflectivity: Floats
    sigma_reflectivity: Floats  # 0 where the file gave no error bar
    _resolution: Resolution
    counts: Counts | None = None
    name: str = "measurement"
    notes: tuple[str, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)
    _doubt: str | None = None  # why the widths cannot be used
    _raw_files: tuple[Path, ...] = ()  # never to be written over
    _file: Path | None = None
    polarisation: str = "unpolarized"
    probe: str = "neutron"

    @classmethod
    def from_arrays(
        cls,
        reflectivity: ArrayLike,
        sigma_reflectivity: ArrayLike,
        resolution: Resolution,
        *,
        name: str = "measurement",
    ) -> "Measurement":
        """A measurement with one value and one standard deviation for each of the kernels."""
        values, sigma = (np.array(x, dtype=float) for x in (reflectivity, sigma_reflectivity))
        if not values.shape == sigma.shape == (len(resolution),):
            raise InputError(f"Give {len(resolution)} values and error bars, one for each kernel.")
        if not (np.isfinite(values) & np.isfinite(sigma) & (sigma >= 0)).all():
            raise InputError("Reflectivities and error bars must be finite, and no error negative.")
        return cls(values, sigma, resolution, name=name)[:]

    @property
    def q(self) -> Floats:
        """The mean q of each point's kernel, in 1/Å."""
        return self._resolution.mean_q

    @property
    def resolution(self) -> Resolution:
        if self._doubt:
            raise InputError(self._doubt)
        return self._resolution

    def __len__(self) -> int:
        return len(self.reflectivity)

    def __getitem__(self, points: slice | ArrayLike) -> "Measurement":
        chosen = np.atleast_1d(np.arange(len(self))[points])  # type: ignore[index]
        chosen = chosen[np.argsort(self.q[chosen], kind="stable")]
        return replace(
            self,
            reflectivity=self.reflectivity[chosen],
            sigma_reflectivity=self.sigma_reflectivity[chosen],
            _resolution=self._resolution[chosen],
            counts=self.counts and Counts(*(column[chosen] for column in self.counts.columns())),
        )

    def with_kernels(self, instrument: Instrument | PathLike, angle_deg: float) -> "Measurement":
        """This curve with exact kernels, its channels recovered from its q values."""
        from tofres._measurement.attach import attach

        return attach(self, as_instrument(instrument), angle_deg)

    def save(self, path: PathLike) -> None:
        """Write an ORSO file with the kernels and counts: text if it ends in .ort, or HDF5 .orb."""
        from tofres._measurement.orso_writer import write_orso

        write_orso(self, path)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the points with their error bars."""
        axes = axes_or_new(axes)
        label = literal(self.name)
        axes.errorbar(
            self.q, self.reflectivity, self.sigma_reflectivity, fmt=".", ms=3, lw=0.7, label=label
        )
        axes.set(yscale="log", xlabel=Q_LABEL, ylabel="reflectivity")
        axes.legend()
        return axes

    def _facts(self) -> list[tuple[str, str]]:
        kind = self._resolution.method if self._resolution.sigma_q.any() else "none"
        return [
            ("points", str(len(self))),
            ("q", f"{self.q[0]:.4g} to {self.q[-1]:.4g} 1/Å"),
            ("resolution", "sigma or FWHM?" if self._doubt else kind),
            ("counts", "kept" if self.counts else "unknown"),
            *[("polarisation", self.polarisation)] * (self.polarisation != "unpolarized"),
            *[("probe", self.probe)] * (self.probe != "neutron"),
        ]

    @printable
    def __repr__(self) -> str:
        return f"<Measurement {self.name!r}: {', '.join(' '.join(fact) for fact in self._facts())}>"

    def _repr_html_(self) -> str:
        return html_table(self.name, [*self._facts(), *(("note", note) for note in self.notes)])


def scaled(measurement: Measurement, factor: float) -> Measurement:
    counts = measurement.counts
    return replace(
        measurement,
        reflectivity=factor * measurement.reflectivity,
        sigma_reflectivity=factor * measurement.sigma_reflectivity,
        counts=counts and replace(counts, normalisation=counts.normalisation / factor),
    )


def merged(parts: Sequence[Measurement]) -> Measurement:
    """All the points of several measurements, each keeping its own kernel."""
    for what, kinds in (
        ("spin states", [part.polarisation for part in parts]),
        ("probes", [part.probe for part in parts]),
    ):
        if len(set(kinds)) > 1:
            each = ", ".join(f"{p.name} is {kind}" for p, kind in zip(parts, kinds, strict=True))
            raise InputError(
                f"Different {what} cannot make one curve: {each}. Keep each in a file of its own, "
                "and fit the files together."
            )
    counts = [part.counts.columns() for part in parts if part.counts]
    return Measurement(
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
        _raw_files=tuple(file for part in parts for file in part._raw_files),
        polarisation=parts[0].polarisation,
        probe=parts[0].probe,
    )[:]
