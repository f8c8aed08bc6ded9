"""Simulated spin states of a canted magnet, on an instrument that lets 5 % leak."""

from functools import cache

from helpers import free, hermes

import tofres

STATES = "pp", "pm", "mp", "mm"
LEAKY = {"polariser": 0.9, "analyser": 0.9, "polariser_flipper": 0.99, "analyser_flipper": 0.98}
TRUTH = {"iron.thickness": 200, "iron.magnetic_sld": 3, "iron.magnetic_angle_deg": 20}
IRON = {
    "name": "iron",
    "sld": 8,
    "thickness": free(200, 100, 400),
    "magnetic_sld": free(3, 0, 6),
    "magnetic_angle_deg": free(20, 0, 180),
    "roughness": 4,
}


def polarised(efficiencies=LEAKY, preset="mr", **changes):
    return hermes(preset, channels={"count": 96}, efficiencies=efficiencies, **changes)


def magnet(*layers, tables=None, **measurement):
    stack = [
        {"name": "air", "sld": 0},
        *(layers or [IRON]),
        {"name": "si", "sld": 2.07, "roughness": 3},
    ]
    conditions = {"scale": free(1, 0.5, 2)} | measurement
    return tofres.Model.from_dict({"layer": stack, "measurement": conditions, **(tables or {})})


def simulated(instrument, model, states=STATES, angle=1.0, **options):
    options = {"direct_counts": 1e8} | options
    return [tofres.simulate(instrument, model, angle, polarisation=s, **options) for s in states]


@cache
def usual_runs():
    return simulated(polarised(), magnet())


def reduced(made, seed=0, instrument=None, directs=STATES, **options):
    """`instrument` is what the reduction is told, if not the truth."""
    runs = [one.redraw(seed).runs for one in made]
    beams = [beam for _, beam in runs if beam.polarisation in directs or "o" in beam.polarisation]
    return tofres.reduce_all([run for run, _ in runs], beams, instrument=instrument, **options)
