"""Which measurements are the spin states of one sample, and what is known of their leakage."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tofres._base.types import Floats
from tofres._measurement.points import AnyPoints, Points, leakage_of, origin
from tofres._sample.spin_states import PERFECT, SPIN_FLIP, SPIN_STATES, UNPOLARISED, Devices

# Keys of a measurement's provenance
TOGETHER = "states"  # a name that the states of one reduction share
LEAKAGE = "leakage"  # one of the next three, unless an instrument stated the efficiencies
CORRECTED, UNKNOWN, MEASURED = "corrected", "unknown", "measured"


def is_spin_state(points: Points) -> bool:
    return points.polarisation in SPIN_STATES and points.probe == "neutron"


def owners_of(measurements: Sequence[Points]) -> list[int]:
    """For each, the number of its set of states, counted in the order in which the sets begin.

    States stay with their file or reduction if that has several. Among those, and among all the
    others, the first "pp" goes with the first "mm", the second with the second, and so on.
    """
    sources = [(origin(one).file, str(one.provenance.get(TOGETHER))) for one in measurements]
    states: dict[Any, set[str]] = {}
    for source, one in zip(sources, measurements, strict=True):
        states.setdefault(source, set()).add(one.polarisation)
    seen, numbers, owners = Counter[Any](), dict[Any, int](), []
    for n, (source, one) in enumerate(zip(sources, measurements, strict=True)):
        family = source if len(states[source]) > 1 else None
        seen[family, one.polarisation] += 1
        key = (family, seen[family, one.polarisation]) if is_spin_state(one) else n
        owners.append(numbers.setdefault(key, len(numbers)))
    return owners


def sets_of(measurements: Sequence[Points]) -> list[dict[str, int]]:
    """Each set's states, with their places in the list."""
    found: dict[int, dict[str, int]] = {}
    for n, owner in enumerate(owners_of(measurements)):
        found.setdefault(owner, {})[measurements[n].polarisation] = n
    return list(found.values())


def devices_of(points: Points) -> Devices:
    """Perfect ones, unless tofres reduced the points and knew better."""
    return PERFECT if (own := leakage_of(points)) is None else Devices(*own.T)


def with_devices(points: AnyPoints, devices: Devices) -> AnyPoints:
    columns = [np.broadcast_to(column, len(points)) for column in devices]
    return replace(points, _leakage=np.column_stack(columns))


def is_over_leakage(points: Points) -> bool:
    """Whether a spin-flip run was divided by its own direct beam, which is nothing but leakage."""
    runs = [run for run in points.provenance.get("runs", ()) if "direct" in run]
    own = points.polarisation
    return own in SPIN_FLIP and any(run.get("direct_polarisation", own) == own for run in runs)


def described(points: Points) -> str:
    """Its name, with the spin state or probe unless that is the usual one or is in the name."""
    plain = (UNPOLARISED, "neutron", *re.split(r"[^\w-]+", points.name))
    marks = [mark for mark in (points.polarisation, points.probe) if mark not in plain]
    return f"{points.name} ({', '.join(marks)})" if marks else points.name


def asymmetry(up: Points, down: Points, curves: Sequence[Floats]) -> Floats:
    """(R₊ − R₋) / (R₊ + R₋) at the q of `up`, from a curve on the points of each."""
    plus, minus = curves[0], np.interp(up.q, down.q, curves[1], np.nan, np.nan)
    return np.asarray((plus - minus) / np.where(plus + minus > 0, plus + minus, np.nan))


def asymmetry_error(up: Points, down: Points) -> Floats:
    minus, sigma = (
        np.interp(up.q, down.q, own) for own in (down.reflectivity, down.sigma_reflectivity)
    )
    total = up.reflectivity + minus
    spread = np.hypot(minus * up.sigma_reflectivity, up.reflectivity * sigma)
    return np.asarray(2 * spread / np.where(total > 0, total, np.nan) ** 2)


def opposite_pairs(measurements: Sequence[Points]) -> list[tuple[int, int]]:
    """The places of each set's two non-flip states, spin up first."""
    return [
        (own[up], own[down])
        for own in sets_of(measurements)
        for up, down in (("pp", "mm"), ("po", "mo"), ("op", "om"))
        if up in own and down in own
    ]
