"""What each setting of a polariser and an analyser counts of the four cross-sections.

A beam of polarisation p has the shares (1 ± p)/2 of the two spins, and an analyser of power a
passes (1 ± a)/2 of each. So the cross-section from spin i to spin j counts with the weight

    (1 + i p)(1 + j a) / 4,

and the direct beam, which keeps its spin, with (1 + p a) / 2. Without a device, its p or a is 0.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._formats.spin import spin_code

UNPOLARISED = "unpolarized"  # as ORSO spells it
CROSS_SECTIONS = "pp", "pm", "mp", "mm"  # in the order of `spinor`
SPIN_FLIP = "pm", "mp"
SPIN_STATES = *CROSS_SECTIONS, "po", "mo", "op", "om"
_SIGNS = {"p": 1.0, "m": -1.0, "o": 0.0}
_NO_POLARISATION = 1e-300  # has a logarithm, unlike zero
_INCOMING, _OUTGOING = np.array([[_SIGNS[letter] for letter in one] for one in CROSS_SECTIONS]).T


def checked_state(given: object) -> str:
    """ORSO's code, from any usual spelling."""
    if (state := spin_code(str(given))) is None:
        raise InputError(
            f"Unknown spin state '{given}'. Give ORSO's code: pp, pm, mp or mm; po or mo without "
            "an analyser; or unpolarized."
        )
    return state


def signs(state: str) -> tuple[float, float]:
    """The p and a of perfect devices. An X-ray's polarisation selects no spin."""
    return (_SIGNS[state[0]], _SIGNS[state[1]]) if state in SPIN_STATES else (0.0, 0.0)


def non_flip(state: str) -> str:
    """The state with the same incident spin that a direct beam passes."""
    return 2 * state[0] if state in SPIN_FLIP else state


class Devices(NamedTuple):
    """Their efficiencies, each one number or one for each point. They may be complex."""

    polariser: Any  # the polarisation that it gives
    analyser: Any
    polariser_flipper: Any  # the share of the spins that it turns
    analyser_flipper: Any
    flipped_spin: Any  # ±1: the state for which a flipper is on

    @property
    def product(self) -> Any:
        """All that direct beams tell of the two polarisations."""
        return self.polariser * self.analyser

    def _seen(self, state: str) -> tuple[Any, Any]:
        """p and a."""
        flippers = self.polariser_flipper, self.analyser_flipper
        p, a = (
            np.atleast_1d(sign * own * np.where(sign == self.flipped_spin, 2 * flipper - 1, 1))
            for sign, own, flipper in zip(signs(state), self[:2], flippers, strict=True)
        )
        return p, a

    def transmission(self, state: str) -> Any:
        p, a = self._seen(state)
        return (1 + p * a) / 2

    def weights(self, state: str) -> Any:
        """Of the cross-sections, along a new axis before the points'."""
        p, a = (own[..., None, :] for own in self._seen(state))
        return (1 + _INCOMING[:, None] * p) * (1 + _OUTGOING[:, None] * a) / 4

    def shares(self, state: str) -> Any:
        """The same for a run that was divided by the direct beam of its non-flip state."""
        return self.weights(state) / self.transmission(non_flip(state))[..., None, :]

    def as_stated(self, keys: Mapping[str, Any], *, keep_product: bool = False) -> "Devices":
        """With a model's `EFFICIENCY_KEYS`, whose values may be those of a batch.

        With `keep_product`, one stated polarisation sets the other too.
        """
        given = {key: np.asarray(value)[..., None] for key, value in keys.items()}
        own = self._replace(**{key: given[key] for key in self._fields if key in given})
        polariser, analyser = (one + _NO_POLARISATION for one in own[:2])
        if keep_product and ("polariser" in given) != ("analyser" in given):
            other = self.product / (polariser if "polariser" in given else analyser)
            polariser, analyser = (polariser, other) if "polariser" in given else (other, analyser)
        if (share := given.get("polariser_share")) is not None:
            product = polariser * analyser
            polariser, analyser = product**share, product ** (1 - share)
        power = given.get("leakage_scale", 1.0)
        return own._replace(polariser=polariser**power, analyser=analyser**power)


PERFECT = Devices(1.0, 1.0, 1.0, 1.0, 1.0)
EFFICIENCY_KEYS = *Devices._fields[:-1], "polariser_share", "leakage_scale"


def mixed(values: Floats, shares: Floats, *, magnetic: bool) -> Floats:
    """The weighted sum over the cross-sections, which are the last axis but one of both.

    Without a moment, the values have no such axis: both spins are reflected alike, and none flips.
    """
    if magnetic:
        return np.asarray((shares * values).sum(axis=-2))
    return np.asarray((shares[..., 0, :] + shares[..., -1, :]) * values)
