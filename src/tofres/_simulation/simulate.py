"""A simulated experiment: a direct and a reflected run with Poisson noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.errors import InputError, warn
from tofres._base.files import check_output
from tofres._base.spelling import printable
from tofres._base.types import Floats, PathLike
from tofres._measurement.measurement import Measurement
from tofres._model.model import Model
from tofres._model.probes import adapted
from tofres._reduction.beams import Choices
from tofres._reduction.pair import reduce_pair
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._resolution.sources import check_angle
from tofres._results.fit import checked_seed
from tofres._runs.run import Run
from tofres._runs.text_counts import write_counts
from tofres._sample.materials import NEUTRONS
from tofres._sample.sample import Sample
from tofres._simulation.rates import rates

_RAYS = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated counts in each channel. `background` is counted beside the reflected beam."""

    instrument: Instrument
    angle_deg: float
    seed: int
    direct: Floats
    reflected: Floats
    background: Floats | None
    _means: Floats  # direct, reflected and background
    _time_ratio: float

    def redraw(self, seed: int) -> "Simulation":
        """The same experiment with other noise, without tracing the rays again."""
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
        """Write both runs as the counts files that `reduce` reads."""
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
        """What `tofres.reduce` would make of the saved files."""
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
        return replace(
            reduce_pair(run, direct, Choices(self.angle_deg, bin_width, wavelength_range)),
            _raw_files=(),
        )

    @printable
    def __repr__(self) -> str:
        return (
            f"<Simulation on {self.instrument.name!r} at {self.angle_deg:g}°: "
            f"{self.direct.sum():.3g} direct and {self.reflected.sum():.3g} reflected counts>"
        )


def simulate(
    instrument: Instrument | PathLike,
    sample: Sample | Model | Callable[[Floats], ArrayLike],
    angle_deg: float,
    *,
    direct_counts: float = 1e7,
    reference: Instrument | PathLike | None = None,
    time_ratio: float = 1.0,
    background_counts: float = 0.0,
    seed: int = 0,
) -> Simulation:
    """Count random rays, with Poisson noise.

    sample: a model is taken at its start values, with its scale, background, offset and waviness.
    direct_counts: expected in all channels of the direct beam together.
    reference: count for as long as this instrument takes to gather `direct_counts`.
    time_ratio: the reflected run's counting time over the direct beam's.
    background_counts: expected in each channel of the reflected run, and again beside it.
    """
    instrument = as_instrument(instrument)
    check_angle(angle_deg)
    if not (0 < direct_counts <= 1e14 and 0 < time_ratio <= 1e9 and 0 <= background_counts <= 1e14):
        raise InputError(
            "The counts must lie above 0 and below 1e14, and the time ratio be positive."
        )
    demanding = direct_counts * max(time_ratio, 1) > 3e8 or instrument.sample.length_mm
    rays = _RAYS * (4 if demanding else 1)
    found = rates(*_truth(instrument, angle_deg, sample), rays)
    unit = (
        found
        if reference is None
        else rates(as_instrument(reference), angle_deg, np.ones_like, _RAYS // 4)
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


def _truth(
    instrument: Instrument, angle_deg: float, sample: Sample | Model | Callable[[Floats], ArrayLike]
) -> tuple[Instrument, float, Callable[[Floats], ArrayLike]]:
    """The instrument, angle and reflectivity that the rays really meet."""
    if isinstance(sample, Sample):
        return instrument, angle_deg, sample.reflectivity
    if not isinstance(sample, Model):
        if not callable(sample):
            raise InputError("Give a Sample, a Model or a function of q to simulate.")
        return instrument, angle_deg, sample
    model, overruled = adapted(sample._for(1), [NEUTRONS])
    for message in overruled:
        warn(message)
    compiled, slabs = model._compiled(), model.sample()
    scale, background, offset, waviness = compiled.table(compiled.start)[
        compiled.condition_slots[0]
    ]
    stage = instrument.sample.replace(
        waviness_sigma_deg=math.hypot(waviness, instrument.sample.waviness_sigma_deg)
    )
    angle = math.copysign(abs(angle_deg) + offset, angle_deg)
    return (
        instrument.replace(sample=stage),
        angle,
        lambda q: scale * slabs.reflectivity(q) + background,
    )
