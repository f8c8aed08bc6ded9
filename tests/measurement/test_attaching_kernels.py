"""Exact kernels for a curve that was reduced elsewhere."""

import numpy as np
import pytest
from helpers import hermes

import tofres
from tofres._resolution.resolution import kernel_set


@pytest.mark.parametrize("quoted", ["exact", "central-limit"])
@pytest.mark.parametrize("merged", [1, 3])
def test_channels_are_recovered_from_a_reduced_curves_q(quoted, merged):
    exact = hermes().resolution(1.0, bins=merged)[-6:8:-1]
    rows = np.delete(np.arange(len(exact)), [20, 21, 40])
    q = exact.using(quoted).mean_q[rows]
    curve = tofres.Measurement.from_arrays(q, q, tofres.Resolution.gaussian(q.round(8), 0))
    assert np.array_equal(
        kernel_set(curve.with_kernels("hermes-lr", 1.0).resolution).bins,
        kernel_set(exact).bins[rows],
    )


def test_a_rebinned_curve_gets_channels_of_its_own():
    q = np.geomspace(0.012, 0.06, 40)
    curve = tofres.Measurement.from_arrays(q, q, tofres.Resolution.gaussian(q, 0))
    found = curve.with_kernels("hermes-hr", 1.0).resolution
    assert found.using("central-limit").mean_q == pytest.approx(q, rel=1e-4)
    widths = np.diff(
        kernel_set(found).sources[0].instrument.channel_edges_deg[kernel_set(found).bins]
    ).ravel()
    assert widths[1:-1] / (found.mean_wavelength * 12.08)[1:-1] == pytest.approx(
        np.log(5) / 39, rel=0.05
    )
    with pytest.raises(tofres.InputError, match="Check the angle"):
        curve.with_kernels("hermes-hr", 3.0)
