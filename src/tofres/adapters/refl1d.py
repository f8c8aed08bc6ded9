"""Exact kernels as a refl1d probe. Install with the `refl1d` extra.

refl1d asks a probe for its q values before it computes the reflectivity, so the grid cannot adapt
to each sample. It is fixed instead: dense over the critical edges, and fine enough for the fringes
of the thickest stack allowed. Every curve is checked on it, and a poor one gives a warning.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np
from bumps.parameter import Parameter
from refl1d.probe import PolarizedQProbe, Probe, QProbe

from tofres._base.errors import InputError, warn
from tofres._base.spelling import printable
from tofres._base.types import Floats, Ints
from tofres._measurement.measurement import Measurement
from tofres._measurement.points import leakage_of
from tofres._resolution.fixed import FixedGrid
from tofres._resolution.resolution import kernel_set
from tofres._sample import materials
from tofres.adapters._shared import HostParameter, Refused, error_bars

__all__ = ["ExactPolarizedProbe", "ExactProbe"]

_NO_OVERSAMPLING = (
    "oversample and critical_edge have no effect: the exact probe has its own grid, which "
    "max_thickness sets."
)
_X_RAY_WAVELENGTHS = (0.42, 400.0)  # Å; within periodictable's tables, 30 keV to 30 eV


class _Aligned(NamedTuple):
    """The kernels at one angle offset and waviness."""

    angles: tuple[float, float]
    q: Floats
    sigma_q: Floats
    grid: FixedGrid
    calc_q: Floats  # the grid's q, and the points' own for a curve without resolution
    on_grid: Ints  # where the grid's q are among those


@dataclass(init=False, eq=False, repr=False)  # bumps saves a dataclass's fields
class ExactProbe(QProbe):  # type: ignore[misc]
    """A measurement with its kernels, for refl1d's `Experiment`. Its methods are `QProbe`'s.

    As in `tofres.fit`, points without an error bar are left out, and if none has one, 5 % is
    assumed.

    Args:
        measurement: The curve.
        max_thickness: The thickest stack that the fit may reach, in Å.
        theta_offset: Adds to the grazing angle, in degrees. A number or a bumps parameter.
        waviness_sigma_deg: Adds in quadrature to the angle's spread. A number or a parameter too.
        sample_broadening: Must stay fixed at 0.
        wavelength: For the X-ray SLDs of formulas, in Å. By default the file's, or else Cu Kα.
        **options: Go to `QProbe`, such as `intensity`, `background` and `back_reflectivity`.

    Example:
        >>> from refl1d.names import SLD, Experiment
        >>> from tofres.adapters.refl1d import ExactProbe
        >>> film = tofres.Model.load("examples/film.toml")
        >>> curve = tofres.simulate("hermes-lr", film, angle_deg=1.0).reduce()
        >>> stack = SLD("si", rho=2.074)(0, 3) | SLD("film", rho=4.0)(200, 5) | SLD("air", rho=0)
        >>> experiment = Experiment(stack, ExactProbe(curve, max_thickness=500))
        >>> round(np.mean(experiment.residuals() ** 2))
        1
    """

    R: Floats
    intensity = HostParameter()
    background = HostParameter()
    back_absorption = HostParameter()
    theta_offset: HostParameter = HostParameter()  # noqa: RUF009 (a descriptor, not a default)
    waviness_sigma_deg: HostParameter = HostParameter()  # noqa: RUF009
    sample_broadening = HostParameter()  # `shared_beam` sets it, so it exists, but must stay 0
    Aguide = Refused("a magnetic sample needs an ExactPolarizedProbe.")
    H = Refused("a magnetic field needs an ExactPolarizedProbe.")
    subsample = Refused("pick the points first, as in ExactProbe(measurement[::2]).")
    write_data = Probe.write_data

    def __init__(
        self,
        measurement: Measurement,
        *,
        max_thickness: float = 3000.0,
        theta_offset: Any = 0.0,
        waviness_sigma_deg: Any = 0.0,
        sample_broadening: Any = 0.0,
        wavelength: float | None = None,
        **options: Any,
    ) -> None:
        if wavelength is None and measurement.probe == "x-ray":
            wavelength = measurement.provenance.get("wavelength_angstrom")
        _check_options(measurement, max_thickness, wavelength, options)
        measurement, data = _points_to_fit(measurement)
        if (measurement.q < 0).any():
            warn(
                f"{measurement.name} has negative q, which is taken as |q|. For a beam that comes "
                "through the substrate, give back_reflectivity=True."
            )
        self._kernels, self._max_thickness = measurement.resolution, max_thickness
        self.radiation, self._wavelength = measurement.probe, wavelength
        self.measured_state = measurement.polarisation
        self._has_leakage = leakage_of(measurement) is not None
        self._last: _Aligned | None = None
        self._warnings: set[str] = set()
        options = {"name": measurement.name} | options
        name = options["name"] or ""
        self.theta_offset = Parameter.default(theta_offset, name=f"theta_offset {name}")
        self.waviness_sigma_deg = Parameter.default(waviness_sigma_deg, name=f"waviness {name}")
        self.sample_broadening = Parameter.default(sample_broadening, name="sample_broadening")
        super().__init__(measurement.q, self._kernels.sigma_q, **(options | data))
        self._aligned()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("Q", "dQ"):
            if self._last is None:  # QProbe's constructor
                return
            raise InputError(
                f"{name} cannot be set, as it comes from the kernels. Pick points with "
                "ExactProbe(measurement[mask]), or widen them with waviness_sigma_deg."
            )
        if name == "resolution" and value not in ("normal", self._kernels.method):
            raise InputError(
                f"resolution cannot be {value!r}, as the kernels have their own shapes. Leave it "
                "out, or make the measurement with tofres.Resolution.uniform."
            )
        super().__setattr__(name, value)

    def parameters(self) -> dict[str, Any]:
        self._refuse_broadening()
        angles = {"theta_offset": self.theta_offset, "waviness_sigma_deg": self.waviness_sigma_deg}
        return dict(super().parameters()) | angles

    def _refuse_broadening(self) -> None:
        if self.sample_broadening.value or not getattr(self.sample_broadening, "fixed", True):
            raise InputError(
                "sample_broadening must stay fixed at 0: it adds to the width of a Gaussian beam, "
                "and exact kernels have none. Use waviness_sigma_deg, which adds in quadrature."
            )

    def _aligned(self) -> _Aligned:
        self._refuse_broadening()
        angles = float(self.theta_offset.value), abs(float(self.waviness_sigma_deg.value))
        if self._last is None or self._last.angles != angles:
            kernels = kernel_set(self._kernels).operator(*angles).kernels
            q, sigma_q = (
                kernels.moments if any(angles) else (self._kernels.mean_q, self._kernels.sigma_q)
            )
            grid = FixedGrid(kernels, self._max_thickness, self.radiation)
            calc_q = np.union1d(grid.q, abs(q))
            self._last = _Aligned(angles, q, sigma_q, grid, calc_q, calc_q.searchsorted(grid.q))
        return self._last

    @property
    def Q(self) -> Floats:
        return self._aligned().q.copy()

    @property
    def dQ(self) -> Floats:
        return self._aligned().sigma_q.copy()

    @property
    def calc_Q(self) -> Floats:
        return self._aligned().calc_q * (-1 if self.back_reflectivity else 1)

    def apply_beam(
        self, calc_Q: Floats, calc_R: Floats, resolution: bool = True, interpolation: int = 0
    ) -> Any:
        if interpolation:
            self._warn_once("interpolation has no effect: there are no kernels between the points.")
        return super().apply_beam(calc_Q, calc_R, resolution)

    def _apply_resolution(
        self, Qin: Floats, Rin: Floats, interpolation: int
    ) -> tuple[Floats, Floats]:
        aligned = self._aligned()
        grid, places = aligned.grid, aligned.on_grid
        if not np.array_equal(Qin, aligned.calc_q):  # a set of probes computes on all their q
            places = np.minimum(np.searchsorted(Qin, grid.q), len(Qin) - 1)
            if not np.array_equal(Qin[places], grid.q):
                raise InputError(
                    "The reflectivity was not computed at this probe's calc_Q. After changing a "
                    "parameter call experiment.update(); for spin states use ExactPolarizedProbe."
                )
        values = Rin[places]
        if np.iscomplexobj(values):
            return self.Q, grid.smear(values.real)[0] + 1j * grid.smear(values.imag)[0]
        curve, resolved = grid.smear(values)
        if not resolved:
            self._warn_once(
                "This sample has fringes finer than the probe's grid. Raise its max_thickness."
            )
        return self.Q, curve

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warn(message)

    def _apply_oversamplings(self) -> None:
        if self.oversampling is not None or self.oversampled_regions:
            warn(_NO_OVERSAMPLING)

    def _QdQ_key(self) -> NoReturn:
        """Only refl1d's polarised probes ask for this, to make a grid that would not be ours."""
        raise InputError(
            "PolarizedNeutronProbe and PolarizedQProbe choose their own q, which is too coarse for "
            "an ExactProbe. Use tofres.adapters.refl1d.ExactPolarizedProbe in their place."
        )

    def resynth_data(self) -> None:
        """Add fresh noise to the measured values. `restore_data` brings those back."""
        self.__dict__.setdefault("_Ro", self.R)  # or refl1d reads its class's placeholder
        super().resynth_data()

    def restore_data(self) -> None:
        self.R = self.__dict__.pop("_Ro", self.R)

    def scattering_factors(self, material: Any, density: float) -> Any:
        """The SLD, its imaginary part and its incoherent part, for this probe's radiation."""
        if self.radiation == "neutron":
            materials.warn_of_wavelength_dependence(material)
            return materials.neutron_sld(material, density)
        if self._wavelength is None:
            self._warn_once(
                "No X-ray wavelength is given, so the SLDs of formulas are those for Cu K-alpha, "
                f"{materials.CU_K_ALPHA} Å. For another, give ExactProbe its wavelength."
            )
        wavelength = self._wavelength or materials.CU_K_ALPHA
        return (*materials.xray_sld(material, density, wavelength), 0.0)

    @classmethod
    def from_dict(cls, **saved: Any) -> NoReturn:
        """bumps calls this to restore a probe from JSON."""
        raise InputError(
            "JSON does not keep an ExactProbe's kernels. Load the model's script again, or save "
            "the session with the dill or pickle serializer."
        )

    @printable
    def __repr__(self) -> str:
        return f"<ExactProbe {self.name!r}: {self._kernels!r}>"


def _points_to_fit(measurement: Measurement) -> tuple[Measurement, dict[str, Floats]]:
    """Those points, and their values as `QProbe` takes them."""
    if not (measurement.reflectivity.any() or measurement.sigma_reflectivity.any()):
        warn(f"{measurement.name} holds only zeros, so its probe gives curves but fits nothing.")
        return measurement, {}
    sigma = error_bars(measurement)
    kept = measurement[sigma > 0]
    return kept, {"R": kept.reflectivity, "dR": sigma[sigma > 0]}


def _check_options(
    measurement: Measurement,
    max_thickness: float,
    wavelength: float | None,
    options: dict[str, Any],
) -> None:
    if not 0 < max_thickness <= 1e6:
        raise InputError(f"max_thickness is {max_thickness:g}. Give one up to 1e6 Å.")
    for name in ("Q", "dQ", "R", "dR", "data"):
        if options.get(name) is not None:
            raise InputError(f"{name} comes from the measurement. Use Measurement.from_arrays.")
    if wavelength is None:
        return
    if measurement.probe != "x-ray":
        raise InputError(
            f"wavelength is for X-rays, and {measurement.name} holds neutron data. Leave it out."
        )
    shortest, longest = _X_RAY_WAVELENGTHS
    if not shortest <= wavelength <= longest:
        raise InputError(
            f"X-ray scattering factors are not tabulated at a wavelength of {wavelength:g}. Give "
            f"one from {shortest:g} to {longest:g} Å, or give the layers SLDs."
        )


class ExactPolarizedProbe(PolarizedQProbe):  # type: ignore[misc]
    """Up to four `ExactProbe` objects as the spin states of one experiment.

    Its arguments and methods are those of refl1d's `PolarizedNeutronProbe`.

    Args:
        xs: The probes as a list in the order mm, mp, pm, pp, with None for a state that was not
            measured. Give either this or the next four.
        mm: The probe of the state −−.
        mp: That of −+.
        pm: That of +−.
        pp: That of ++.
        name: By default the first probe's.
        *more: Go to refl1d.
        **options: Go to refl1d, such as `Aguide` in degrees and `H` in tesla.

    Example:
        >>> from refl1d.names import SLD, Experiment, Magnetism
        >>> from tofres.adapters.refl1d import ExactPolarizedProbe, ExactProbe
        >>> widths = tofres.Resolution.gaussian([0.02, 0.04], 0.001)
        >>> curve = tofres.Measurement.from_arrays([6e-3, 3e-4], [1e-4, 1e-5], widths)
        >>> probe = ExactPolarizedProbe(mm=ExactProbe(curve), pp=ExactProbe(curve))
        >>> iron = SLD("iron", rho=8.0)(190, 5, magnetism=Magnetism(rhoM=5.0))
        >>> stack = SLD("si", rho=2.07)(0, 3) | iron | SLD("air", rho=0)
        >>> (q, minus), _, _, (q, plus) = Experiment(stack, probe).reflectivity()
        >>> minus.round(3), plus.round(3)
        (array([0.026, 0.   ]), array([0.825, 0.004]))
    """

    def __init__(
        self,
        xs: Any = None,
        mm: Any = None,
        mp: Any = None,
        pm: Any = None,
        pp: Any = None,
        name: str | None = None,
        *more: Any,
        **options: Any,
    ) -> None:
        named = [mm, mp, pm, pp]
        states = named if xs is None else list(xs)
        if len(states) != len(named) or not any(states) or (xs is not None and any(named)):
            raise InputError(
                "Give the probes either by name (mm, mp, pm, pp) or as a list of four in that "
                "order, with None for each state that was not measured."
            )
        for state, probe in zip(self._xs_names, states, strict=True):
            if isinstance(probe, ExactProbe):
                _check_state(probe, state)
        name = name or next(filter(None, states)).name or ""
        super().__init__(None, *states, name, *more, **options)
        if self.oversampling is not None or self.oversampled_regions:
            warn(_NO_OVERSAMPLING)

    def _calculate_union(self) -> None:
        probes = list(filter(None, self.xs))
        self.Q, first = np.unique(np.concatenate([x.Q for x in probes]), return_index=True)
        self.dQ = np.concatenate([x.dQ for x in probes])[first]

    @property
    def calc_Q(self) -> Floats:
        return np.unique(np.concatenate([x.calc_Q for x in filter(None, self.xs)]))

    def oversample(self, n: int = 20, seed: int = 1) -> None:
        warn(_NO_OVERSAMPLING)

    def fresnel(self, *arguments: Any, **options: Any) -> Any:
        return next(filter(None, self.xs)).fresnel(*arguments, **options)


def _check_state(probe: ExactProbe, state: str) -> None:
    """ORSO writes "o" for a side without a polariser, so "po" may stand for "pp"."""
    if probe.radiation != "neutron":
        raise InputError(f"{probe.name} holds X-ray data, with no spin. Use its ExactProbe alone.")
    if probe._has_leakage:  # noqa: SLF001 - of this module's own class
        warn(
            f"{probe.name} still holds the leakage of the other spin states, which refl1d does not "
            "allow for. Take it out with tofres.correct_leakage."
        )
    measured = probe.measured_state
    if len(measured) == 2 and any(a not in ("o", b) for a, b in zip(measured, state, strict=True)):
        warn(f"{probe.name} has the spin state '{measured}' but is given as {state}. Check which.")
