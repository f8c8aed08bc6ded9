"""A simulated experiment: a direct and a reflected run with Poisson noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.errors import InputError
from tofres._base.files import PathLike, check_output
from tofres._base.options import checked_seed, filled, takes
from tofres._base.spelling import printable
from tofres._base.types import Floats
from tofres._base.unused import used
from tofres._measurement.measurement import Measurement
from tofres._measurement.points import with_origin
from tofres._model.model import Model
from tofres._model.protocol import SampleModel
from tofres._reduction.options import PairOptions
from tofres._reduction.pair import reduce_pair
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._resolution.sources import check_angle
from tofres._runs.run import Run
from tofres._runs.text_counts import write_counts
from tofres._sample.sample import Sample
from tofres._simulation.options import SimulationOptions
from tofres._simulation.rates import rates
from tofres._simulation.truth import truth

_RAYS = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `simulate` returns.

    Attributes:
        instrument: As it was given, without a model's waviness.
        angle_deg: The grazing angle as it was given, without a model's offset.
        seed: Of the Poisson noise.
        direct: The direct beam's counts in each channel.
        reflected: The reflected run's, background included.
        background: Those counted beside the reflected beam; None without a background.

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
    _means: Floats  # direct, reflected and background
    _time_ratio: float

    def redraw(self, seed: int) -> "Simulation":
        """The same experiment with other noise, without tracing the rays again.

        Args:
            seed: Seeds the noise.

        Returns:
            The new counts.
        """
        direct, reflected, beside = (
            np.random.default_rng(checked_seed(seed)).poisson(self._means).astype(float)
        )
        return replace(
            self,
            seed=seed,
            direct=direct,
            reflected=reflected,
            background=beside if self._means[2].any() else None,
        )

    def save(self, reflected: PathLike, direct: PathLike) -> None:
        """Write both runs as the counts files that `tofres.reduce` reads.

        Args:
            reflected: The text file for the reflected run.
            direct: The text file for the direct beam.
        """
        if check_output(reflected).resolve() == check_output(direct).resolve():
            raise InputError("The reflected run and the direct beam need different file names.")
        about = f"on {self.instrument.name}, seed {self.seed}"
        settings = {"angle_deg": self.angle_deg, "monitor": self._time_ratio}
        write_counts(
            reflected,
            self.reflected,
            title=f"Simulated reflected run {about}",
            settings=settings,
            background=self.background,
        )
        write_counts(
            direct,
            self.direct,
            title=f"Simulated direct beam {about}",
            settings={"angle_deg": 0.0, "monitor": 1.0},
        )

    def reduce(
        self, *, bin_width: float | None = None, wavelength_range: tuple[float, float] | None = None
    ) -> Measurement:
        """Reduce the counts as `tofres.reduce` would reduce the saved files.

        Args:
            bin_width: The bins' relative width in wavelength. By default single channels.
            wavelength_range: The shortest and the longest wavelength to use, in Å.

        Returns:
            The curve, with its exact kernels and counts.
        """
        direct = Run(
            Path("simulated direct"),
            self.direct[:, None],
            self.instrument,
            monitor=1.0,
            simulated=True,
        )
        run = replace(
            direct,
            path=Path("simulated"),
            counts=self.reflected[:, None],
            background=self.background,
            monitor=self._time_ratio,
        )
        given = {"bin_width": bin_width, "wavelength_range": wavelength_range}
        measurement = reduce_pair(run, direct, self.angle_deg, filled(PairOptions, given))
        return with_origin(measurement, raw_files=())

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
    """Count random rays, with Poisson noise.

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
    used(*options.keys() - {"dataset"})
    direct_counts, background_counts = options["direct_counts"], options["background_counts"]
    reference, time_ratio, seed = options["reference"], options["time_ratio"], options["seed"]
    instrument = as_instrument(instrument)
    check_angle(angle_deg)
    if not (0 < direct_counts <= 1e14 and 0 < time_ratio <= 1e9 and 0 <= background_counts <= 1e14):
        raise InputError(
            "The counts must lie above 0 and below 1e14, and the time ratio be positive."
        )
    demanding = direct_counts * max(time_ratio, 1) > 3e8 or instrument.sample.length_mm
    rays = _RAYS * (4 if demanding else 1)
    found = rates(*truth(instrument, angle_deg, sample, options["dataset"]), rays)
    unit = (
        found
        if reference is None
        else rates(as_instrument(reference), angle_deg, lambda q, _: 1.0, _RAYS // 4)
    )
    if not (found[0].any() and unit[0].any()):
        raise InputError(
            "The chopper never transmits. Check the disks' windows_deg and phase_offset_deg."
        )
    direct, reflected = found * direct_counts / unit[0].sum()
    means = np.array(
        [
            direct,
            reflected * time_ratio + background_counts,
            np.full(len(direct), background_counts),
        ]
    )
    if not (means < 1e18).all():
        raise InputError("The reflectivity is not finite, or the counts are too many to draw.")
    return Simulation(
        instrument, float(angle_deg), seed, direct, reflected, None, means, float(time_ratio)
    ).redraw(seed)
