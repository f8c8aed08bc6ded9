"""What a layer or component is to the rest of a model. Strings are the names of quantities."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

from tofres._model.chemistry import Fill
from tofres._model.components.shapes import Shape
from tofres._model.quantities import Definitions


class Graded(NamedTuple):
    """A continuous profile. Where its shape is v, it is v its row's fill and 1 − v `medium`."""

    medium: Fill
    shape: Shape
    inputs: tuple[str, ...]  # of the shape
    slices: int | None = None
    upwards: bool = False  # the shape is counted from the bottom
    # Where it joins its neighbour without a step, so that a roughness there does nothing
    smooth_top: bool = False
    smooth_bottom: bool = False


class Row(NamedTuple):
    """One slab, or one continuous profile."""

    thickness: str
    fill: Fill
    roughness: str
    spread: str | None = None  # of the thickness
    graded: Graded | None = None


class Surroundings(NamedTuple):
    """One place in one stack."""

    scope: Definitions  # all those of its data set and patch, to which it may add
    materials: Mapping[str, Fill]  # of the plain layers, by name
    solvent: str
    solvent_is_above: bool
    above: str | None  # the neighbours' names
    below: str | None
    outer_media: tuple[str, str]
    face_above: Callable[[], Fill]  # what each neighbour has where they meet
    face_below: Callable[[], Fill]
    notes: list[str]  # for the user, on what was chosen


class Builder(ABC):
    """Its constructor puts a table's quantities in `own`."""

    own: Definitions

    @abstractmethod
    def rows(self, around: Surroundings) -> list[Row]:
        """From the top down."""

    def face(self, around: Surroundings, *, top: bool) -> Fill:
        """What a neighbour that joins it meets."""
        return self.rows(around)[0 if top else -1].fill
