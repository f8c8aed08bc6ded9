"""`discover` on simulated curves, and on a public one of nickel."""

import json
import warnings
from itertools import pairwise

import numpy as np
import pytest
from helpers import DATA, cli, refused, warns

import tofres
from tofres._discovery import ladder
from tofres._discovery.agreement import GoodFit, agreement_of
from tofres._discovery.family import Start
from tofres._fitting.search.rounds import Search
from tofres._results.result import solution_of

AIR, SILICON = [0, 0, 0, 0], [0, 2.07, 0, 3]
ONE = [AIR, [180, 5.0, 0, 4], SILICON]
TWO = [AIR, [120, 1.0, 0, 4], [70, 5.5, 0, 3], SILICON]
Q = np.geomspace(0.008, 0.22, 110)


@pytest.fixture(scope="module")
def curve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curves")

    def simulated(slabs, *, q=Q, noise=0.03, stated=0.03, times=1.0, plus=0.0, **options):
        """With relative noise, and error bars that need not be true."""
        smeared = tofres.Resolution.gaussian(q, 0.02 * q).smear(tofres.Sample.from_slabs(slabs))
        true = times * smeared + plus
        noisy = true * (1 + noise * np.random.default_rng(0).standard_normal(len(q)))
        np.savetxt(file := folder / "simulated.dat", np.c_[q, noisy, stated * true, 0.02 * q])
        with warnings.catch_warnings(action="ignore", category=tofres.TofresWarning):
            return tofres.load(file, width_is="sigma", **options)

    return simulated


def discover(data, *media, max_layers=2, effort=0.2, **options):
    return tofres.discover(data, *media, max_layers=max_layers, effort=effort, **options)


def said(found, words):
    return any(words in text for text in found.warnings)


@pytest.fixture(scope="module")
def found(curve):
    return discover(curve(TWO), max_layers=4)


def test_two_layers_are_counted_and_measured(found):
    assert (found.layers, found.scores[2]) == (2, 0)
    assert found.best is found.candidates[2]
    assert np.allclose(found.best.sample().slabs[:, :2], np.array(TWO)[:, :2], rtol=0.03)
    assert not said(found, "background")


def test_candidate_n_has_n_layers_and_fits_no_worse_than_the_one_before(found):
    assert [len(one.sample().slabs) - 2 for one in found.candidates] == [0, 1, 2, 3, 4]
    assert all(b.chi2_per_point < a.chi2_per_point + 1e-3 for a, b in pairwise(found.candidates))
    briefly = [one["layers"] for one in found.to_dict()["candidates"] if one["brief_search"]]
    assert briefly == [4]


def test_the_scores_follow_the_stated_criterion(found):
    scale = found.to_dict()["error_scale"]
    bic = np.array(
        [len(Q) * c.chi2_per_point / scale + len(c.free) * np.log(len(Q)) for c in found.candidates]
    )
    assert found.scores == pytest.approx(bic - bic.min())


def test_every_form_of_the_result(found, here):
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["bounds"] == found.bounds
    found.report("found.html")
    for text in (repr(found), found._repr_html_(), (here / "found.html").read_text("utf-8")):
        assert all(words in text for words in ("2 (best)", "k ln N", "Bounds: thickness"))
    assert len(found.plot().axes) == 3


def test_a_bare_interface_has_no_layers_and_its_background_is_found(curve):
    found = discover(curve([AIR, SILICON], plus=2e-6), max_layers=1)
    assert found.layers == 0
    assert found.best.values["measurement.background"] == pytest.approx(2e-6, rel=0.1)


def test_a_curve_that_stays_high_gets_no_background(curve):
    found = discover(curve(ONE, q=np.linspace(0.008, 0.025, 30)), max_layers=0)
    assert "measurement.background" not in found.best.free


@pytest.mark.parametrize(
    ("noise", "stated"),
    [(0.03, 0.006), (0.03, 0), (0, 0)],
    ids=["error bars too small", "no error bars", "no error bars and no noise"],
)
def test_wrong_error_bars_buy_no_layers(curve, noise, stated):
    found = discover(curve(ONE, noise=noise, stated=stated))
    assert found.layers == 1
    assert said(found, "No number of layers") == bool(stated)


def test_the_best_at_the_limit_and_no_fit_at_all_are_reported(curve):
    found = discover(curve(TWO), max_layers=1)
    assert said(found, "Raise --max-layers")
    assert said(found, "No number of layers")


def test_two_counts_that_are_about_as_good_are_reported(found):
    findings = found._findings
    close = findings.ranking._replace(scores=[900.0, 400.0, 0.0, 2.5, 20.0])
    assert said(tofres.Discovery(findings._replace(ranking=close)), "3 layers (ΔBIC = 2.5)")


def test_a_best_fit_on_a_bound_names_the_option(curve):
    found = discover(curve(ONE), max_layers=1, sld_range=(0, 4.8), scale_range=(1, 1))
    assert found.bounds["sld"] == [0, 4.8]
    assert "measurement.scale" not in found.best.free
    assert said(found, "Widen --sld-range (sld_range")


def test_few_points_end_the_count_early_and_say_so(curve):
    found = discover(curve(ONE, q=Q[::8]), max_layers=6)
    assert len(found.candidates) == 2
    assert said(found, "too few to test more than 1 layer")
    with refused("too few to fit even a bare interface"):
        discover(curve(ONE)[-3:])


def test_each_angle_has_its_own_scale_and_a_seed_gives_one_result(curve):
    data = [curve(ONE, q=Q[:60], times=1000), curve(ONE, q=Q[50:], times=0.8)]
    first, second = (discover(data, max_layers=1, seed=3) for _ in range(2))
    scales = [first.best.values[f"measurement{n}.scale"] for n in (1, 2)]
    assert scales == pytest.approx([1000, 0.8], rel=0.03)
    assert first.to_dict() == second.to_dict()


def test_contrasts_share_layers_that_hold_solvent(curve):
    data = [
        curve([[0, 2.074, 0, 0], [60, 0.7 * 1.0 + 0.3 * water, 0, 3], [0, water, 0, 4]])
        for water in (6.2, -0.56)
    ]
    values = discover(data, "Si", ["5.8..6.4", "H2O"], max_layers=1).best.values
    names = "layer1.thickness", "layer1.solvent_fraction", "measurement1.backing.sld"
    assert [values[name] for name in names] == pytest.approx([60, 0.3, 6.2], rel=0.03)


def test_x_rays_get_their_own_slds_and_absorption(curve):
    slabs = [AIR, [150, 64.0, 1.4, 4], [0, 20.07, 0.46, 3]]
    data = curve(slabs, q=2.5 * Q, probe="x-ray")
    values = discover(data, "air", "Si", max_layers=1).best.values
    assert [values["layer1.thickness"], values["layer1.sld"]] == pytest.approx([150, 64], rel=0.02)
    assert said(discover(data, max_layers=0), "silicon's for neutrons")
    with refused("Neutrons and X-rays"):
        discover([data, curve(ONE)])


def test_a_film_with_one_medium_on_both_sides(curve):
    found = discover(curve([AIR, [200, 4.0, 0, 3], [0, 0, 0, 3]]), 0, 0, max_layers=1)
    assert found.best.values["layer1.thickness"] == pytest.approx(200, rel=0.01)


def test_a_minimum_that_a_search_missed_is_recovered_from_the_next_count(curve, monkeypatch):
    search, missed = ladder.Ladder._search, []

    def missing_once(self, count, start, **options):
        if count != 1 or missed:
            return search(self, count, start, **options)
        missed.append(wrong := Start([{"thickness": 900, "sld": -2, "roughness": 9}], {}))
        nearest = self._fitted(self.problem(1), wrong, {**self._options, "search": False})
        return self.solutions.append(nearest)

    monkeypatch.setattr(ladder.Ladder, "_search", missing_once)
    assert discover(curve(ONE)).layers == 1


def test_profiles_are_compared_after_sliding_them_into_line(curve):
    def fit_of(slabs):
        layers = [{"thickness": d, "sld": sld, "roughness": r} for d, sld, _, r in slabs]
        table = {"layer": layers, "measurement": {"scale": {"min": 0.5, "max": 2}}}
        result = tofres.fit(curve(ONE), tofres.Model.from_dict(table), search=False)
        return GoodFit(len(slabs) - 2, 0, 0.0, solution_of(result))

    padded = agreement_of([fit_of(ONE), fit_of([AIR, [300, 0, 0, 3], *ONE[1:]])])
    assert (padded.share, padded.shifts[1]) == (1, pytest.approx(-300, abs=0.01))
    half = agreement_of([fit_of(ONE), fit_of([AIR, [90, 5, 0, 4], [90, 4, 0, 3], SILICON])])
    assert (half.share, half.largest[0]) == pytest.approx((0.5, 1), abs=0.06)


@pytest.mark.parametrize(("where", "kept"), [((Search, "run"), 3), ((ladder, "solved"), 2)])
def test_ctrl_c_keeps_what_is_done(curve, monkeypatch, where, kept):
    original, calls = getattr(*where), []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(*where, interrupted)
    with warns("discovery was interrupted"):
        found = discover(curve(ONE), max_layers=5)
    assert (found.interrupted, len(found.candidates), found.layers) == (True, kept, 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"backing": "Xx"}, "no known formula"),
        ({"backing": ""}, "no known formula"),
        ({"backing": "SiO2"}, "needs a density.*'SiO2@2.2'"),
        ({"backing": 2.07e-6}, "Give 2.07"),
        ({"backing": float("nan")}, "SLD is nan"),
        ({"fronting": None}, "fronting medium is None"),
        ({"backing": [1, 2]}, "2 backing media for 1 data set"),
        ({"max_layers": -1}, "whole number"),
        ({"max_layers": 2.5}, "whole number"),
        ({"thickness_range": (-5, 100)}, "neither below 0"),
        ({"sld_range": 4}, "two different numbers"),
        ({"scale_range": (0, 0)}, "scale of 0"),
        ({"effort": 0}, "effort is 0"),
        ({"search": False}, "takes no option"),
    ],
)
def test_bad_input_is_refused(curve, given, message):
    with refused(message):
        discover(curve(ONE), **given)


def test_the_command_writes_a_model_that_fits(curve, here):
    curve(ONE).save("film.ort")
    words = "--backing", "Si", "--max-layers", 1, "--effort", 0.2, "-o", "model.toml", "--json"
    shown = json.loads(cli("discover", "film.ort", *words).stdout)
    again = json.loads(cli("fit", "film.ort", "--model", "model.toml", "--json").stdout)
    assert shown["layers"] == 1
    assert again["chi2_per_point"] == pytest.approx(shown["best"]["chi2_per_point"], rel=1e-3)
    assert tofres.Model.load("model.toml").layers[-1].formula == "Si"


@pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")
def test_the_nickel_film_is_found():
    found = tofres.discover(tofres.load(DATA / "reduced" / "Ni_example.ort"), max_layers=2)
    assert found.layers == 1
    assert found.best.sample().slabs[1, :2] == pytest.approx([1000, 9.41], rel=0.01)
