"""Which of the given runs are repeats of one another, and so are added before they are reduced."""

from collections.abc import Sequence
from typing import NamedTuple

from tofres._base.errors import InputError, warn
from tofres._reduction.ridge import Ridge, image_as_set
from tofres._runs.recording import Recording
from tofres._runs.scans import changes, drifts, each_once, runs_added

_SAME_PLACE, _BY_CHANCE = 0.2, 5.0  # of the beam's sigma, and in standard errors


class Part(NamedTuple):
    """One angle of a measurement."""

    run: Recording
    direct: Recording | None
    angle_deg: float | None
    scale: float | None = None
    place: int = 0  # among the given runs


def added(runs: Sequence[Recording], mend: str) -> Recording:
    """After a check that neither a motor nor the beam has moved."""
    distinct = _distinct(runs)
    total = runs_added(distinct, mend)
    for other in distinct[1:]:
        if moved := _beam_moved(distinct[0], other):
            raise InputError(
                f"{runs[0].path.name} and {other.path.name} cannot be added: {moved}. {mend}"
            )
    return total


def _distinct(runs: Sequence[Recording]) -> list[Recording]:
    kept: list[Recording] = []
    for run in runs:
        if twin := next((one for one in kept if one.has_counts_of(run)), None):
            warn(
                f"{run.path.name} holds the same counts as {twin.path.name}, so it is counted once."
            )
        else:
            kept.append(run)
    return kept


def _beam(run: Recording) -> Ridge | None:
    if run.camera is None:
        return None
    image = image_as_set(run, run.camera)
    return image.find() if image.peaks() else None


def _beam_moved(one: Recording, other: Recording) -> str | None:
    """A sample may slip, or a liquid's level fall, with every motor still."""
    if not ((first := _beam(one)) and (second := _beam(other))):
        return None
    allowed = max(_SAME_PLACE * first.sigma, _BY_CHANCE * (first.error**2 + second.error**2) ** 0.5)
    if abs(first.centre - second.centre) <= allowed:
        return None
    return f"the beam has moved from pixel {first.centre:.2f} to {second.centre:.2f}"


def grouped(runs: Sequence[Recording]) -> list[list[Recording]]:
    """Direct beams by their setting, in the order in which each setting first comes."""
    groups: list[list[Recording]] = []
    for run in runs:
        own = next((group for group in groups if not changes(group[0], run)), None)
        if own is None:
            groups.append([run])
        else:
            own.append(run)
    return groups


def with_repeats_added(parts: Sequence[Part]) -> list[Part]:
    """Runs at one setting that differ in anything else stay apart, to be scaled to each other."""
    groups: list[list[Part]] = []
    for part in parts:
        for group in groups:
            first = group[0]
            if first.angle_deg != part.angle_deg or changes(first.run, part.run):
                continue
            if first.direct and part.direct and changes(first.direct, part.direct):
                continue
            differ = [f"{what} {values}" for what, values in drifts(first.run, part.run).items()]
            if not (differ := differ or list(filter(None, [_beam_moved(first.run, part.run)]))):
                group.append(part)
                break
            warn(
                f"{part.run.path.name} repeats {first.run.path.name}, but the two were not added, "
                f"as they differ: {'; '.join(differ)}. They are reduced apart, and joined."
            )
        else:
            groups.append([part])
    return [_as_one(group) for group in groups]


def _as_one(group: list[Part]) -> Part:
    if len(group) == 1:
        return group[0]
    mend = "Reduce them one by one."
    directs = each_once([part.direct for part in group if part.direct])
    run = added([part.run for part in group], mend)
    return Part(run, added(directs, mend) if directs else None, group[0].angle_deg)
