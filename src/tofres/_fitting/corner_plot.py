"""The corner plot of a chain."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from tofres._base.display import literal, new_figure
from tofres._base.types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SAMPLES = 50_000  # more do not show
_BINS_ACROSS_MODES = 60  # three times the usual, as each mode fills only a part of an axis
_MARGIN = 0.05  # of each axis, so that the frame does not hide a narrow mode


def corner_figure(names: Sequence[str], groups: Mapping[int, Floats], total: int) -> "Figure":
    """`groups` has the samples of each mode to be drawn, out of `total` in all the modes."""
    import corner

    side = max(1.9 * len(names) + 0.8, 4.0)
    figure = new_figure(side, side, arranged=False)
    shown = {mode: one[:: max(total // _MOST_SAMPLES, 1)] for mode, one in groups.items()}
    style = {
        "labels": [literal(name).replace(".", ".\n", 1) for name in names],
        "fig": figure,
        "quiet": True,
        "max_n_ticks": 3,
        "labelpad": 0.08,
    }
    every = np.concatenate(list(shown.values()))
    if len(shown) == 1:
        corner.corner(every, quantiles=[0.16, 0.5, 0.84], plot_datapoints=False, **style)
    else:
        # Dots, since a narrow mode may lie within one bin and have no contours
        style |= {"bins": _BINS_ACROSS_MODES, "plot_contours": False, "plot_density": False}
        margin = _MARGIN * np.ptp(every, axis=0)
        ranges = np.column_stack([every.min(axis=0) - margin, every.max(axis=0) + margin]).tolist()
        for mode, samples in shown.items():
            name = {"label": f"mode {mode}, weight {len(groups[mode]) / total:.2f}"}
            # corner refuses fewer samples than parameters, which a very short chain may have
            enough = np.resize(samples, (max(samples.shape), len(names)))
            corner.corner(enough, range=ranges, color=f"C{mode % 10}", hist_kwargs=name, **style)
        for histogram in figure.axes[:: len(names) + 1]:  # corner scales it to the last mode
            histogram.set_ylim(0, (1 + _MARGIN) * histogram.dataLim.ymax)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), fontsize="small")
    figure.subplots_adjust(left=1.25 / side, bottom=1.25 / side)
    return figure
