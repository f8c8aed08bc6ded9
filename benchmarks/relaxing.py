"""How much counting time does relaxing the resolution save? Writes docs/images/relaxing.png."""

import numpy as np
from common import ROOT
from matplotlib import pyplot

import tofres

FILM = tofres.Model.load(ROOT / "examples" / "film.toml")
THICKNESSES = np.array([50, 100, 200, 300, 500, 700, 1000, 1500, 2000, 3000, 5000])
PRESETS = ("hermes-hr", "hermes-mr", "hermes-lr")


def saving(thickness):
    """HR's time over each preset's, for one error on the thickness."""
    model = FILM.updated(
        {"film.thickness": {"value": thickness, "min": thickness / 2, "max": 2 * thickness}}
    )
    found = tofres.design(
        model, PRESETS, 1.0, wavelength_range=(2.5, 24), progress=False
    ).candidates
    return [
        (found[0].errors["film.thickness"] / one.errors["film.thickness"]) ** 2 for one in found
    ]


if __name__ == "__main__":
    savings = np.array([saving(float(thickness)) for thickness in THICKNESSES])
    for thickness, (_, medium, low) in zip(THICKNESSES, savings, strict=True):
        print(f"{thickness:5} Å: MR {medium:6.2f} ×, LR {low:6.2f} ×")
    figure, axes = pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")
    for name, column in zip(PRESETS, savings.T, strict=True):
        axes.loglog(THICKNESSES, column, "o-", label=name)
    axes.set(xlabel="film thickness (Å)", ylabel="HR's counting time / this setting's")
    axes.set_title("Forecast for one error on the thickness, at 1°")
    axes.legend()
    figure.savefig(ROOT / "docs" / "images" / "relaxing.png", dpi=110)
