"""The model of examples/lipid.toml in refnx, with its `LipidLeaflet`. The benchmark uses it too."""

import tomllib
from pathlib import Path

import tofres

_RUNS = {"d2o": 16596, "mix": 16601, "h2o": 16607}
_H2O, _D2O = -0.559, 6.354  # at 25 °C


def _file(data, run):
    return data / "reduced" / f"c_PLP00{run}.dat"


def curves(data):
    return [tofres.load(_file(data, run), width_is="fwhm") for run in _RUNS.values()]


def refnx_objective(data, **smearing):
    """With its free parameters under the names that tofres gives them."""
    from refnx.analysis import GlobalObjective, Objective, Parameter
    from refnx.dataset import ReflectDataset
    from refnx.reflect import SLD, LipidLeaflet, ReflectModel

    text = (Path(__file__).parents[1] / "examples" / "lipid.toml").read_text("utf-8")
    table, parameters = tomllib.loads(text), {}

    def varied(owner, key, name=None):
        name, given = f"{name or owner['name']}.{key}", owner[key]
        bounds = given["min"], given["max"]
        return parameters.setdefault(name, Parameter(given["value"], name, bounds, vary=True))

    _, oxide, lipid, _ = table["layer"]
    oxide = SLD(3.47)(varied(oxide, "thickness"), 3, varied(oxide, "solvent_fraction"))
    heads = 6.01e-4, 319, varied(lipid, "head_thickness")
    area, roughness = varied(lipid, "area_per_molecule"), varied(lipid, "roughness")
    # The tails just fill their layer.
    tails = -2.92e-4, 782, Parameter(constraint=782.000001 / area)
    sizes = area, *heads, *tails, roughness, roughness
    inner, outer = LipidLeaflet(*sizes), LipidLeaflet(*sizes, reverse_monolayer=True)
    objectives = []
    for dataset, (name, run) in zip(table["dataset"], _RUNS.items(), strict=True):
        water = SLD(0)
        water.real.constraint = _H2O + (_D2O - _H2O) * (share := varied(dataset, "d2o_fraction"))
        scale, background = (varied(table["measurement"], k, name) for k in ("scale", "background"))
        model = ReflectModel(
            SLD(2.07) | oxide | inner | outer | water(0, roughness), scale, background, **smearing
        )
        curve = ReflectDataset(_file(data, run))
        objectives.append(Objective(model, curve, auxiliary_params=[share]))
    return GlobalObjective(objectives), parameters
