"""What the rays of a simulation really meet."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.errors import InputError, suggest, warn
from tofres._base.types import Floats
from tofres._base.unused import not_used, unused_message, used
from tofres._instrument.efficiencies import values_at
from tofres._instrument.table import spectrum_of
from tofres._model.model import Model, as_sample_model
from tofres._model.protocol import Detail, SampleModel
from tofres._model.spectral import Spectral, reflectivity_at
from tofres._resolution.instrument import Instrument
from tofres._sample.materials import NEUTRONS
from tofres._sample.resonances import WavelengthNodes
from tofres._sample.sample import Sample, weighted_slabs
from tofres._sample.slabs import is_magnetic
from tofres._sample.spin_states import (
    CROSS_SECTIONS,
    PERFECT,
    UNPOLARISED,
    Devices,
    mixed,
    non_flip,
)
from tofres._simulation.rates import Reflectivity

_FAINT = 1e-6  # the share of a spectrum's neutrons for whose q the slices need not serve
_FINER_NODES = 2  # than a fit's in wavelength, so that their error is a quarter of its
_MOST_DATA_SETS = 200


class Truth(NamedTuple):
    instrument: Instrument
    angle_deg: float
    reflectivity: Reflectivity  # as the spin state counts it
    devices: Callable[[Floats], Devices]  # at each wavelength

    def transmission(self, state: str) -> Callable[[Floats], Floats]:
        """That of a direct beam, where perfect devices would pass all of a non-flip one."""
        whole = PERFECT.transmission(non_flip(state))
        return lambda wavelength: self.devices(wavelength).transmission(state) / whole


def truth(
    instrument: Instrument,
    angle_deg: float,
    sample: Sample | Model | SampleModel | Callable[[Floats], ArrayLike],
    dataset: int | str | None,
    state: str,
) -> Truth:
    keys: Mapping[str, Any] = {}

    def devices(wavelength: Floats) -> Devices:
        table = instrument.efficiencies
        return (Devices(*values_at(table, wavelength)) if table else PERFECT).as_stated(keys)

    def counted(bare: Floats, wavelength: Floats, *, magnetic: bool) -> Floats:
        if state == UNPOLARISED and not magnetic:
            return bare
        whole = PERFECT.transmission(non_flip(state))
        return mixed(bare, devices(wavelength).weights(state) / whole, magnetic=magnetic)

    if not isinstance(sample, Model | SampleModel):
        if not callable(of_q := _cross_sections(sample) if isinstance(sample, Sample) else sample):
            raise InputError("Give a Sample, a Model or a function of q to simulate.")
        not_used("dataset", because="only a Model has data sets")

        def of_sample(q: Floats, wavelength: Floats) -> Floats:
            bare = np.asarray(of_q(q))
            return counted(bare, wavelength, magnetic=bare.ndim > 1)

        return Truth(instrument, angle_deg, of_sample, devices)
    given = as_sample_model(sample)
    number = _number(given, dataset)
    model = given.for_data([NEUTRONS] * max(len(given.dataset_names), number + 1))
    start, known = model.parameters.start, given.warnings(given.parameters.start)
    for warning in model.warnings(start):
        if warning not in known:  # those came when the model was made
            warn(warning)
    stack = model.at_start()[number]
    if stack.q_offset or stack.width != 1 or model.relative_widths[number]:
        what = "The model's q_offset, width_scale or relative_fwhm"
        warn(unused_message(what, "rays have the instrument's own resolution"))
    waviness = math.hypot(stack.waviness_deg, instrument.sample.waviness_sigma_deg)
    grazing = abs(angle_deg) + stack.offset_deg
    bare = _reflectivity(model, number, instrument, grazing)
    keys = model.efficiencies(start)[number]

    def of_model(q: Floats, wavelength: Floats) -> Floats:
        reflected = stack.scale * counted(bare(q, wavelength), wavelength, magnetic=model.magnetic)
        return np.asarray(
            reflected + stack.background * found.transmission(non_flip(state))(wavelength)
        )

    met = instrument.replace(sample=instrument.sample.replace(waviness_sigma_deg=waviness))
    found = Truth(met, math.copysign(grazing, angle_deg), of_model, devices)
    return found


def _cross_sections(sample: Sample) -> Callable[[Floats], Floats]:
    """One reflectivity, unless it is magnetic."""
    if any(is_magnetic(slabs) for _, slabs in weighted_slabs(sample)):
        return partial(sample.reflectivity, polarisation=CROSS_SECTIONS)
    return sample.reflectivity


def _number(model: SampleModel, dataset: int | str | None) -> int:
    """A model that lists no data sets stands for any number of them."""
    used("dataset")
    names = list(model.dataset_names)
    if dataset is None and len(names) > 1:
        raise InputError(
            f"The model has {len(names)} [[dataset]] tables. Choose the one to simulate with "
            f"--dataset (dataset= in Python): {', '.join(names)}."
        )
    if dataset is None or dataset in names:
        return 0 if dataset is None else names.index(str(dataset))
    most = _MOST_DATA_SETS if names == ["measurement"] else len(names)
    if str(dataset).isdecimal() and int(dataset) < most:
        return int(dataset)
    raise InputError(f"The model has no data set '{dataset}'. {suggest(str(dataset), names)}")


def _reflectivity(
    model: SampleModel, dataset: int, instrument: Instrument, grazing_deg: float
) -> Callable[[Floats, Floats], Floats]:
    spectrum, start = spectrum_of(instrument), model.parameters.start
    wavelengths = np.geomspace(*spectrum.support(), 500)
    below = np.cumsum(spectrum(wavelengths) * wavelengths)
    shortest = wavelengths[np.searchsorted(below, _FAINT * below[-1])]
    highest_q = 4 * np.pi * math.sin(math.radians(abs(grazing_deg))) / shortest
    model = model.in_detail(Detail(highest_q, start, within_bounds=False))
    if not (nuclei := model.resonances[dataset]):
        of_q = _cross_sections(model.at_start()[dataset].sample())
        return lambda q, _: of_q(q)
    nodes = WavelengthNodes.over(nuclei, *spectrum.support(), fineness=_FINER_NODES)
    every = [True] * len(model.dataset_names)
    terms = Spectral(model, nodes.wavelengths, every).possible_stacks(start)[dataset]
    return lambda q, own: reflectivity_at(terms, q, nodes.place(own), len(nodes.wavelengths))
