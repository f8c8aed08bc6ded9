"""The "paper" method: H(λ) P(α) as a table, whose projection onto q is the paper's Eq. eqR2."""

import math

import numpy as np

from tofres._base.types import Floats
from tofres._instrument.acceptance import panel_breaks
from tofres._instrument.hardware import Hardware
from tofres._instrument.table import (
    WIDEST_PANEL,
    Block,
    Table,
    as_panels,
    gauss_nodes,
    spectrum_of,
    weighted,
)
from tofres._instrument.timing import EMPTY_SPAN, Islands
from tofres.paper._angles import collimator, divergence_density
from tofres.paper._chopper import edges

# The least numbers of panels. Few will do, as every kink of H and P is a break.
_WAVELENGTH_PANELS = 12
_TILT_PANELS = 8


def paper_table(instrument: Hardware, bins_deg: Floats, angle_deg: float) -> Table:
    """The table of bins given as rows of (start, stop). Symbols are the paper's."""
    spectrum = spectrum_of(instrument)
    (shortest, longest), knots = spectrum.support(), spectrum.knots()
    r1, r2, d_c, c_squared = collimator(instrument, angle_deg)
    corners = np.sort(np.array([-r1 - r2, r1 - r2, r2 - r1, r1 + r2]) / d_c)
    tilts = panel_breaks(corners, np.ptp(corners) / _TILT_PANELS, math.inf)
    tilt_nodes, _ = gauss_nodes(as_panels(tilts))
    across = divergence_density(instrument, tilt_nodes, angle_deg) * 4 * r1 * r2 / d_c
    owners, breaks, density = [], [], []
    for n, (start, stop) in enumerate(bins_deg):
        h1, h2 = edges(instrument, (start + stop) / 2, stop - start)
        low, high = max(h1.kinks[0], shortest), min(h2.kinks[-1], longest)
        if high > low * (1 + EMPTY_SPAN):
            kinks = np.unique(np.clip(np.concatenate([h1.kinks, h2.kinks, knots]), low, high))
            breaks.append(panel_breaks(kinks, (high - low) / _WAVELENGTH_PANELS, WIDEST_PANEL))
            wavelength, _ = gauss_nodes(as_panels(breaks[-1]))
            passed = h1.rise(wavelength - h1.at) * h2.rise(h2.at - wavelength)
            density.append(np.outer(passed * (stop - start) / 360, across))
            owners.append(n)
    blocks = []
    if owners:
        block = Block.join(list(range(len(owners))), breaks, tilts, density)
        blocks.append(weighted(block, spectrum))
    nothing = np.empty((len(owners), 0))
    islands = Islands(np.array(owners, dtype=np.int64), nothing, nothing, nothing)
    return Table(len(bins_deg), islands, blocks, math.copysign(c_squared, angle_deg))
