"""A model at each of the wavelengths that its resonant nuclei need."""

from collections.abc import Sequence

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Bools, Floats
from tofres._model.protocol import SampleModel, Stack
from tofres._sample.resonances import share_of_node
from tofres._sample.sample import bare_curve
from tofres._sample.slabs import curve_shape


class Spectral:
    """The stacks of the `chosen` data sets hold all their patches for each wavelength in turn."""

    def __init__(self, model: SampleModel, wavelengths: Floats, chosen: Sequence[bool]) -> None:
        self._models = [model, *(model.at_wavelength(float(one)) for one in wavelengths)]
        self._chosen = chosen
        self.bands = [len(wavelengths) if one else 1 for one in chosen]

    def _joined(self, each: list[list[Stack]]) -> list[Stack]:
        usual, *others = each
        if not others:
            return usual
        return [
            stack._replace(
                slabs=np.concatenate([own[n].slabs for own in others], axis=-3),
                weights=np.concatenate([own[n].weights for own in others], axis=-1),
            )
            if self._chosen[n]
            else stack
            for n, stack in enumerate(usual)
        ]

    def stacks(self, x: Floats) -> list[Stack] | None:
        if len(self._models) == 1:
            return self._models[0].stacks(x)
        each = [stacks for model in self._models if (stacks := model.stacks(x))]
        return self._joined(each) if len(each) == len(self._models) else None

    def possible_stacks(self, x: Floats) -> list[Stack]:
        if (stacks := self.stacks(x)) is None:
            raise InputError("The model describes no possible sample at these values.")
        return stacks

    def derivatives(self, x: Floats) -> list[Stack]:
        return self._joined([model.derivatives(x) for model in self._models])

    def stacks_of_batch(self, batch: Floats) -> tuple[Bools, list[Stack]]:
        found = [model.stacks_of_batch(batch) for model in self._models]
        possible = np.logical_and.reduce([own for own, _ in found])
        if not possible.any():
            return possible, []
        if any(own.sum() > possible.sum() for own, _ in found):
            found = [model.stacks_of_batch(batch[possible]) for model in self._models]
        return possible, self._joined([stacks for _, stacks in found])


def reflectivity_at(terms: Stack, q: Floats, places: Floats, bands: int) -> Floats:
    """Without smearing, where each q has a wavelength at its own place among the nodes.

    Magnetic terms give a row for each cross-section.
    """
    slabs, weights = np.split(terms.slabs, bands), np.split(terms.weights, bands)
    found = np.zeros(curve_shape(terms.slabs, len(q)))
    for node in range(bands):
        share = share_of_node(places, node)
        near = share > 0
        for own, weight in zip(slabs[node], weights[node], strict=True):
            found[..., near] += (
                weight * share[near] * bare_curve(q[near], np.ascontiguousarray(own))
            )
    return found
