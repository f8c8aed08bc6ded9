"""A fit's SLD and volume fractions against depth, with their bands from a posterior."""

from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._fitting.posterior import Posterior, samples_by_mode
from tofres._fitting.solution import Solution
from tofres._model.protocol import Drawn
from tofres._sample.parratt import SLD as SLD_COLUMN
from tofres._sample.slabs import (
    against_depth,
    depths_over,
    is_magnetic,
    moment_parts,
    size_and_angle,
)

SLD = None  # the key of the SLD, beside the species' names
Curves = dict[str | None, Floats]
# The keys of the moment. No name in a model begins with a blank.
MAGNETIC, ANGLE = " magnetic", " angle"
_HEADINGS = {
    SLD: ("sld", "(1e-6/angstrom^2)"),
    MAGNETIC: ("magnetic_sld", "(1e-6/angstrom^2)"),
    ANGLE: ("magnetic_angle", "(deg)"),
}
_BAND_SAMPLES = 300
_DECIMALS = 12  # beyond which lie only the far tails of interfaces
_BAND = 0.025, 0.975


class Profile(NamedTuple):
    """Of one patch in one data set."""

    dataset: int
    patch: int
    drawn: Drawn
    depth: Floats
    curves: Curves
    bands: dict[int, Curves]  # by mode, each curve as two rows

    @property
    def has_mixtures(self) -> bool:
        return any(((one > 1e-9) & (one < 1 - 1e-9)).any() for one in self.drawn.fractions.values())


def _curves(drawn: Drawn, depth: Floats) -> Curves:
    values: Curves = {SLD: drawn.slabs[:, SLD_COLUMN], **drawn.fractions}  # type: ignore[dict-item]
    found = {name: against_depth(drawn.slabs, own, depth) for name, own in values.items()}
    if is_magnetic(drawn.slabs):
        parts = (against_depth(drawn.slabs, part, depth) for part in moment_parts(drawn.slabs))
        found[MAGNETIC], found[ANGLE] = size_and_angle(*parts)
    return found


def profiles(solution: Solution, posterior: Posterior | None = None) -> list[Profile]:
    """With a band for each mode that has weight, as one across two would fill the gap between."""
    model, sampled = solution.problem.model, {}
    for mode, samples in (samples_by_mode(posterior) if posterior else {}).items():
        rows = np.random.default_rng(0).integers(len(samples), size=_BAND_SAMPLES)
        sampled[mode] = [model.drawn(x) for x in samples[rows]]
    found = []
    for dataset, patches in enumerate(model.drawn(solution.x)):
        for patch, drawn in enumerate(patches):
            others = {
                mode: alike
                for mode, every in sampled.items()
                if (alike := [one[dataset][patch] for one in every if patch < len(one[dataset])])
            }
            stacks = [one.slabs for own in (patches, *others.values()) for one in own]
            depth = depths_over(stacks)
            bands = {mode: _band(own, depth) for mode, own in others.items()}
            found.append(Profile(dataset, patch, drawn, depth, _curves(drawn, depth), bands))
    return found


def _band(sampled: list[Drawn], depth: Floats) -> Curves:
    every = [_curves(one, depth) for one in sampled]
    return {name: np.quantile([one[name] for one in every], _BAND, axis=0) for name in every[0]}


def profile_text(solution: Solution, posterior: Posterior | None) -> str:
    """One table, whose last two columns say which data set and patch a row belongs to."""
    found = profiles(solution, posterior)
    mixed = any(one.has_mixtures for one in found)
    keys = list(
        dict.fromkeys(key for one in found for key in one.curves if key in _HEADINGS or mixed)
    )
    modes = sorted({mode for one in found for mode in one.bands})
    lines = [f"# data set {n}: {_one_line(label)}" for n, label in enumerate(solution.labels)]
    names = {one.patch: _one_line(one.drawn.name) for one in found if one.drawn.name}
    lines += [f"# patch {n}: {name}" for n, name in names.items()]
    if modes:
        lines.append("# low and high are the ends of the posterior's central 95 %")
    headings = ["depth(angstrom)"]
    for key in keys:
        name, unit = _HEADINGS.get(key, (f"fraction({_one_line(str(key)).replace(' ', '_')})", ""))
        headings.append(name + unit)
        ends = [f"_mode_{mode}" * (len(modes) > 1) for mode in modes]
        headings += [f"{name}_{side}{end}" for end in ends for side in ("low", "high")]
    lines.append(f"# {' '.join(headings)} data_set patch")
    for one in found:
        none, columns = np.zeros((2, len(one.depth))), [one.depth]
        for key in keys:
            columns.append(one.curves.get(key, none[0]))
            for mode in modes:
                columns.extend(
                    one.bands[mode].get(key, none) if mode in one.bands else none + np.nan
                )
        rows = np.array(columns).T.round(_DECIMALS) + 0.0
        place = f" {one.dataset} {one.patch}"
        lines += [" ".join(f"{value:.6e}" for value in row) + place for row in rows]
    return "\n".join(lines) + "\n"


def _one_line(text: str) -> str:
    return " ".join(text.split())
