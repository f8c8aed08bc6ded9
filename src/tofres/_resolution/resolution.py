"""The resolution of a list of points: what all methods produce and all consumers take."""

import math
import pickle
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tofres._base import limits
from tofres._base.constants import FWHM_PER_SIGMA, TOLERANCE
from tofres._base.display import Summary, axes_or_new
from tofres._base.errors import InputError, warn
from tofres._base.spelling import printable
from tofres._base.types import Floats, Ints
from tofres._base.unused import unused_message
from tofres._instrument.hardware import Hardware
from tofres._instrument.table import spectrum_of
from tofres._resolution.kernel_set import KernelSet
from tofres._resolution.kernels import GAUSSIAN_REACH
from tofres._resolution.smearing import checked_tolerance
from tofres._resolution.sources import (
    ONLY_FOR_WIDTHS,
    GivenWidths,
    Setting,
    Source,
    check_angle,
    check_method,
)
from tofres._sample.sample import Sample, in_states, weighted_slabs
from tofres._sample.slabs import checked_slabs
from tofres._sample.spin_states import UNPOLARISED

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Resolution:
    """The density of q at each of a list of points.

    Get one from `Instrument.resolution`, a measurement, `gaussian` or `uniform`. Indexing with a
    slice, a mask or a list of indices picks points. Its arrays are copies, and hold NaN (or −1
    for channels) where a file gave only a width.

    Example:
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> resolution = hermes.resolution(angle_deg=1.0)[[50, 100, 200]]
        >>> resolution.mean_q.round(4)
        array([0.037 , 0.0198, 0.0103])
        >>> (resolution.sigma_q / resolution.mean_q).round(3)
        array([0.076, 0.073, 0.071])
        >>> silicon = tofres.Sample.from_slabs([[0, 0, 0, 0], [0, 2.07, 0, 3]])
        >>> np.log10(resolution.smear(silicon)).round(2)
        array([-3.39, -2.19, -0.21])
    """

    def __init__(self, sources: Sequence[Source], rows: Ints) -> None:
        self._set = KernelSet(sources, rows)

    def __reduce__(self) -> tuple[Any, ...]:
        recipes = [replace(source) for source in self._set.sources]  # without their tables
        return _restored, (pickle.dumps((recipes, self._set.rows)),)

    @classmethod
    def gaussian(
        cls, q: ArrayLike, sigma_q: ArrayLike, *, cut_sigmas: float = GAUSSIAN_REACH
    ) -> "Resolution":
        """Gaussian kernels.

        Args:
            q: Their centres, in 1/Å.
            sigma_q: Their standard deviations, in 1/Å: one, or one each. 0 means no smearing.
            cut_sigmas: How many standard deviations they reach to either side.

        Returns:
            A kernel for each q.
        """
        if not 0.1 <= cut_sigmas <= 20:
            raise InputError(f"cut_sigmas is {cut_sigmas:g}. Give a number from 0.1 to 20.")
        return of_widths(GivenWidths(*checked_widths(q, sigma_q), reach=cut_sigmas))

    @classmethod
    def uniform(cls, q: ArrayLike, sigma_q: ArrayLike) -> "Resolution":
        """Boxcar kernels.

        Args:
            q: Their centres, in 1/Å.
            sigma_q: Their standard deviations, in 1/Å. The full width is √12 times that.

        Returns:
            A kernel for each q.
        """
        return of_widths(GivenWidths(*checked_widths(q, sigma_q), method="uniform"))

    def __len__(self) -> int:
        return len(self._set.rows)

    def __getitem__(self, points: int | slice | ArrayLike) -> "Resolution":
        rows = np.atleast_1d(self._set.rows[points])  # type: ignore[index]
        if not len(rows):
            raise InputError("The selection holds no points.")
        return self if np.array_equal(rows, self._set.rows) else Resolution(self._set.sources, rows)

    @property
    def method(self) -> str:
        """The method's name, "uniform", or several joined by "+" where the points differ."""
        return "+".join(dict.fromkeys(source.method for source in self._set.used_sources()))

    @property
    def channels(self) -> Ints:
        """The index of each point's channel, or of the first where several are merged."""
        return self._set.bins[:, 0].copy()

    @property
    def channels_merged(self) -> Ints:
        """How many channels each point sums."""
        return self._set.bins[:, 1] - self._set.bins[:, 0]

    @property
    def flux(self) -> Floats:
        """The count rate, up to one constant shared by all instruments with this spectrum."""
        return np.asarray(self._set.gather(source.flux for source in self._set.sources))

    @property
    def mean_wavelength(self) -> Floats:
        """The mean wavelength of each point's neutrons, in Å."""
        return np.asarray(self._set.gather(source.wavelengths[0] for source in self._set.sources))

    @property
    def sigma_wavelength(self) -> Floats:
        """The standard deviation of each point's wavelengths, in Å."""
        return np.asarray(self._set.gather(source.wavelengths[1] for source in self._set.sources))

    @property
    def mean_q(self) -> Floats:
        """The mean of each kernel, in 1/Å."""
        return self._set.moments()[0]

    @property
    def sigma_q(self) -> Floats:
        """The standard deviation of each kernel, in 1/Å."""
        return self._set.moments()[1]

    def pdf(self, i: int, q: ArrayLike) -> Floats:
        """The kernel of one point.

        Args:
            i: The point's index.
            q: Where to evaluate it, in 1/Å.

        Returns:
            The density at each q, in Å.
        """
        return self._set.nominal.kernels.pdf(range(len(self))[i], q)

    def cdf(self, i: int, q: ArrayLike) -> Floats:
        """The integral of one point's kernel.

        Args:
            i: The point's index.
            q: The upper limits, in 1/Å.

        Returns:
            The fraction of its neutrons that lie below each q.
        """
        return self._set.nominal.kernels.cdf(range(len(self))[i], q)

    def kernel_array(self, points: int = 101) -> Floats:
        """Each kernel on an even grid, as refnx takes them for `x_err`.

        Args:
            points: How many values of q each grid has.

        Returns:
            An array shaped (kernels, 2, points), with q in 1/Å and then the density in Å,
            normalised under Simpson's rule.
        """
        from scipy.integrate import simpson

        if not 5 <= points <= limits.ARRAY_VALUES // (2 * len(self)):
            raise InputError(
                f"Cannot tabulate a kernel on {points} points. Give 5 or more; 101 is usual."
            )
        kernels, rows = self._set.nominal.kernels, []
        for i in range(len(self)):
            low, high = kernels.quantiles(i, np.array([1e-7, 1 - 1e-7]))
            q = np.linspace(low, high, points)
            density = kernels.pdf(i, q)
            rows.append((q, density / simpson(density, x=q)))
        return np.array(rows)

    def using(self, method: str) -> "Resolution":
        """The same points under another method. Points known only by a width keep that.

        Args:
            method: "exact", "paper", "gaussian" or "central-limit".

        Returns:
            Their kernels by that method.
        """
        check_method(method)
        sources = [source.using(method) for source in self._set.sources]
        widths = [s for s in self._set.used_sources() if isinstance(s, GivenWidths)]
        if widths and method in ("exact", "paper"):
            used = (
                f"its {widths[0].method} widths are" if widths[0].sigma.any() else "no smearing is"
            )
            warn(
                f"This curve holds no '{method}' kernels, so {used} used instead. To get them, "
                "give --instrument and --angle (Measurement.with_kernels in Python)."
            )
        if all(new is old for new, old in zip(sources, self._set.sources, strict=True)):
            return self
        other = Resolution(sources, self._set.rows)
        if (other.flux <= 0).any():
            raise InputError(
                f"The '{method}' method sends no neutrons to {np.sum(other.flux <= 0)} of these "
                "points: it knows neither frame overlap nor opposed sweeps. Use 'exact', or narrow "
                "the wavelength range."
            )
        return other

    def smear(
        self,
        sample: Sample | Callable[[Floats], ArrayLike],
        *,
        polarisation: str | Sequence[str] = UNPOLARISED,
        angle_offset_deg: float = 0.0,
        waviness_sigma_deg: float = 0.0,
        tolerance: float = TOLERANCE,
    ) -> Floats:
        """Average a reflectivity over each kernel.

        Args:
            sample: A `Sample`, or any function from an array of q in 1/Å to reflectivities.
            polarisation: ORSO's code for the spin state, such as "pm" or "po", or several. By
                default the mean over the spins.
            angle_offset_deg: Adds to the grazing angle.
            waviness_sigma_deg: Adds in quadrature to the instrument's own waviness.
            tolerance: The relative error allowed at each point.

        Returns:
            The reflectivity that each point measures, with a row for each of several states.
        """
        operator = self._set.operator(angle_offset_deg, waviness_sigma_deg)
        if isinstance(sample, Sample):
            curve_of = partial(operator.last_or_new_curve, tolerance=checked_tolerance(tolerance))
            return in_states(weighted_slabs(sample), curve_of, polarisation)
        if polarisation != UNPOLARISED:
            warn(unused_message("polarisation", "a function of q gives only one reflectivity"))
        if not callable(sample):
            raise InputError("Give a Sample (see Sample.from_slabs) or a function of q to smear.")
        return operator.function(sample, checked_tolerance(tolerance))

    def smear_many(
        self,
        slabs: ArrayLike,
        *,
        angle_offset_deg: float = 0.0,
        waviness_sigma_deg: float = 0.0,
        tolerance: float = TOLERANCE,
    ) -> Floats:
        """Smear many stacks at once, on all cores.

        Args:
            slabs: An array shaped (stacks, rows, 4), with rows as for `Sample.from_slabs`.
            angle_offset_deg: Adds to the grazing angle.
            waviness_sigma_deg: Adds in quadrature to the instrument's own waviness.
            tolerance: The relative error allowed at each point.

        Returns:
            The reflectivities, shaped (stacks, points).
        """
        operator = self._set.operator(angle_offset_deg, waviness_sigma_deg)
        return operator.curves(checked_slabs(slabs, 3), checked_tolerance(tolerance))

    def plot(self, axes: "Axes | None" = None, *, points: Iterable[int] | None = None) -> "Axes":
        """Draw some kernels in units of their own sigma, and the matched Gaussian dotted.

        Args:
            axes: Where to draw. By default on a new figure.
            points: The kernels' indices. By default four, spread over the curve.

        Returns:
            The axes.
        """
        axes = axes_or_new(axes)
        if points is None:
            points = np.unique((np.array([0.1, 0.35, 0.6, 0.85]) * len(self)).astype(int))
        for i in points:
            mean, sigma = self.mean_q[i], max(self.sigma_q[i], 1e-9 * self.mean_q[i])
            x = np.linspace(-4, 4, 400)
            label = f"q = {mean:.4g} 1/Å, σ/q = {sigma / mean:.2%}"
            axes.plot(x, sigma * self.pdf(i, mean + sigma * x), label=label)
        axes.plot(x, np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi), "k:", label="matched Gaussian")
        axes.set(xlabel="(q − mean) / σ", ylabel="density × σ")
        axes.set_ylim(0, 1.45 * axes.get_ylim()[1])
        axes.legend(fontsize="small", loc="upper right")
        return axes

    @printable
    def __repr__(self) -> str:
        return (
            f"<Resolution, {self.method}: {len(self)} points, "
            f"q from {self.mean_q.min():.4g} to {self.mean_q.max():.4g} 1/Å>"
        )

    def _repr_html_(self) -> str:
        shown = np.unique(np.linspace(0, len(self) - 1, 6).astype(int))
        rows = [(i, f"{self.mean_q[i]:.5g}", f"{self.sigma_q[i]:.3g}") for i in shown]
        title = f"{self.method} resolution, {len(self)} points"
        return Summary(title, rows, ("point", "mean q (1/Å)", "sigma q (1/Å)")).html()


def kernel_set(resolution: Resolution) -> KernelSet:
    return resolution._set  # noqa: SLF001 - the one way in for the rest of tofres


@lru_cache(maxsize=8)
def _restored(recipe: bytes) -> Resolution:
    """A worker that is sent one resolution many times builds its kernels once."""
    return Resolution(*pickle.loads(recipe))


def checked_widths(q: ArrayLike, sigma_q: ArrayLike) -> tuple[Floats, Floats]:
    try:
        centre = np.array(q, dtype=float, ndmin=1)
        sigma = np.broadcast_to(np.asarray(sigma_q, dtype=float), centre.shape).copy()
    except (TypeError, ValueError):
        raise InputError("q and sigma_q must be lists of numbers of one length.") from None
    if centre.ndim != 1 or not 0 < len(centre) <= limits.CHANNELS:
        raise InputError(f"q must be one list of 1 to {limits.CHANNELS} numbers.")
    if not ((abs(centre) < 1e3) & (sigma >= 0) & (sigma < 1e3)).all():
        raise InputError("q and sigma_q must be below 1000/Å, and no sigma_q negative.")
    return centre, sigma


def of_widths(widths: GivenWidths) -> Resolution:
    return Resolution([widths], np.arange(len(widths)))


def with_relative_fwhm(resolution: Resolution, fwhm: float) -> Resolution:
    """Gaussians at the same q, whose FWHM is this share of it."""
    kernels, sources = kernel_set(resolution), []
    for source in kernels.sources:
        if not isinstance(source, GivenWidths):
            raise InputError(ONLY_FOR_WIDTHS)
        sigma = abs(source.q) * fwhm / FWHM_PER_SIGMA
        sources.append(GivenWidths(source.q, sigma, angle_deg=source.angle_deg))
    return Resolution(sources, kernels.rows)


def with_shifts(resolution: Resolution, q_offset: float, width: float) -> Resolution:
    """Given widths, moved in q and scaled."""
    kernels = kernel_set(resolution)
    sources = [
        replace(one, q=one.q + q_offset, sigma=one.sigma * width)
        if isinstance(one, GivenWidths)
        else one
        for one in kernels.sources
    ]
    return Resolution(sources, kernels.rows) if q_offset or width != 1 else resolution


def concatenate(parts: Sequence[Resolution]) -> Resolution:
    """The points of several resolutions, one after another."""
    if len(parts) == 1:
        return parts[0]
    sets = [kernel_set(part) for part in parts]
    sizes = [sum(len(source) for source in one.sources) for one in sets]
    rows = [one.rows + first for one, first in zip(sets, np.cumsum([0, *sizes]), strict=False)]
    return Resolution([source for one in sets for source in one.sources], np.concatenate(rows))


def of_instrument(
    instrument: Hardware, angle_deg: float, method: str, bins: int | ArrayLike
) -> Resolution:
    """The resolution of those bins that receive neutrons."""
    check_method(method)
    check_angle(angle_deg)
    return of_setting(Setting(instrument, float(angle_deg), checked_bins(instrument, bins), method))


def of_setting(setting: Setting) -> Resolution:
    """Its points that receive neutrons."""
    instrument = setting.instrument
    lit = np.flatnonzero(np.diff(setting.nominal.starts))
    if not len(lit):
        shortest, longest = spectrum_of(instrument).support()
        raise InputError(
            f"The chopper of '{instrument.name}' never transmits: no neutron between "
            f"{shortest:g} and {longest:g} Å reaches a channel. Check the disks' windows_deg and "
            "phase_offset_deg, the channels and the spectrum."
        )
    return Resolution([setting], lit)


def cached_resolution(
    instrument: Hardware, angle_deg: float, method: str, bins: Ints
) -> Resolution:
    """As `of_instrument`, but a series of runs at one setting gets one and the same object."""
    return _cached_resolution(
        instrument, float(angle_deg), method, checked_bins(instrument, bins).tobytes()
    )


@lru_cache(maxsize=8)
def _cached_resolution(
    instrument: Hardware, angle_deg: float, method: str, bins: bytes
) -> Resolution:
    return of_instrument(
        instrument, angle_deg, method, np.frombuffer(bins, np.int64).reshape(-1, 2)
    )


def checked_bins(instrument: Hardware, bins: int | ArrayLike) -> Ints:
    count = len(instrument.channel_edges_deg) - 1
    given = np.asarray(bins)
    if given.dtype.kind in "iu" and given.ndim == 0 and given > 0:
        first = np.arange(0, count, int(given))
        return np.column_stack([first, np.minimum(first + int(given), count)])
    if given.dtype.kind in "iu" and given.ndim == 2 and given.shape[1] == 2 and len(given):
        first, stop = given.T
        if ((first >= 0) & (first < stop) & (stop <= count)).all():
            return given.astype(np.int64)
    raise InputError(
        "bins must be a whole number of channels to merge, or rows of (first channel, one past "
        f"the last) within 0 to {count}."
    )
