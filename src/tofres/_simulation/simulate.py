"""A simulated experiment: a direct and a reflected run with Poisson noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.errors import InputError, warn
from tofres._base.files import PathLike, check_output
from tofres._base.options import checked_seed, takes
from tofres._base.spelling import printable
from tofres._base.types import Floats
from tofres._base.unused import not_used, used
from tofres._measurement.measurement import Measurement
from tofres._model.model import Model
from tofres._model.protocol import SampleModel
from tofres._reduction.options import PairOptions
from tofres._reduction.pair import reduce_pair
from tofres._reduction.run import Run
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._resolution.sources import check_angle
from tofres._runs.images import of_array, write_npy
from tofres._runs.recording import recording_of
from tofres._runs.text_counts import write_counts
from tofres._sample.sample import Sample
from tofres._sample.spin_states import SPIN_FLIP, UNPOLARISED, checked_state, non_flip
from tofres._simulation.options import SimulationOptions
from tofres._simulation.rates import rates
from tofres._simulation.screen import Screen, background_across
from tofres._simulation.truth import truth

_RAYS = 2**20
_TIGHTEST_BEND_MM = 1000.0  # rays meet the surface where they would meet its tangent
_IMAGE_RAYS = 2**21  # each cell gets only a part of its channel's


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `simulate` returns.

    Attributes:
        instrument: As it was given, without a model's waviness.
        angle_deg: The grazing angle as it was given, without a model's offset.
        seed: Of the Poisson noise.
        direct: The direct beam's counts in each channel, with a column for each pixel if the
            detector has pixels.
        reflected: The reflected run's, background included.
        background: Those counted beside the reflected beam; None without a background, and for an
            image.
        polarisation: The spin state of both runs.

    Example:
        >>> run = tofres.simulate("hermes-mr", tofres.Model.load("examples/film.toml"), 1.0)
        >>> run.redraw(seed=1).save("run.txt", "direct.txt")
        >>> run.reflected.shape, run.reduce(bin_width=0.03).resolution.method
        ((256,), 'exact')
    """

    instrument: Instrument
    angle_deg: float
    seed: int
    direct: Floats
    reflected: Floats
    background: Floats | None
    _means: (
        Floats  # direct, reflected and background; for a spin flip, then the non-flip direct beam
    )
    _time_ratio: float
    polarisation: str = UNPOLARISED

    def redraw(self, seed: int) -> "Simulation":
        """The same experiment with other noise, without tracing the rays again.

        Args:
            seed: Seeds the noise.

        Returns:
            The new counts.
        """
        direct, reflected, beside, *_ = self._drawn(seed)
        return replace(
            self,
            seed=seed,
            direct=direct,
            reflected=reflected,
            background=beside if self._means[2].any() else None,
        )

    def _drawn(self, seed: int) -> Floats:
        """Spin states with one seed get unrelated noise."""
        state = [] if self.polarisation == UNPOLARISED else [*self.polarisation.encode()]
        return (
            np.random.default_rng([checked_seed(seed), *state]).poisson(self._means).astype(float)
        )

    def save(self, reflected: PathLike, direct: PathLike) -> None:
        """Write both runs as files that `tofres.reduce` reads.

        Args:
            reflected: The file for the reflected run: text, or .npy, which holds the counts alone.
            direct: The file for the direct beam.
        """
        if check_output(reflected).resolve() == check_output(direct).resolve():
            raise InputError("The reflected run and the direct beam need different file names.")
        about = f"on {self.instrument.name}, seed {self.seed}"
        for path, counts, beside, what, angle, monitor in (
            (
                reflected,
                self.reflected,
                self.background,
                "reflected run",
                self.angle_deg,
                self._time_ratio,
            ),
            (direct, self.direct, None, "direct beam", 0.0, 1.0),
        ):
            if Path(path).suffix.lower() != ".npy":
                settings: dict[str, float | str] = {"angle_deg": angle, "monitor": monitor}
                if self.polarisation != UNPOLARISED:
                    settings["polarisation"] = self.polarisation
                title = f"Simulated {what} {about}"
                write_counts(path, counts, title=title, settings=settings, background=beside)
                continue
            write_npy(path, counts)
            if monitor != 1 or beside is not None or self.polarisation != UNPOLARISED:
                warn(
                    f"{path} cannot hold the time ratio, a background column or a spin state. Save "
                    f"it as text."
                )

    @property
    def runs(self) -> tuple[Run, Run]:
        """The reflected run and the direct beam."""
        state = f" {self.polarisation}" * (self.polarisation != UNPOLARISED)
        reflected, direct = (
            replace(
                of_array(counts, self.instrument, Path(name + state)),
                simulated=True,
                on_disk=False,
                polarisation=self.polarisation,
            )
            for counts, name in ((self.reflected, "simulated"), (self.direct, "simulated direct"))
        )
        own = {
            "background": self.background,
            "monitor": self._time_ratio,
            "angle_deg": self.angle_deg,
        }
        return Run(replace(reflected, **own)), Run(replace(direct, monitor=1.0, angle_deg=0.0))  # type: ignore[arg-type]

    @takes(PairOptions)
    def reduce(self, **options: Unpack[PairOptions]) -> Measurement:
        """Reduce the counts as `tofres.reduce` would reduce the saved files, given the angle.

        A spin flip is divided by a further direct beam, that of its incident spin.

        Args:
            {options}

        Returns:
            The curve, with its exact kernels and counts.
        """
        run, direct = map(recording_of, self.runs)
        if self.polarisation in SPIN_FLIP:
            counts, state = (
                self._drawn(self.seed)[-1].reshape(direct.counts.shape),
                non_flip(self.polarisation),
            )
            direct = replace(
                direct, counts=counts, polarisation=state, path=Path(f"simulated direct {state}")
            )
        return reduce_pair(run, direct, self.angle_deg, options)

    @printable
    def __repr__(self) -> str:
        return (
            f"<Simulation on {self.instrument.name!r} at {self.angle_deg:g}°: "
            f"{self.direct.sum():.3g} direct and {self.reflected.sum():.3g} reflected counts>"
        )


@takes(SimulationOptions)
def simulate(
    instrument: Instrument | PathLike,
    sample: Sample | Model | SampleModel | Callable[[Floats], ArrayLike],
    angle_deg: float,
    **options: Unpack[SimulationOptions],
) -> Simulation:
    """Count random rays, with Poisson noise. A detector with pixels gives images.

    Args:
        instrument: An `Instrument`, its file or a preset.
        sample: A `Sample`, a function of q, or a `Model` at its start values, with its scale,
            background, offset and waviness.
        angle_deg: The grazing angle in degrees, negative for a beam from below.
        {options}

    Returns:
        The counts of a direct beam and a reflected run.

    Example:
        >>> silicon = tofres.Sample.from_slabs([[0, 0, 0, 0], [0, 2.07, 0, 3]])
        >>> run = tofres.simulate("hermes-mr", silicon, angle_deg=1.0, direct_counts=1e6)
        >>> print(f"{run.direct.sum():.1e}")
        1.0e+06
    """
    used(*options.keys() - {"dataset", "background_shape"})
    direct_counts, background_counts = options["direct_counts"], options["background_counts"]
    reference, time_ratio, seed = options["reference"], options["time_ratio"], options["seed"]
    instrument = as_instrument(instrument)
    check_angle(angle_deg)
    if not (0 < direct_counts <= 1e14 and 0 < time_ratio <= 1e9 and 0 <= background_counts <= 1e14):
        raise InputError(
            "The counts must lie above 0 and below 1e14, and the time ratio be positive."
        )
    state = checked_state(options["polarisation"])
    found = _rates(instrument, angle_deg, sample, state, options)
    unit = found[0]
    if reference is not None or state != UNPOLARISED:  # all spin states count for equal times
        counted = instrument if reference is None else as_instrument(reference)
        unit = rates(counted, angle_deg, lambda q, _: 1.0, _RAYS // 4)[0]
    if not (found.any() and unit.any()):
        raise InputError(
            "The chopper never transmits. Check the disks' windows_deg and phase_offset_deg."
        )
    direct, reflected, *passing = found * direct_counts / unit.sum()
    under = beside = np.full(len(direct), float(background_counts))
    if pixels := instrument.detector.pixels:
        under = background_counts * background_across(pixels, options["background_shape"])
        beside = np.zeros(direct.shape)
    if pixels and background_counts:
        used("background_shape")
    not_used("background_shape", because="it needs a background, and a detector with pixels")
    means = np.array([direct, reflected * time_ratio + under, beside, *passing])
    if not (means < 1e18).all():
        raise InputError("The reflectivity is not finite, or the counts are too many to draw.")
    return Simulation(
        instrument, float(angle_deg), seed, direct, reflected, None, means, float(time_ratio), state
    ).redraw(seed)


def _rates(
    instrument: Instrument,
    angle_deg: float,
    sample: Sample | Model | SampleModel | Callable[[Floats], ArrayLike],
    state: str,
    options: SimulationOptions,
) -> Floats:
    """The direct and the reflected rate, and for a spin flip that of the non-flip direct beam."""
    radius = options["bend_radius_mm"]
    if radius is not None and not abs(radius) >= _TIGHTEST_BEND_MM:
        raise InputError(
            f"The bend's radius is {radius:g} mm. Give {_TIGHTEST_BEND_MM:g} or more, negative for "
            "a concave sample; wafers have some 1e5."
        )
    met, true_deg, reflectivity, _ = found = truth(
        instrument, angle_deg, sample, options["dataset"], state
    )
    screen = Screen(instrument, true_deg - angle_deg) if instrument.detector.pixels else None
    most_counts = options["direct_counts"] * max(options["time_ratio"], 1)
    demanding = most_counts > 3e8 or instrument.sample.length_mm
    rays = (_IMAGE_RAYS if screen else _RAYS) * (4 if demanding else 1)
    states = [state, non_flip(state)] if state in SPIN_FLIP else [state]
    passing = list(map(found.transmission, states))
    return rates(
        met,
        true_deg,
        reflectivity,
        rays,
        bend_radius_mm=radius,
        screen=screen,
        transmissions=passing,
    )
