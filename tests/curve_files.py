"""Simulated curves, written with their columns in any order and with any names."""

from typing import NamedTuple

import numpy as np

import tofres

NAMES = {
    "q": ["q", "Q", "Qz", "Q(1/A)", "qz[1/Å]"],
    "r": ["R", "refl", "Reflectivity", "I", "Intensity"],
    "dr": ["dR", "sR", "R_err", "sigma_R", "error"],
    "dq": ["dQ", "sQz", "q_res", "resolution"],
    "index": ["index", "n", "point", None],
}
STATES = [("+", "-"), ("++", "--"), ("_up", "_down"), ("_uu", "_dd"), ("1", "2")]


class Written(NamedTuple):
    text: str
    curves: list  # of dicts from "q", "r", "dr" and "dq" to arrays, without the absent ones


def measured(dice, q, magnetic, roles):
    film = [dice.uniform(30, 600), dice.uniform(2, 8) + magnetic, 0, 4]
    bare = tofres.Sample.from_slabs([[0, 0, 0, 0], film, [0, 2.07, 0, 3]]).reflectivity(q) + 1e-7
    sigma = bare * dice.uniform(0.005, 0.05) * (1 + (1e-6 / bare) ** 0.5)
    width = q * 0.02 * (1 + q) if "dq" in roles else None
    every = {"q": q, "r": bare + sigma * dice.standard_normal(len(q)), "dr": sigma, "dq": width}
    return {role: every[role] for role in roles}


def written(seed):
    dice = np.random.default_rng(seed)

    def pick(choices):
        return choices[dice.integers(len(choices))]

    spacing = pick([np.linspace, np.geomspace])
    q = spacing(dice.uniform(0.005, 0.02), dice.uniform(0.08, 0.3), dice.integers(12, 200))
    roles = pick([["q", "r"], ["q", "r", "dr"], *[["q", "r", "dr", "dq"]] * 2])
    second = pick([None, None, "beside", "below", "marked"])
    curves = [measured(dice, q, moment, roles) for moment in ([1, -1] if second else [0])]
    names = {role: pick(choices) for role, choices in NAMES.items()}
    columns = [(names[role], np.concatenate([c[role] for c in curves])) for role in roles]
    if second == "beside":
        columns = [(names[role], curves[0][role]) for role in roles if role in ("q", "dq")]
        for tag, curve in zip(pick(STATES), curves, strict=True):
            columns += [(names[role] + tag, curve[role]) for role in roles if role in ("r", "dr")]
    if second == "marked":
        columns.append(("spin", np.repeat(pick([("++", "--"), ("up", "down"), (0, 1)]), len(q))))
    if dice.random() < 0.7:
        columns = [columns[n] for n in dice.permutation(len(columns))]
    if dice.random() < 0.4:
        index = names["index"], np.arange(len(columns[0][1])) + dice.integers(2)
        columns.insert(pick([0, 0, len(columns), dice.integers(len(columns))]), index)
    mark = pick([" ", "\t", ",", ";"])
    lines = [mark.join(map(str, row)) for row in zip(*(c for _, c in columns), strict=True)]
    if second == "below":
        lines.insert(len(q), pick(["", "# second", "#"])) if dice.random() < 0.7 else None
    if dice.random() < 0.5:
        lines.insert(0, pick(["# ", ""]) + mark.join(name for name, _ in columns if name))
    return Written("\n".join(lines) + "\n", curves)


def is_read_rightly(found, curves):
    def same(measurement, curve):
        read = {
            "q": measurement.q,
            "r": measurement.reflectivity,
            "dr": measurement.sigma_reflectivity,
            "dq": measurement.resolution.sigma_q,
        }
        return len(measurement) == len(curve["q"]) and all(
            np.allclose(values, curve.get(role, 0), rtol=1e-12, atol=0)
            for role, values in read.items()
        )

    return len(found) == len(curves) and all(any(same(m, c) for m in found) for c in curves)
