"""How walkers move: within one mode, and between several. The symbols are those of `modes`.

A jump from mode k to mode j keeps the standard place z. It is accepted with the probability

    min(1, p(x′) |L_j| q(k|j) / (p(x) |L_k| q(j|k)))

where q(j|k) is the chance of aiming at j from k. It is refused if x′ does not belong to j, since
no jump would then lead back. So detailed balance holds however poor the Gaussians are.

This module imports emcee, which is slow to load, so import it only where it is needed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from emcee.moves import DEMove, MHMove, RedBlueMove, StretchMove
from scipy.special import softmax

from tofres._base.types import Floats
from tofres._fitting.modes import Modes

Proposal = tuple[Floats, Floats]  # new points, and the log of each one's factor in the acceptance
_SHORT_STEP = 0.6  # a third of the best for a Gaussian, to move in the thin ends of a valley


def moves_for(modes: Modes | None) -> list[tuple[Any, float]]:
    """emcee's moves, each with its share of the steps."""
    if modes is None:
        return [(DEMove(), 0.8), (StretchMove(), 0.2)]
    short = DEMove(gamma0=_SHORT_STEP / np.sqrt(modes.minima.shape[1]))
    within = [  # most of the steps, since each mode's shape settles more slowly than its weight
        (_WithinModes(DEMove(), modes), 0.3),
        (_WithinModes(short, modes), 0.3),
        (_WithinModes(StretchMove(), modes), 0.1),
    ]
    if len(modes) == 1:
        return within
    # The plain move is the only one that steps over a border, where that cuts through a tail.
    return [*within, (MHMove(_jump(modes)), 0.25), (DEMove(), 0.05)]


class _WithinModes(RedBlueMove):  # type: ignore[misc]
    """One of emcee's moves, made on the standard places, with each walker kept in its mode.

    So every walker can guide every other, even one that is alone in its mode.
    """

    def __init__(self, move: Any, modes: Modes) -> None:
        super().__init__()
        self._move, self._modes = move, modes

    def setup(self, coords: Floats) -> None:
        self._move.setup(coords)

    def get_proposal(self, moving: Floats, guides: list[Floats], random: Any) -> Proposal:
        modes, places = self._modes.locate(moving)
        others = [self._modes.locate(group)[1] for group in guides]
        places, factors = self._move.get_proposal(places, others, random)
        points = self._modes.points(modes, places)
        return points, np.where(self._modes.locate(points)[0] == modes, factors, -np.inf)


def _jump(modes: Modes) -> Callable[[Floats, Any], Proposal]:
    # Half by the Gaussians' weights, to waste few jumps, and half evenly, in case those are wrong
    appeal = softmax(modes.log_heights + modes.log_volumes) + 1 / len(modes)
    aim = appeal * (1 - np.eye(len(modes)))
    aim /= aim.sum(axis=1, keepdims=True)  # q(j|k), in row k and column j

    def propose(coords: Floats, random: Any) -> Proposal:
        here, places = modes.locate(coords)
        ladder = aim[here].cumsum(axis=1)
        there = (ladder <= random.rand(len(here), 1) * ladder[:, -1:]).sum(axis=1)
        points = modes.points(there, places)
        factors = modes.log_volumes[there] - modes.log_volumes[here]
        factors += np.log(aim[there, here] / aim[here, there])
        return points, np.where(modes.locate(points)[0] == there, factors, -np.inf)

    return propose
