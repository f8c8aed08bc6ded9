"""What the fitter, the plots, the forecasts, the simulation and the series ask of any model.

A model has free parameters, and gives each data set's stack for any values x of those. That is all
that a new kind must provide. It may override the other methods, to be faster or to say more.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Bools, Floats
from tofres._sample.materials import Radiation

_RELATIVE_STEP = 1e-6  # of a central difference, whose own error then equals that of rounding


class Prior(NamedTuple):
    """A Gaussian, on top of the bounds."""

    mean: float
    sigma: float


class FreeParameters(NamedTuple):
    """One entry a parameter, in the order of x."""

    names: tuple[str, ...]
    start: Floats
    lower: Floats
    upper: Floats
    bounded: Bools  # the user gave both bounds, so that a search can cover them
    priors: tuple[Prior | None, ...]
    without_start: tuple[str, ...] = ()  # those whose start is only the middle of their bounds


class Stack(NamedTuple):
    """One data set's slabs, as `Sample.from_slabs` takes them, and the measurement's conditions.

    In a batch each field has one more axis in front, and in derivatives one for the parameters.
    """

    slabs: Floats
    scale: Any = 1.0
    background: Any = 0.0
    offset_deg: Any = 0.0  # added to the grazing angle
    waviness_deg: Any = 0.0


class Derived(NamedTuple):
    """A quantity that follows from the free parameters, and is reported with its error."""

    value: float
    gradient: Floats


class SampleModel(ABC):
    parameters: FreeParameters
    dataset_names: Sequence[str] = ("measurement",)
    constant_derivatives = False  # they are then asked for only once

    @abstractmethod
    def stacks(self, x: Floats) -> list[Stack] | None:
        """One for each data set, or None where these values describe no possible sample."""

    def derivatives(self, x: Floats) -> list[Stack]:
        """d(stack)/dx for each data set; by default, differences of `stacks` within the bounds."""
        here = self.possible_stacks(x)
        by_parameter = [self._difference(x, n, here) for n in range(len(x))]
        return [_batched(stacks) for stacks in zip(*by_parameter, strict=True)]

    def _difference(self, x: Floats, n: int, here: list[Stack]) -> list[Stack]:
        """It is one-sided where a step leaves the bounds or changes the number of slabs."""
        lower, upper = self.parameters.lower[n], self.parameters.upper[n]
        step = _RELATIVE_STEP * max(abs(x[n]), min(upper - lower, 1.0))
        ends = []
        for value in (max(x[n] - step, lower), min(x[n] + step, upper)):
            there = self.stacks(np.concatenate([x[:n], [value], x[n + 1 :]]))
            alike = there and [len(s.slabs) for s in there] == [len(s.slabs) for s in here]
            ends.append((value, there) if there and alike else (x[n], here))
        (low, below), (high, above) = ends
        width = (high - low) or np.inf  # with no room on either side, nothing is known to change
        return [
            Stack(*((a - b) / width for a, b in zip(top, bottom, strict=True)))
            for top, bottom in zip(above, below, strict=True)
        ]

    def stacks_of_batch(self, batch: Floats) -> tuple[Bools, list[Stack]]:
        """Which rows of values are possible, and each data set's stacks for those rows."""
        found = [self.stacks(x) for x in batch]
        possible = [stacks for stacks in found if stacks is not None]
        return (
            np.array([stacks is not None for stacks in found], dtype=bool),
            [_batched(_of_one_length(stacks)) for stacks in zip(*possible, strict=True)],
        )

    def possible_stacks(self, x: Floats) -> list[Stack]:
        if (stacks := self.stacks(x)) is None:
            raise InputError("The model describes no possible sample at these values.")
        return stacks

    def for_data(self, radiations: Sequence[Radiation]) -> "SampleModel":
        """The model for measurements with these radiations, one a data set."""
        if len(radiations) != len(self.dataset_names):
            raise InputError(
                f"The model is for {len(self.dataset_names)} data sets, but {len(radiations)} "
                "measurements were given."
            )
        return self

    def derived(self, x: Floats) -> dict[str, Derived]:
        return {}

    def warnings(self, x: Floats) -> list[str]:
        """What a user should be told about the model at these values."""
        return []

    def started_at(self, x: Floats) -> Any:
        """The model as its user holds it, with these values as its start: `FitResult.model`."""
        moved = copy.copy(self)
        moved.parameters = self.parameters._replace(start=x.copy(), without_start=())
        return moved

    def text(self) -> str:
        """All that defines the model, for the report and to tell whether a series can resume."""
        start = [np.hstack([stack.slabs.ravel(), stack[1:]]).tolist() for stack in self.at_start()]
        return f"{type(self).__name__}\n{self.parameters}\nstacks at the start: {start}"

    def at_start(self) -> list[Stack]:
        return self.possible_stacks(self.parameters.start)

    def first_release_signature(self) -> list[object]:
        """How chains of the first release marked their model. Only layer models have such."""
        return []


def _batched(stacks: Sequence[Stack]) -> Stack:
    return Stack(*(np.array(field, dtype=float) for field in zip(*stacks, strict=True)))


def _of_one_length(stacks: Sequence[Stack]) -> list[Stack]:
    """More of the backing medium, with no thickness and no roughness, changes nothing."""
    most = max(len(stack.slabs) for stack in stacks)
    padded = []
    for stack in stacks:
        _, sld, isld, _ = stack.slabs[-1]
        more = np.tile([0.0, sld, isld, 0.0], (most - len(stack.slabs), 1))
        padded.append(stack._replace(slabs=np.vstack([stack.slabs, more])))
    return padded
