"""The weights that take a beam of known profile P out of a polynomial background.

They are those of least squares for the variance V = S·P + B, with S and B from other channels. So
the estimate is linear in a channel's own counts, and unbiased however few they are. A strong beam
is then simply summed, and a faint one is weighted by its profile.

Doubt about the true profile adds to S·P. So the weights level out before a wrong profile could bias
the result by more than its error bar. Pixels beyond the beam's window tell only of the background,
less the tails that the profile puts there.
"""

from typing import NamedTuple

import numpy as np

from tofres._base.types import Bools, Floats

BEAM, BACKGROUND = 0, slice(1, None)  # among the terms


class Rows(NamedTuple):
    """Channels or bands, with a column for each pixel."""

    profile: Floats
    sigmas: Floats  # each cell's place in the beam
    window: Bools
    beam: Floats  # S, a column
    background: Floats  # B in each pixel, a column
    doubt: Floats  # the variance of each cell's counts that faults of the profile add

    @property
    def variance(self) -> Floats:
        return self.beam * self.profile + self.background + self.doubt


def polynomials(region: Bools, degree: int) -> Floats:
    """Legendre's over the region, as rows."""
    first, last = np.flatnonzero(region)[[0, -1]]
    x = (2 * np.arange(len(region)) - first - last) / max(last - first, 1)
    return np.asarray(np.polynomial.legendre.legvander(x.clip(-1, 1), degree).T)


def weights(rows: Rows, region: Bools, degree: int) -> Floats:
    """[row, term, pixel]: what multiplies the counts to give each term's factor."""
    basis = polynomials(region, degree)
    background = np.broadcast_to(basis, (len(rows.profile), *basis.shape))
    terms = np.concatenate([rows.profile[:, None], background], axis=1)
    of_beam = (rows.profile + rows.doubt / rows.beam) * rows.window
    weighted = (
        np.concatenate([of_beam[:, None], background], axis=1) * (region / rows.variance)[:, None]
    )
    normal = weighted @ terms.mT
    size = np.sqrt(np.diagonal(normal, axis1=1, axis2=2))[..., None] + 1e-100
    scaled = normal / size / size.mT + 1e-12 * np.eye(normal.shape[1])
    return np.asarray(np.linalg.inv(scaled) / size / size.mT @ weighted)
