"""Which wavelengths a fit computes its sample at, and what a user is told of that."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._base.unused import unused_message
from tofres._model.protocol import SampleModel
from tofres._resolution.bands import point_wavelengths
from tofres._resolution.kernel_set import KernelSet
from tofres._resolution.sources import Setting
from tofres._sample.materials import NEUTRON_WAVELENGTH, Resonance
from tofres._sample.resonances import WavelengthNodes

_NO_WAVELENGTHS = "depends on the wavelength, which the curve does not give"
_REACH = 4.0  # sigmas of a point's wavelengths
_SHORTEST = 0.3  # Å; the tables start above it
_WORTH_A_WARNING = 0.01  # of a scattering length


class Wavelengths(NamedTuple):
    nodes: WavelengthNodes | None
    chosen: list[bool]  # the data sets that are computed at those
    of_points: list[Floats]  # each data set's means, NaN where unknown
    warnings: list[str]

    @property
    def unknown(self) -> list[str]:
        """Those of the warnings that say that a curve has no wavelengths."""
        return [text for text in self.warnings if _NO_WAVELENGTHS in text]


def wavelengths_for(model: SampleModel, kernels: Sequence[KernelSet]) -> Wavelengths:
    chosen, means, ends, warnings = [], [], [], list[str]()
    for n, (own, nuclei) in enumerate(zip(kernels, model.resonances, strict=True)):
        mean = sigma = np.full(len(own), np.nan)
        stated = model.stated_wavelengths[n]
        measured = any(isinstance(source, Setting) for source in own.used_sources())
        if nuclei and (measured or not stated):
            each = [point_wavelengths(source) for source in own.sources]
            mean, sigma = (own.gather(pair[k] for pair in each) for k in (0, 1))
            warnings += _doubts(nuclei, mean, model.dataset_names[n], stated)
        means.append(mean)
        chosen.append(bool(np.isfinite(mean).any()))
        if chosen[-1]:
            ends += [np.nanmin(mean - _REACH * sigma), np.nanmax(mean + _REACH * sigma)]
            ends += [NEUTRON_WAVELENGTH] * bool(np.isnan(mean).any())
    if not ends:
        return Wavelengths(None, chosen, means, warnings)
    every = [nucleus for own in model.resonances for nucleus in own]
    nodes = WavelengthNodes.over(every, max(min(ends), _SHORTEST), max(*ends, _SHORTEST))
    return Wavelengths(nodes, chosen, means, list(dict.fromkeys(warnings)))


def _doubts(
    nuclei: Sequence[Resonance], wavelengths: Floats, dataset: str, stated: float | None
) -> Iterator[str]:
    if stated:
        what = f"The model's {dataset}.wavelength_angstrom = {stated:g}"
        yield unused_message(what, "the data give each point's own")
    if np.isnan(wavelengths).any():
        yield (
            f"The neutron scattering length of {_names(nuclei)} {_NO_WAVELENGTHS}. "
            f"One SLD, that for {NEUTRON_WAVELENGTH:g} Å, is used, and "
            "can be far off. Give --angle for a time-of-flight curve from one angle, or "
            "wavelength_angstrom in the model for a monochromatic one."
        )
    for nucleus in nuclei if np.isfinite(wavelengths).any() else ():
        longest, (before, last) = np.nanmax(wavelengths), nucleus.wavelengths[-2:]
        # Below a resonance, a scattering length is nearly linear in the energy.
        share = (last**-2 - longest**-2) / (before**-2 - last**-2)
        change = share * abs(nucleus.lengths[-2] / nucleus.lengths[-1] - 1)
        if change > _WORTH_A_WARNING:
            yield (
                f"periodictable has the scattering length of {nucleus.name} only up to "
                f"{last:.3g} Å, and that value is used beyond. By its trend, it is {change:.0%} "
                "off at the longest wavelength here."
            )


def _names(nuclei: Sequence[Resonance]) -> str:
    return " and ".join(dict.fromkeys(nucleus.name for nucleus in nuclei))
