"""Exact kernels for any refnx `Structure`. Install with the `refnx` extra."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from refnx.analysis import Parameters, possibly_create_parameter
from refnx.dataset import ReflectDataset

from tofres._base.constants import FWHM_PER_SIGMA
from tofres._base.errors import InputError, warn
from tofres._base.spelling import printable
from tofres._base.types import Floats, Ints
from tofres._measurement.measurement import Measurement
from tofres._resolution.resolution import kernel_set
from tofres._resolution.smearing import Operator
from tofres._sample.sample import Sample
from tofres.adapters._shared import HostParameter, Refused, error_bars

__all__ = ["ExactModel", "dataset"]

_SAME = 1e-6  # relative; what survives single precision, or a text file of seven digits
_SAME_WIDTH = 0.01  # relative; files round widths more coarsely than q
_MAGNETIC_SLD = 5  # its column in refnx's slabs


class _Dataset(ReflectDataset):  # type: ignore[misc]
    def synthesise(self, random_state: Any = None) -> Any:
        """The unmasked points with new noise. refnx's own pairs them with other points' values."""
        return ReflectDataset(self.data).synthesise(random_state)


def dataset(measurement: Measurement) -> Any:
    """The measurement as a `ReflectDataset`.

    As in `tofres.fit`, points without an error bar are masked, and if none has one, 5 % is assumed.

    Args:
        measurement: The curve.

    Returns:
        A refnx `ReflectDataset`, whose `x_err` is each kernel's sigma as a Gaussian's FWHM, in 1/Å.

    Example:
        >>> from tofres.adapters.refnx import dataset
        >>> widths = tofres.Resolution.gaussian([0.02, 0.04], 0.001)
        >>> curve = tofres.Measurement.from_arrays([6e-3, 3e-4], [1e-4, 1e-5], widths)
        >>> dataset(curve).x_err.round(5)
        array([0.00235, 0.00235])
    """
    sigma, fwhm = error_bars(measurement), measurement.resolution.sigma_q * FWHM_PER_SIGMA
    data = _Dataset((measurement.q, measurement.reflectivity, sigma, fwhm))
    data.name = measurement.name
    if not sigma.all():
        data.mask = sigma > 0
    return data


class ExactModel:
    """Takes the place of refnx's `ReflectModel`, smearing through a measurement's kernels.

    At the measurement's own q, or any selection of them, it gives the smeared curve. Elsewhere
    there is no kernel; ``structure.reflectivity(q)`` gives the bare one. The arguments from `scale`
    to `waviness_sigma_deg` are numbers or refnx parameters, and become attributes.

    Args:
        structure: Any refnx `Structure` that is not magnetic.
        measurement: The curve whose kernels are used.
        scale: Multiplies the reflectivity.
        bkg: A constant reflectivity that is added after that.
        q_offset: Moves every kernel, in 1/Å.
        angle_offset_deg: Adds to the grazing angle.
        waviness_sigma_deg: Adds in quadrature to the instrument's own waviness.
        name: The name of its parameters' group.
        **options: The other keywords of `ReflectModel`. Each is taken, or refused with its reason.

    Example:
        >>> from refnx.analysis import Objective
        >>> from refnx.reflect import SLD
        >>> from tofres.adapters.refnx import ExactModel, dataset
        >>> film = tofres.Model.load("examples/film.toml")
        >>> curve = tofres.simulate("hermes-lr", film, angle_deg=1.0).reduce()
        >>> structure = SLD(0)(0, 0) | SLD(4.0)(200, 5) | SLD(2.074)(0, 3)
        >>> objective = Objective(ExactModel(structure, curve), dataset(curve))
        >>> round(objective.chisqr() / len(curve))
        1
    """

    scale = HostParameter()
    bkg = HostParameter()
    q_offset = HostParameter()
    angle_offset_deg = HostParameter()
    waviness_sigma_deg = HostParameter()
    dq = Refused(
        "the kernels are the resolution. Widen them with waviness_sigma_deg, or use refnx's "
        "ReflectModel for a constant dq/q."
    )
    spin = Refused("it computes no magnetic scattering. Use ExactPolarizedProbe in refl1d.")

    def __init__(
        self,
        structure: Any,
        measurement: Measurement,
        *,
        scale: Any = 1.0,
        bkg: Any = 0.0,
        q_offset: Any = 0.0,
        angle_offset_deg: Any = 0.0,
        waviness_sigma_deg: Any = 0.0,
        name: str = "",
        **options: Any,
    ) -> None:
        self._probe, self._warned_of_widths = measurement.probe, False
        self.structure, self.name = structure, name
        self.resolution = measurement.resolution
        self.scale = possibly_create_parameter(scale, name="scale")
        self.bkg = possibly_create_parameter(bkg, name="bkg")
        self.q_offset = possibly_create_parameter(q_offset, name="q_offset", units="Å**-1")
        self.angle_offset_deg = possibly_create_parameter(angle_offset_deg, name="angle_offset_deg")
        self.waviness_sigma_deg = possibly_create_parameter(
            waviness_sigma_deg, name="waviness_sigma_deg"
        )
        self._q = np.array(measurement.q)
        self._fwhm = self.resolution.sigma_q * FWHM_PER_SIGMA
        for option, value in options.items():
            if option not in ("dq", "dq_type", "quad_order", "spin", "threads"):
                raise TypeError(f"ExactModel got an unexpected keyword argument '{option}'")
            setattr(self, option, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "structure":
            _check_probe(value, self._probe)
        elif name == "dq_type" and value != "pointwise":
            raise InputError(
                f"dq_type cannot be {value!r}, as each point has its own kernel. Leave it out, or "
                "use refnx's ReflectModel."
            )
        elif name in ("quad_order", "threads"):
            warn(f"{name} has no effect: ExactModel refines its own grid, on one thread.")
        super().__setattr__(name, value)

    @property
    def parameters(self) -> Any:
        """Its own refnx parameters and the structure's.

        `q_offset` is listed only while in use: it varies, is tied, or is not zero.
        """
        own = [self.scale, self.bkg, self.angle_offset_deg, self.waviness_sigma_deg]
        if self.q_offset.vary or self.q_offset.dependencies() or self.q_offset.value:
            own.append(self.q_offset)
        return Parameters(
            [Parameters(own, name="instrument parameters"), self.structure.parameters],
            name=self.name,
        )

    def logp(self) -> float:
        """Return the structure's own term of the log prior."""
        return float(self.structure.logp())

    def model(self, x: ArrayLike, p: ArrayLike | None = None, x_err: Any = None) -> Floats:
        """The smeared curve. Calling the model does the same.

        Args:
            x: Any of the measurement's q, in 1/Å.
            p: Values to give the parameters first.
            x_err: The points' FWHM in 1/Å. They only tell apart points that share a q.

        Returns:
            The reflectivity at each q, with the scale and background.
        """
        if p is not None:
            self.parameters.pvals = np.array(p)
        q = np.asarray(x, dtype=float)
        fwhm = np.ravel(x_err) if x_err is not None and np.shape(x_err) == q.shape else None
        curve = self._curve()
        points = self._points(q.ravel(), fwhm, curve)
        if x_err is not None and not self._warned_of_widths:
            self._check_widths(x_err if fwhm is None else fwhm, points)
        return np.asarray(float(self.scale) * curve[points].reshape(q.shape) + float(self.bkg))

    __call__ = model

    def _curve(self) -> Floats:
        slabs = np.array(self.structure.slabs(), dtype=float)
        if slabs.shape[1] > _MAGNETIC_SLD and slabs[:, _MAGNETIC_SLD].any():
            raise InputError(
                "The structure has a MagneticSlab, and ExactModel computes no magnetic scattering. "
                "Give each spin state's SLD in a plain Slab, or use ExactPolarizedProbe in refl1d."
            )
        slabs[:, [0, 2, 3]] = abs(slabs[:, [0, 2, 3]])  # as refnx does
        operator = kernel_set(self.resolution).operator(
            float(self.angle_offset_deg), abs(float(self.waviness_sigma_deg))
        )
        if q_offset := float(self.q_offset):
            operator = _shifted(operator, q_offset)
        return operator.curve(Sample.from_slabs(slabs[:, :4]).slabs)

    def _points(self, q: Floats, fwhm: Floats | None, curve: Floats) -> Ints:
        """The point of the measurement that each q, with its width if known, stands for."""
        whole = q.shape == self._q.shape and _near(q, self._q).all()
        if whole and (fwhm is None or _near(fwhm, self._fwhm).all()):
            return np.arange(len(q))
        first = np.searchsorted(self._q, q - _SAME * abs(q), side="left")
        stop = np.searchsorted(self._q, q + _SAME * abs(q), side="right")
        if (first == stop).any():
            raise InputError(
                "These q are not the measurement's, so they have no kernels. Make the data with "
                "tofres.adapters.refnx.dataset(measurement)."
            )
        for n in np.flatnonzero(stop - first > 1):
            rivals = np.arange(first[n], stop[n])
            if fwhm is not None and (alike := _near(self._fwhm[rivals], fwhm[n])).any():
                rivals = rivals[alike]
            if (exact := self._q[rivals] == q[n]).any():
                rivals = rivals[exact]
            if whole and n in rivals:
                rivals = np.array([n])
            if not _near(curve[rivals], curve[rivals[0]]).all():
                raise InputError(
                    f"{len(rivals)} points with different kernels share q = {q[n]:.6g}, and x_err "
                    "does not tell them apart. Pass the data set's x_err, or make both the model "
                    "and the data set from measurement[mask]."
                )
            first[n] = rivals[0]
        return first

    def _check_widths(self, x_err: Any, points: Ints) -> None:
        own = self._fwhm[points]
        if np.shape(x_err) != own.shape or not _near(x_err, own, _SAME_WIDTH).all():
            self._warned_of_widths = True
            warn(
                "x_err is not the FWHM of the measurement's kernels, and only the kernels are "
                "used. To smear with x_err, use refnx's ReflectModel."
            )

    @printable
    def __repr__(self) -> str:
        return f"<ExactModel {self.name!r}: {self.resolution!r}>"


def _near(values: Any, others: Any, tolerance: float = _SAME) -> Any:
    return abs(values - others) <= tolerance * abs(others)


@lru_cache(maxsize=8)  # enough for the angles of one global fit
def _shifted(operator: Operator, q_offset: float) -> Operator:
    """The same kernels, each moved along q."""
    if not abs(q_offset) < 1:
        raise InputError(f"q_offset is {q_offset:g}. Give one in 1/Å, far below 1.")
    return Operator(replace(operator.kernels, bounds=operator.kernels.bounds + q_offset))


def _materials(component: Any) -> Iterator[Any]:
    """The scatterers in a structure or a component that come from a formula."""
    for part in getattr(component, "components", ()):
        yield from _materials(part)
    for held in getattr(component, "__dict__", {}).values():
        for item in held if isinstance(held, list) else [held]:
            if hasattr(item, "formula") and hasattr(item, "probe"):
                yield item


def _check_probe(structure: Any, probe: str) -> None:
    for material in _materials(structure):
        if material.probe == probe:
            continue
        mismatch = (
            f"The measurement's probe is '{probe}', but MaterialSLD('{material.formula}') has "
            f"probe='{material.probe}'."
        )
        if probe == "x-ray":
            raise InputError(f"{mismatch} Give it probe='x-ray' and the wavelength.")
        warn(f"{mismatch} That is right only if these are X-ray data whose file does not say so.")
