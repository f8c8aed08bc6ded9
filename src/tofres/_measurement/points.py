"""The points of a measurement: their values, kernels and counts, and where they came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._measurement.picture import Picture
from tofres._measurement.waviness import measured_wavinesses
from tofres._resolution.resolution import Resolution

NOT_A_REFLECTIVITY = "counts, not a reflectivity"


@dataclass(frozen=True, eq=False)
class Counts:
    """What each point was made of: R = (reflected − background) / (normalisation · direct).

    Attributes:
        reflected: As counted, with nothing subtracted.
        background: The estimate of the background among those.
        background_variance: What the background and its estimate add to the variance.
        direct: The direct beam's counts, above its own background.
        direct_variance: Their variance.
        normalisation: The reflected counts expected for each direct count, if R were 1.
    """

    reflected: Floats  # as counted, nothing subtracted
    background: Floats  # the estimate of the background among them
    background_variance: Floats  # what the background and its estimate add to the variance
    direct: Floats  # above its own background
    direct_variance: Floats
    normalisation: Floats

    def columns(self) -> list[Floats]:
        return [getattr(self, column.name) for column in fields(self)]


class Origin(NamedTuple):
    """The files behind a measurement, and what they left open."""

    raw_files: tuple[Path, ...] = ()  # never to be written over
    file: Path | None = None  # that it was loaded from
    width_error: str | None = None  # why its widths cannot be used
    pictures: tuple[Picture, ...] = ()  # of each run's image, and then of its direct beam's

    @property
    def files(self) -> list[Path]:
        return [*self.raw_files, *([self.file] if self.file else [])]


@dataclass(frozen=True, eq=False, repr=False)
class Points:
    """The data of `tofres.Measurement`, without the methods that need its file or an instrument."""

    reflectivity: Floats
    sigma_reflectivity: Floats  # 0 where the file gave no error bar
    _resolution: Resolution
    counts: Counts | None = None
    name: str = "measurement"
    notes: tuple[str, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)
    polarisation: str = "unpolarized"
    probe: str = "neutron"
    _origin: Origin = field(default_factory=Origin)
    # Where angles were joined, a row for each point: its part's number, and the relative error of
    # that part's scale
    _stitches: Floats | None = None
    # For an uncorrected spin state, a row for each point: its `Devices`
    _leakage: Floats | None = None

    @property
    def q(self) -> Floats:
        """The mean q of each point's kernel, in 1/Å."""
        return self._resolution.mean_q

    @property
    def resolution(self) -> Resolution:
        """The kernel of each point."""
        if self._origin.width_error:
            raise InputError(self._origin.width_error)
        return self._resolution

    @property
    def waviness_sigma_deg(self) -> float | None:
        """As the beams' widths give it, or None. Of several runs, the one that gives it best."""
        found = measured_wavinesses(self.provenance).values()
        return min(found, key=lambda one: one.error_deg).sigma_deg if found else None

    def __len__(self) -> int:
        return len(self.reflectivity)

    def __getitem__(self, points: slice | ArrayLike) -> Self:
        chosen = np.atleast_1d(np.arange(len(self))[points])  # type: ignore[index]
        chosen = chosen[np.argsort(self.q[chosen], kind="stable")]
        return replace(
            self,
            reflectivity=self.reflectivity[chosen],
            sigma_reflectivity=self.sigma_reflectivity[chosen],
            _resolution=self._resolution[chosen],
            counts=self.counts and Counts(*(column[chosen] for column in self.counts.columns())),
            _stitches=None if self._stitches is None else self._stitches[chosen],
            _leakage=None if self._leakage is None else self._leakage[chosen],
        )


AnyPoints = TypeVar("AnyPoints", bound=Points)


def origin(points: Points) -> Origin:
    return points._origin  # noqa: SLF001 - the one way in for the rest of tofres


def is_only_counts(points: Points) -> bool:
    """Whether it was reduced without a direct beam."""
    return bool(points.provenance.get("quantity") == NOT_A_REFLECTIVITY)


def stitches_of(points: Points) -> Floats:
    own = points._stitches  # noqa: SLF001 - as above
    return np.zeros((len(points), 2)) if own is None else own


def leakage_of(points: Points) -> Floats | None:
    return points._leakage  # noqa: SLF001 - as above


def with_origin(points: AnyPoints, **changes: Any) -> AnyPoints:
    return replace(points, _origin=origin(points)._replace(**changes))


def sorted_by_q(points: AnyPoints) -> AnyPoints:
    """Any selection of points comes out in ascending q, and so does that of all."""
    return points[:]
