"""The "paper" method: H(λ) P(α) as a table, whose projection onto q is the paper's Eq. eqR2."""

import math

import numpy as np

from tofres._base.types import Floats
from tofres._instrument.acceptance import panel_breaks
from tofres._instrument.hardware import Hardware
from tofres._instrument.table import Block, Table, as_panels, gauss_nodes, spectrum_of, weighted
from tofres._instrument.timing import Islands
from tofres.paper._angles import collimator, divergence_density
from tofres.paper._chopper import edges


def paper_table(instrument: Hardware, bins_deg: Floats, angle_deg: float) -> Table:
    spectrum = spectrum_of(instrument)
    (shortest, longest), knots = spectrum.support(), spectrum.knots()
    r1, r2, d_c, c_squared = collimator(instrument, angle_deg)
    corners = np.sort(np.array([-r1 - r2, r1 - r2, r2 - r1, r1 + r2]) / d_c)
    tilts = panel_breaks(corners, np.ptp(corners) / 8, math.inf)
    across = (
        divergence_density(instrument, gauss_nodes(as_panels(tilts))[0], angle_deg)
        * 4
        * r1
        * r2
        / d_c
    )
    owners, breaks, density = [], [], []
    for n, (start, stop) in enumerate(bins_deg):
        h1, h2 = edges(instrument, (start + stop) / 2, stop - start)
        low, high = max(h1.kinks[0], shortest), min(h2.kinks[-1], longest)
        if high > low * (1 + 1e-9):
            kinks = np.unique(np.clip(np.concatenate([h1.kinks, h2.kinks, knots]), low, high))
            breaks.append(panel_breaks(kinks, (high - low) / 12, 0.04))
            wavelength = gauss_nodes(as_panels(breaks[-1]))[0]
            passed = h1.rise(wavelength - h1.at) * h2.rise(h2.at - wavelength)
            density.append(np.outer(passed * (stop - start) / 360, across))
            owners.append(n)
    blocks = (
        [weighted(Block.join(list(range(len(owners))), breaks, tilts, density), spectrum)]
        if owners
        else []
    )
    nothing = np.empty((len(owners), 0))
    islands = Islands(np.array(owners, dtype=np.int64), nothing, nothing, nothing)
    return Table(len(bins_deg), islands, blocks, math.copysign(c_squared, angle_deg))
