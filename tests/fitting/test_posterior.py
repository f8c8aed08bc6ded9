import json

import numpy as np
import pytest
from helpers import cli, film_model, free

import tofres
from tofres._fitting.problem import Problem

SHORT = pytest.mark.filterwarnings("ignore:The chain is too short")


@pytest.fixture(scope="module")
def result(film):
    return tofres.fit(film[::3], film_model())


def test_the_posterior_converges_to_the_covariances_errors(result):
    posterior = result.sample_posterior()
    assert posterior.converged
    for name, (low, median, high) in posterior.intervals().items():
        assert median == pytest.approx(result.values[name], abs=0.2 * result.errors[name])
        assert (high - low) / 2 == pytest.approx(result.errors[name], rel=0.1)


def test_a_short_chain_says_that_it_has_not_converged(result):
    with pytest.warns(tofres.TofresWarning, match="too short"):
        assert "NOT converged" in repr(result.sample_posterior(30))


@SHORT
def test_walkers_stay_within_the_bounds_with_angles_free(film):
    model = film_model(
        waviness_sigma_deg=free(0.001, 0, 0.05), angle_offset_deg=free(0, -0.01, 0.01)
    ).updated({"film.sld": 6})
    posterior = tofres.fit(film[::8], model).sample_posterior(20)
    assert posterior.chain[..., posterior.names.index("measurement.waviness_sigma_deg")].min() >= 0
    assert np.isfinite(posterior.log_probability).all()


def interrupt_after(monkeypatch, calls):
    real, count = Problem.misfits, iter(range(10**6))

    def misfits(self, batch):
        if next(count) == calls:
            raise KeyboardInterrupt
        return real(self, batch)

    monkeypatch.setattr(Problem, "misfits", misfits)


@SHORT
def test_ctrl_c_keeps_the_chain_and_a_resumed_run_equals_an_unbroken_one(
    result, film, tmp_path, monkeypatch
):
    unbroken, file = result.sample_posterior(60, seed=5), tmp_path / "chain.h5"
    interrupt_after(monkeypatch, 51)
    broken = result.sample_posterior(60, seed=5, chain=file)
    assert broken.interrupted
    assert 15 < len(broken.chain) == len(tofres.Posterior.load(file).chain) < 30
    assert np.array_equal(result.sample_posterior(60, chain=file).chain, unbroken.chain)
    with pytest.raises(tofres.InputError, match="other data"):
        tofres.fit(film[::2], film_model()).sample_posterior(70, chain=file)
    with pytest.raises(tofres.InputError, match="another model"):
        tofres.fit(film[::3], film_model().updated({"si.sld": 2.1}), search=False).sample_posterior(
            70, chain=file
        )


def test_the_command_keeps_an_interrupted_chain_that_has_no_file(film, here, monkeypatch):
    film.save("film.orb")
    film_model().save("model.toml")
    interrupt_after(monkeypatch, 30)
    said = cli("fit", "film.orb", "--model", "model.toml", "--sample", "--json", status=130)
    assert json.loads(said.stdout)["posterior"]["interrupted"]
    cli("fit", "film.orb", "--model", "model.toml", "--steps", 25, "--chain", "film-chain.h5")
    assert len(tofres.Posterior.load("film-chain.h5").chain) == 25
