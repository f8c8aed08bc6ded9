"""Each kind of model, through every tool that takes one."""

import numpy as np
import pytest
from helpers import cli, free, hermes, pulls_of
from soft_matter import OXIDE, bilayer, brush, brush_function, film, in_air, in_water

import tofres
from tofres._cli.new import Kind
from tofres._gallery.starters import KINDS
from tofres._model.model import as_sample_model

INSTRUMENT = hermes("mr", channels={"count": 96})
PARTS = [
    {"name": "a", "formula": "C2H5NO2", "volume": 72, "exchangeable": 3},
    {"name": "b", "sld": 0},
]
PARTS[0]["fraction"] = free(0.6, 0, 1)
SPLINE = {"name": "spline", "component": "spline", "thickness": 150}
# Each with an angle at which it shows
MODELS = {
    "bilayer": (lambda: in_water(bilayer()), 3.0),
    "brush": (lambda: in_water(brush()), 1.0),
    "spline": (lambda: in_water(SPLINE | {"slds": [free(1, 0, 3), free(4, 3, 6)]}), 1.0),
    "gradient": (lambda: in_water({"component": "gradient", "thickness": free(90, 20, 300)}), 1.0),
    "mixture": (
        lambda: in_water({"name": "mix", "part": PARTS, "thickness": free(80, 30, 200)}),
        1.5,
    ),
    "patches": (
        lambda: in_air(
            film(sld=5),
            OXIDE,
            patch=[{"name": "on", "weight": free(0.7, 0, 1)}, {"name": "off", "without": ["film"]}],
        ),
        1.0,
    ),
    "spread": (lambda: in_air(film(sld=5, thickness_spread=free(12, 0, 20))), 1.0),
    "absorber": (lambda: in_air(film(sld=None, formula="Eu", thickness=free(150, 50, 300))), 1.0),
    "constraint": (lambda: in_air(film(), constraints=["film.thickness < 60 * film.sld"]), 1.0),
    "function": (brush_function, 1.0),
}


@pytest.mark.filterwarnings("ignore:The chain is too short")
@pytest.mark.parametrize("kind", MODELS)
def test_fit_search_posterior_report_design_and_series(kind, tmp_path):
    model, angle = MODELS[kind][0](), MODELS[kind][1]
    parameters = as_sample_model(model).parameters
    truth = dict(zip(parameters.names, parameters.start.tolist(), strict=True))
    run = tofres.simulate(INSTRUMENT, model, angle, direct_counts=1e9, time_ratio=0.1)
    result = tofres.fit(data := run.reduce(), model, search=False)
    assert np.abs(pulls_of(result, truth)).max() < 3.5
    assert result.chi2_per_point < 1.6

    bounds = zip(
        parameters.names, parameters.lower.tolist(), parameters.upper.tolist(), strict=True
    )
    unknown = model.updated({name: {"min": low, "max": high} for name, low, high in bounds})
    found = tofres.fit(data, unknown, search=True, progress=False)
    assert np.abs(pulls_of(found, result.values)).max() < 0.1
    assert found.to_dict()["search"]["confirmed"]

    errors = np.sqrt(np.diag(result.covariance))
    posterior = result.sample_posterior(
        120, walkers=16, chain=tmp_path / "chain.h5", progress=False
    )
    assert posterior.samples.std(axis=0) == pytest.approx(errors, rel=0.3)
    assert len(result.sample_posterior(122, chain=tmp_path / "chain.h5").chain) == 122

    result.report(tmp_path / "report.html", posterior=posterior)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(name in page for name in result.values)
    assert ("Volume fractions" in page) == (kind in ("bilayer", "brush", "gradient", "mixture"))

    (forecast,) = tofres.design(
        model, INSTRUMENT, angle, direct_counts=1e8, progress=False
    ).candidates
    assert forecast.errors == pytest.approx({n: result.errors[n] for n in forecast.errors}, rel=0.2)

    series = tofres.fit_series([data, run.redraw(1).reduce()], model, table=tmp_path / "t.csv")
    for name, value in result.values.items():
        assert series.values(name)[0] == pytest.approx(value, abs=0.02 * result.errors[name])


@pytest.mark.parametrize("as_function", [False, True])
def test_the_pulls_of_a_simulated_brush_have_a_spread_of_one(as_function):
    model = brush_function() if as_function else in_water(brush())
    run = tofres.simulate(INSTRUMENT, in_water(brush()), 1.0, direct_counts=1e7)
    results = [tofres.fit(run.redraw(n).reduce(), model, search=False) for n in range(120)]
    truth = dict(zip(results[0].values, (300, 0.4, 80), strict=True))
    pulls = np.array([pulls_of(result, truth) for result in results])
    assert pulls.std(axis=0) == pytest.approx(1, abs=0.2)
    assert pulls.mean(axis=0) == pytest.approx(0, abs=0.3)


def test_a_forecast_covers_every_contrast_and_a_derived_quantity():
    waters = [{"d2o_fraction": 1}, {"d2o_fraction": 0}]
    goal = {"precision": {"lipid.thickness": 0.1}, "progress": False}
    one, both = (
        tofres.design(in_water(bilayer(), dataset=own), INSTRUMENT, 3.0, **goal).candidates[0]
        for own in (waters[:1], waters)
    )
    assert both.time_needed < one.time_needed
    assert both.time_needed == pytest.approx((both.errors["lipid.thickness"] / 0.1) ** 2, rel=1e-3)


@pytest.mark.filterwarnings("ignore:The chain is too short")
def test_the_profile_is_saved_with_its_band_and_fractions(tmp_path):
    model = in_water(brush())
    result = tofres.fit(tofres.simulate(INSTRUMENT, model, 1.0).reduce(), model)
    result.save_profile(path := tmp_path / "profile.txt", posterior=result.sample_posterior(100))
    names = [line for line in path.read_text("utf-8").splitlines() if line[0] == "#"][-1].split()[
        1:
    ]
    table = dict(zip(names, np.loadtxt(path).T, strict=True))
    depth, sld, polymer = (
        table[n] for n in ("depth(angstrom)", "sld(1e-6/angstrom^2)", "fraction(brush)")
    )
    assert sld == pytest.approx(result.sample().profile(depth)[1], abs=0.05)
    assert ((table["sld_low"] <= sld + 0.01) & (sld - 0.01 <= table["sld_high"])).all()
    assert np.trapezoid(polymer, depth) == pytest.approx(
        result.values["brush.adsorbed_amount"], rel=1e-3
    )
    width = np.interp(30, depth, table["fraction(brush)_high"] - table["fraction(brush)_low"])
    assert width == pytest.approx(3.92 * result.errors["brush.fraction"], rel=0.3)
    assert len(result.plot_fractions().axes[0].lines) == 4


@pytest.mark.parametrize("kind", KINDS)
def test_a_starter_simulates_and_fits_as_written(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(Kind) == list(KINDS)
    suggested = cli("new", kind).stdout.splitlines()[-1].split()
    assert not cli(*suggested[1:], "--counts", "1e9").stderr
    path = suggested[suggested.index("--model") + 1]
    curve = tofres.reduce("reflected.txt", "direct.txt", instrument="hermes-mr")
    result, free_parameters = tofres.fit(curve, path), as_sample_model(path).parameters
    assert (
        np.abs(
            pulls_of(result, dict(zip(free_parameters.names, free_parameters.start, strict=True)))
        ).max()
        < 4
    )
    assert result.chi2_per_point < 1.3
    assert "would be lost" in cli("new", kind, status=2).stderr


@pytest.mark.parametrize("kind", ["film", "bilayer", "python"])
def test_a_starter_gets_a_data_set_for_each_curve(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    q = np.geomspace(0.01, 0.2, 30)
    np.savetxt("2 runs.dat", np.c_[q, 1e-8 / q**4, 1e-9 / q**4, 0.02 * q])
    np.savetxt("oxide.dat", np.c_[q, 1e-8 / q**4, 1e-9 / q**4])
    tofres.simulate(INSTRUMENT, in_air(film()), 1.0).save('a"b.txt', "direct.txt")
    name = "m.py" if kind == "python" else "m.toml"
    said = cli("new", kind, "2 runs.dat", "oxide.dat", 'a"b.txt', "-o", name).stdout
    assert "--width-is" in said
    model = tofres.Model.load(name)
    assert [one.name for one in model.datasets] == [
        "set_2_runs",
        "oxide" + "_2" * (kind != "python"),
        "a_b",
    ]
    assert [bool(one.relative_fwhm) for one in model.datasets] == [False, True, False]
    assert sum("d2o" in n or "solvent_sld" in n for n in model.free) == 3 * (kind != "film")
