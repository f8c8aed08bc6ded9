import json

import numpy as np
import pytest
from helpers import EXAMPLES, cli, hermes

import tofres

MODEL = tofres.Model.load(EXAMPLES / "film.toml")


@pytest.mark.parametrize("preset", ["hr", "lr"])
def test_forecast_errors_match_the_scatter_of_fits(preset):
    forecast = tofres.design(
        MODEL, ["hermes-hr", f"hermes-{preset}"], 1.5, direct_counts=3e7
    ).candidates[1]
    run = tofres.simulate(
        f"hermes-{preset}", MODEL, 1.5, direct_counts=3e10, time_ratio=1e-3, reference="hermes-hr"
    )
    results = [tofres.fit(run.redraw(seed).reduce(), MODEL, search=False) for seed in range(300)]
    for name, error in forecast.errors.items():
        assert np.std([result.values[name] for result in results]) == pytest.approx(error, rel=0.15)
    shortcut = tofres.fit(run.reduce(), MODEL, "central-limit", search=False)
    assert shortcut.values["film.sld"] - 4 == pytest.approx(
        forecast.central_limit_bias["film.sld"], abs=3.5 * forecast.errors["film.sld"]
    )


def test_the_command_lists_candidates_in_the_order_given(here):
    options = (
        "--instrument",
        "hermes-lr",
        "--instrument",
        "hermes-hr",
        "--angle",
        1,
        "--precision",
        "film.thickness=0.05",
    )
    lr, hr = json.loads(
        cli(
            "design", "--model", EXAMPLES / "film.toml", *options, "--plot", "d.png", "--json"
        ).stdout
    )["candidates"]
    assert (lr["instrument"], hr["instrument"]) == ("hermes-lr", "hermes-hr")
    assert lr["flux"] / hr["flux"] == pytest.approx(46, rel=0.02)
    assert lr["q_range"][1] > hr["q_range"][1]
    assert hr["time_needed"] == pytest.approx(
        (hr["errors"]["film.thickness"] / 0.05) ** 2, rel=1e-3
    )


def test_a_search_beats_a_grid_and_keeps_the_footprint(here):
    coarse = hermes("hr", channels={"count": 32})
    goal = {"precision": {"film.thickness": 0.1}, "workers": 1}
    best = tofres.design(
        MODEL,
        coarse,
        1.0,
        search={"gap1_mm": (0.5, 12), "angle_deg": (0.7, 3)},
        max_footprint_mm=45,
        **goal,
    ).best
    assert best.footprint_mm <= 45
    grid = [hermes("hr", channels={"count": 32}, gaps=(gap,)) for gap in (1, 3, 6, 12)]
    others = tofres.design(MODEL, grid, [1.0, 1.5, 2.0, 3.0], **goal).candidates
    assert best.time_needed <= 1.01 * min(
        one.time_needed for one in others if one.footprint_mm <= 45
    )
    with pytest.raises(tofres.InputError, match="the least is"):
        tofres.design(MODEL, coarse, 1.0, search={"gap1_mm": (0.5, 12)}, max_footprint_mm=5)


def test_a_seed_without_a_search_is_reported():
    with pytest.warns(tofres.TofresWarning, match="--seed was not used"):
        tofres.design(MODEL, hermes("mr", channels={"count": 32}), 1.0, seed=3)


def test_a_descent_that_reaches_a_bound_goes_on_from_there():
    silicon = tofres.Model.load(EXAMPLES / "silicon.toml")
    found = tofres.design(silicon, ["hermes-mr"], 4.02, direct_counts=1e7, progress=False)
    assert found.candidates[0].errors["oxide.thickness"] > 0
