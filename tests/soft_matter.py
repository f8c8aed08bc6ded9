"""Models of each kind, for the tests of components and of models in Python."""

import numpy as np
from helpers import free

import tofres

SILICON = {"name": "si", "sld": 2.07}
OXIDE = {"name": "oxide", "sld": 3.47, "thickness": 15, "roughness": 3}
D2O = {"name": "water", "sld": 6.36}
AIR = {"name": "air", "sld": 0}
SCALE = {"scale": free(1, 0.8, 1.2)}


def in_water(*layers, **tables):
    """On oxidised silicon, measured through that."""
    return tofres.Model.from_dict({"layer": [SILICON, OXIDE, *layers, D2O], **tables})


def in_air(*layers, **tables):
    return tofres.Model.from_dict({"layer": [AIR, *layers, {**SILICON, "roughness": 3}], **tables})


def brush(**keys):
    table = {"name": "brush", "component": "brush", "sld": 0.8, "roughness": 3}
    return table | {"thickness": free(300, 100, 600), "fraction": free(0.4, 0.05, 1)} | keys


def bilayer(**keys):
    table = {"name": "lipid", "component": "bilayer", "lipid": "DMPC", "roughness": 3}
    sizes = {"area_per_molecule": free(58, 30, 80), "head_thickness": free(9, 3, 14)}
    return table | sizes | keys


def brush_stack(p, dataset, slices=40):
    """The same sample as `in_water(brush())`, in even slices."""
    depth = (np.arange(slices) + 0.5) / slices
    rows = np.zeros((slices + 3, 4))
    rows[:2], rows[-1, 1] = [[0, 2.07, 0, 0], [15, 3.47, 0, 3]], 6.36
    rows[2:-1, 0] = p["height"] / slices
    rows[2:-1, 1] = 6.36 + p["fraction"] * (1 - depth**2) * (0.8 - 6.36)
    rows[2, 3] = 3
    return tofres.Sample.from_slabs(rows), {"amount": 2 / 3 * p["fraction"] * p["height"]}


def brush_function(function=brush_stack, **tables):
    parameters = {"height": free(300, 100, 600), "fraction": free(0.4, 0.05, 1)}
    return tofres.Model.from_function(function, parameters, **tables)


def film(**keys):
    table = {"name": "film", "sld": free(5, 3, 8), "thickness": free(250, 100, 400)}
    return table | {"roughness": 4} | keys


def widths_only(sample, *, fwhm=0.05, stated=None, q_offset=0.0, seed=0):
    """A curve with 2 % noise and Gaussian widths, which may state other widths than it has."""
    q = np.geomspace(0.008, 0.2, 120)
    curve = tofres.Resolution.gaussian(q + q_offset, fwhm * q / 2.3548).smear(sample)
    noisy = curve * np.random.default_rng(seed).normal(1, 0.02, len(q))
    widths = tofres.Resolution.gaussian(q, (fwhm if stated is None else stated) * q / 2.3548)
    return tofres.Measurement.from_arrays(noisy, 0.02 * curve, widths)
