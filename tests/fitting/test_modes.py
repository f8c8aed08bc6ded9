"""A chain visits every known minimum as often as its share of the probability demands."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from helpers import cli, free, refused, warns
from test_posterior import interrupt_after

import tofres
from tofres._fitting.modes import Modes
from tofres._fitting.moves import _jump
from tofres._fitting.posterior import modes_of, posterior_summary
from tofres._fitting.walkers import walk
from tofres._results.result import solution_of

pytestmark = pytest.mark.filterwarnings("ignore:The chain is too short")

MIRROR = (2.07 + 6.36) / 2  # a film's SLD fits about as well when reflected in this


def thin_film(sld, *, highest=9.0, thickness=None):
    film = {"sld": free(sld, -1, highest), "thickness": thickness or free(30, 5, 60)}
    layers = [
        {"name": "si", "sld": 2.07},
        {"name": "film", "roughness": 3} | film,
        {"name": "d2o", "sld": 6.36, "roughness": 3},
    ]
    return tofres.Model.from_dict({"layer": layers})


@pytest.fixture(scope="module")
def data():
    return tofres.simulate("hermes-mr", thin_film(1.0, thickness=20), 1.5).reduce()[::3]


@pytest.fixture(scope="module")
def result(data):
    return tofres.fit(data, thin_film(1.0))


@pytest.fixture(scope="module")
def posterior(result):
    return result.sample_posterior()


def grid_weight(result):
    """Of the SLDs below the mirror, by the midpoint rule over the whole of the bounds."""
    problem = solution_of(result).problem
    low, high = problem.parameters.lower, problem.parameters.upper
    shares = np.meshgrid(*((np.arange(n) + 0.5) / n for n in (55, 200)))
    points = low + (high - low) * np.reshape(shares, (2, -1)).T
    misfits = problem.misfits(points)
    return np.average(points[:, 1] < MIRROR, weights=np.exp((misfits.min() - misfits) / 2))


@pytest.mark.parametrize("start", [1.0, 6.7])
@pytest.mark.parametrize(("highest", "roughly"), [(9.0, 0.5), (6.8, 0.87)], ids=["even", "bound"])
def test_the_weights_are_a_grids_from_either_start(data, start, highest, roughly):
    result = tofres.fit(data, thin_film(start, highest=highest))
    assert (result.values["film.sld"] < MIRROR) == (start < MIRROR)
    assert (expected := grid_weight(result)) == pytest.approx(roughly, abs=0.02)
    posterior = result.sample_posterior(400)
    weight, error = posterior.mode_weights[start > MIRROR]
    assert abs(weight - expected) < min(4 * error, 0.05)
    assert weight == pytest.approx(np.mean(posterior.samples[:, 1] < MIRROR))


def gaussians(centres, sigmas, weights):
    """The misfits of a sum of round Gaussians."""

    def misfits(batch):
        squares = ((batch[:, None] - centres) ** 2).sum(axis=2) / sigmas**2
        logs = np.log(weights) - centres.shape[1] * np.log(sigmas) - squares / 2
        return -2 * np.logaddexp.reduce(logs, axis=1)

    return misfits


def walked(misfits, samples, steps, places=None):
    """A chain whose modes have the shapes of these samples, and are all taken as equally high."""
    import emcee

    modes = Modes.fitted([one.mean(axis=0) for one in samples], samples, [0] * len(samples))
    if places is None:
        places = np.array([samples[n % len(samples)][n] for n in range(40)])
    start = emcee.State(places, random_state=np.random.RandomState(0).get_state())
    states = [(s.coords.copy(), s.log_prob.copy()) for s in walk(misfits, start, steps, modes)]
    names = tuple(map(str, range(places.shape[1])))
    columns = map(np.array, zip(*states, strict=True))
    return tofres.Posterior(names, *columns, _resume={"modes": modes.to_dict()})


def drawn(centres, sigmas):
    rng = np.random.default_rng(1)
    return [c + s * rng.normal(size=(2000, len(c))) for c, s in zip(centres, sigmas, strict=True)]


def test_three_modes_of_unlike_widths_get_their_weights_in_ten_parameters():
    centres, sigmas = np.outer([0, 20, -30], np.ones(10)), np.array([1, 0.1, 3])
    weights = np.array([0.2, 0.7, 0.1])
    posterior = walked(gaussians(centres, sigmas, weights), drawn(centres, sigmas), 1200)
    found, errors = np.transpose(posterior.mode_weights)
    assert (abs(found - weights) < np.minimum(4 * errors, 0.03)).all()
    for mode, sigma in enumerate(sigmas):
        own = posterior.samples[posterior.sample_modes == mode]
        assert np.std(own - centres[mode]) == pytest.approx(sigma, rel=0.05)


def test_the_moves_are_exact_even_with_shapes_that_are_wrong_and_overlap():
    """Walkers that are drawn from the posterior stay so, each independent of the others."""
    centres, sigmas = np.array([[0.0, 0], [2, 0]]), np.array([1, 0.4])
    weights, wrong = np.array([0.6, 0.4]), drawn(centres + 0.4, [0.6, 0.9])
    wrong[0][:, 1] += wrong[0][:, 0] ** 2
    rng = np.random.default_rng(2)
    own = rng.choice(2, size=2000, p=weights)
    exact = centres[own] + sigmas[own, None] * rng.normal(size=(2000, 2))
    chain = walked(gaussians(centres, sigmas, weights), wrong, 120, exact).chain[40:]
    for power, expected in ((1, centres), (2, centres**2 + sigmas[:, None] ** 2)):
        means = (chain**power).mean(axis=0)
        error = means.std(axis=0) / np.sqrt(len(means))
        assert (abs(means.mean(axis=0) - weights @ expected) < 3.5 * error).all()


def test_a_jump_is_allowed_only_where_another_leads_back():
    samples = drawn(np.array([[0.0, 0], [1, 0]]), [1, 0.4])
    modes = Modes.fitted([one[0] for one in samples], samples, [0, 0])
    jump, rng, here = _jump(modes), np.random.RandomState(0), np.concatenate(samples)
    there, factors = jump(here, rng)
    back, reverse = jump(there[allowed := np.isfinite(factors)], rng)
    assert 0.1 < allowed.mean() < 0.9
    assert back == pytest.approx(here[allowed])
    assert reverse == pytest.approx(-factors[allowed])


def test_a_standard_place_leads_back_to_its_point_in_a_curved_mode(posterior):
    modes, points = modes_of(posterior), posterior.samples[::100]
    assert modes.points(*modes.locate(points)) == pytest.approx(points)


def test_a_rival_of_negligible_weight_does_not_keep_a_chain_from_converging():
    centres, sigmas = np.array([[0.0, 0], [50, 0]]), np.ones(2)
    misfits = gaussians(centres, sigmas, np.array([1, 1e-3]))
    posterior = walked(misfits, drawn(centres, sigmas), 1500)
    assert posterior.converged
    assert 0 < posterior.mode_weights[1][0] < 0.003
    assert posterior.spanning_modes(0.95) == ()
    assert len(posterior.plot().legends) == 0


def test_walkers_that_do_not_jump_leave_the_chain_unconverged():
    centres, sigmas = np.array([[0.0, 0], [50, 0]]), np.ones(2)
    samples = drawn(centres, sigmas)
    jumping = walked(gaussians(centres, sigmas, np.array([0.5, 0.5])), samples, 1)
    chain = np.random.default_rng(0).normal(size=(2000, 40, 2)) + centres[np.arange(40) % 2]
    stuck = replace(jumping, chain=chain, log_probability=np.zeros((2000, 40)))
    assert not stuck.converged
    assert "0 jumps between modes are too few" in repr(stuck)
    assert stuck.mode_weights[0] == pytest.approx((0.5, 0.08), abs=0.001)


def test_quick_jumps_do_not_hide_a_slow_drift_within_the_modes():
    centres, sigmas, rng = np.array([[0.0, 0], [50, 50]]), np.ones(2), np.random.default_rng(0)
    jumping = walked(gaussians(centres, sigmas, np.array([0.5, 0.5])), drawn(centres, sigmas), 1)
    places = np.tile(rng.normal(size=(40, 2)), (2000, 1)) + 0.1 * rng.normal(size=(80_000, 2))
    chain = modes_of(jumping).points(rng.integers(2, size=80_000), places).reshape(2000, 40, 2)
    assert not replace(jumping, chain=chain, log_probability=np.zeros((2000, 40))).converged


def test_an_interval_says_when_it_spans_separate_modes(posterior):
    assert posterior.converged
    assert posterior.spanning_modes() == ("film.sld",)
    with warns("spans separate modes for film.sld,"):
        low, _, high = posterior.intervals()["film.sld"]
    assert low < MIRROR < high
    assert posterior.intervals(0.95, mode=0)["film.sld"][2] < 2.07
    assert posterior.intervals(0.95, mode=1)["film.sld"][0] > 6.36
    with refused("no samples in mode 2. Give 0 or 1"):
        posterior.intervals(mode=2)
    rows = {row[0]: row[1] for row in posterior_summary(posterior).rows}
    assert rows["film.sld"] == "spans separate modes"
    assert all("±" in rows[key] for key in ("film.thickness", "… in mode 1", "weight of mode 1"))


def test_the_report_has_a_band_for_each_mode_and_none_across_them(result, posterior, here):
    bands = result.plot_profile(posterior=posterior).axes[0].collections
    inside = [[band.get_paths()[0].contains_point((8, sld)) for band in bands] for sld in (1, 5, 7)]
    assert inside == [[True, False], [False, False], [False, True]]
    result.report("report.html", posterior=posterior)
    assert "spans separate modes" in (here / "report.html").read_text("utf-8")


def test_a_chain_of_one_step_with_one_walker_in_a_mode_is_shown(posterior):
    rows = [*np.flatnonzero(posterior.sample_modes == 0)[:9], np.argmax(posterior.sample_modes)]
    short = replace(
        posterior, chain=posterior.samples[None, rows], log_probability=np.zeros((1, 10))
    )
    assert [weight for weight, _ in short.mode_weights] == [0.9, 0.1]
    assert "in 2 modes, NOT converged" in repr(short)
    assert json.dumps(short.to_dict(), allow_nan=False)
    assert len(short.plot().legends[0].texts) == 2


def test_the_command_gives_the_modes(data, here):
    data.save("film.orb")
    thin_film(1.0).save("model.toml")
    said = cli("fit", "film.orb", "--model", "model.toml", "--steps", 100, "--json").stdout
    table = json.loads(said)["posterior"]
    spans = [entry["interval_68_spans_modes"] for entry in table["parameters"].values()]
    assert spans == [False, True]
    assert sum(mode["weight"] for mode in table["modes"]) == pytest.approx(1)
    assert table["modes"][1]["parameters"]["film.sld"]["median"] > MIRROR


def test_a_stored_chain_keeps_its_modes_and_resumes_as_if_unbroken(result, posterior, data, here):
    first = result.sample_posterior(30, chain="chain.h5")
    assert tofres.Posterior.load("chain.h5").mode_weights == first.mode_weights
    resumed = tofres.fit(data, thin_film(6.7)).sample_posterior(60, chain="chain.h5")
    assert np.array_equal(resumed.chain, posterior.chain[:60])


def test_ctrl_c_in_the_survey_leaves_no_chain(result, posterior, here, monkeypatch):
    interrupt_after(monkeypatch, 30)
    with pytest.raises(KeyboardInterrupt):
        result.sample_posterior(10, chain="chain.h5")
    assert not (here / "chain.h5").exists()


def test_resuming_a_chain_that_lacks_a_rival_says_so(result, data, here):
    alone = tofres.fit(data, thin_film(1.0), search=False).sample_posterior(20, chain="chain.h5")
    assert alone.mode_weights == [(1, 0)]
    with warns("does not cover rival 1,"):
        assert len(result.sample_posterior(25, chain="chain.h5").chain) == 25
    with warns("does not cover this fit's minimum,"):
        tofres.fit(data, thin_film(6.7)).sample_posterior(30, chain="chain.h5")


def test_a_chain_with_damaged_modes_is_refused(posterior, here):
    posterior.save("chain.h5")
    with h5py.File("chain.h5", "r+") as file:
        about = json.loads(file["about"][()])
        about["resume"]["modes"]["roots"].pop()
        file["about"][()] = json.dumps(about)
    with refused("its modes are damaged"):
        tofres.Posterior.load("chain.h5")
