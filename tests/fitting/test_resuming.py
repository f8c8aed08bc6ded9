"""A stored chain or row is used again only for the very problem that it was made for."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import STORED, film_model, free, hermes

import tofres
from tofres._fitting.problem import Problem
from tofres._resolution.resolution import Resolution, kernel_set

pytestmark = pytest.mark.filterwarnings("ignore:The chain is too short")


@pytest.fixture(scope="module")
def stored():
    return tofres.load(STORED / "measurement.orb")


def with_recipe(measurement, **changes):
    resolution = measurement.resolution
    sources = [replace(source, **changes) for source in kernel_set(resolution).sources]
    return replace(measurement, _resolution=Resolution(sources, kernel_set(resolution).rows))


def with_widths(measurement, q=1.0, width=1.0, **options):
    widths = Resolution.gaussian(
        q * measurement.q, width * measurement.resolution.sigma_q, **options
    )
    return replace(measurement, _resolution=widths, counts=None)


def with_counts(measurement, **factors):
    changed = {name: x * getattr(measurement.counts, name) for name, x in factors.items()}
    return replace(measurement, counts=replace(measurement.counts, **changed))


def unchanged(measurement):
    return measurement


# Each leaves R as it is: how the first measurement is made, and the second from that
CHANGES = {
    "q": (with_widths, lambda m: with_widths(m, q=1.001)),
    "widths": (with_widths, lambda m: with_widths(m, width=1.1)),
    "kernel's reach": (with_widths, lambda m: with_widths(m, cut_sigmas=2)),
    "errors": (with_widths, lambda m: replace(m, sigma_reflectivity=2 * m.sigma_reflectivity)),
    "counts": (unchanged, lambda m: with_counts(m, reflected=4, direct=4, direct_variance=4)),
    "direct beam's noise": (unchanged, lambda m: with_counts(m, direct_variance=3)),
    "angle": (unchanged, lambda m: with_recipe(m, angle_deg=1.001 * angle_of(m))),
    "slits": (
        unchanged,
        lambda m: with_recipe(m, instrument=hermes("mr", channels={"count": 24}, gaps=(0.7,))),
    ),
    "spin state": (unchanged, lambda m: replace(m, polarisation="po")),
}


def angle_of(measurement):
    return kernel_set(measurement.resolution).sources[0].angle_deg


def fitted(measurement, model=None, **options):
    return tofres.fit(measurement, model or film_model(), search=False, **options)


@pytest.mark.parametrize("what", CHANGES)
def test_a_chain_is_refused_after_a_change_in_the_data(what, stored, here):
    make, change = CHANGES[what]
    posterior = fitted(first := make(stored)).sample_posterior(3, chain="chain.h5")
    before, other = Path("chain.h5").read_bytes(), fitted(change(first))
    with pytest.raises(tofres.InputError, match="other data"):
        other.sample_posterior(5, chain="chain.h5")
    assert Path("chain.h5").read_bytes() == before
    with pytest.raises(tofres.InputError, match="another fit"):
        other.report("report.html", posterior=posterior)


@pytest.mark.parametrize("what", CHANGES)
def test_a_series_redoes_a_measurement_that_changed(what, stored, here):
    make, change = CHANGES[what]
    options = {"model": film_model(), "table": "t.csv", "search": False}
    tofres.fit_series([first := make(stored)], **options)
    assert tofres.fit_series([first], **options).resumed == 1
    assert tofres.fit_series([change(first)], **options).resumed == 0


def test_a_chain_is_refused_under_another_tolerance_or_tie(stored, here):
    def model(**conditions):
        table = film_model().to_dict() | {"parameters": {"x": free(1e-7, 0, 1e-6)}}
        table["measurement"] |= conditions
        return tofres.Model.from_dict(table)

    fitted(stored, model(background="x")).sample_posterior(3, chain="chain.h5")
    for other in (
        fitted(stored, model(background="x"), tolerance=1e-2),
        fitted(stored, model(background="min(2 * x, 1e-6)")),
    ):
        with pytest.raises(tofres.InputError, match="other options"):
            other.sample_posterior(5, chain="chain.h5")


def test_a_chain_resumes_on_the_same_points_saved_renamed_and_fitted_from_elsewhere(stored, here):
    first = fitted(stored[2:]).sample_posterior(3, chain="chain.h5")
    replace(stored[2:], name="renamed").save("again.orb")
    again = fitted(tofres.load("again.orb"), film_model(248))
    assert np.array_equal(again.sample_posterior(5, chain="chain.h5").chain[:3], first.chain)


def test_a_chain_is_refused_if_the_code_now_gives_other_probabilities(stored, here, monkeypatch):
    (result := fitted(stored)).sample_posterior(3, chain="chain.h5")
    real = Problem.misfits
    monkeypatch.setattr(Problem, "misfits", lambda self, batch: 1.01 * real(self, batch))
    with pytest.raises(tofres.InputError, match="log probability stored as"):
        result.sample_posterior(5, chain="chain.h5")


@pytest.mark.parametrize("what", ["counts", "direct beam's noise", "angle", "slits"])
def test_a_released_chain_resumes_only_where_its_probabilities_return(what, stored, here):
    shutil.copyfile(STORED / "chain.h5", "chain.h5")
    with pytest.raises(tofres.InputError, match="log probability stored as"):
        fitted(CHANGES[what][1](stored)).sample_posterior(12, chain="chain.h5")
    assert len(fitted(stored).sample_posterior(12, chain="chain.h5").chain) == 12
    assert len(fitted(stored).sample_posterior(14, chain="chain.h5").chain) == 14


def test_a_released_chain_that_began_under_other_data_is_refused(stored, here):
    shutil.copyfile(STORED / "chain.h5", "chain.h5")
    with h5py.File("chain.h5", "r+") as file:
        file["log_probability"][:3] -= 2
    with pytest.raises(tofres.InputError, match="log probability stored as"):
        fitted(stored).sample_posterior(12, chain="chain.h5")


def test_a_resumed_chain_reports_a_seed_and_steps_that_it_cannot_follow(stored, here):
    (result := fitted(stored)).sample_posterior(6, seed=5, chain="chain.h5")
    with pytest.warns(tofres.TofresWarning, match="--seed was not used.* own seed, 5"):
        result.sample_posterior(7, seed=6, chain="chain.h5")
    with pytest.warns(tofres.TofresWarning, match="--steps was not used.* 7 steps"):
        assert len(result.sample_posterior(4, seed=5, chain="chain.h5").chain) == 7


def test_a_chain_around_a_worse_minimum_than_the_fits_says_so(film, here):
    def model(start):  # from the left, the thickness can only rise to 240 of the true 250
        table = film_model().to_dict() | {"parameters": {"x": free(start, -300, 300)}}
        table["layer"][1]["thickness"] = "max(x, 240 - (x + 200) ** 2 / 100)"
        return tofres.Model.from_dict(table)

    fitted(film[::4], model(-210)).sample_posterior(3, chain="chain.h5")
    with pytest.warns(tofres.TofresWarning, match="another minimum"):
        fitted(film[::4], model(245)).sample_posterior(4, chain="chain.h5")


def test_a_series_redoes_a_file_whose_linked_file_changed(stored, here):
    stored.save("data.orb")
    with h5py.File("data.orb") as data, h5py.File("link.orb", "w") as link:
        link.attrs.update(data.attrs)
        for name in data:
            link[name] = h5py.ExternalLink("data.orb", name)
    first, again = (tofres.fit_series("link.orb", film_model(), table="t.csv") for _ in range(2))
    stored[1:].save("data.orb")
    changed = tofres.fit_series("link.orb", film_model(), table="t.csv")
    assert (again.resumed, changed.resumed) == (1, 0)
    assert changed.rows[0]["points"] == first.rows[0]["points"] - 1


def test_a_journal_of_other_code_with_the_same_version_is_not_used(here):
    shutil.copytree(Path(tofres.__file__).parent, "tofres")  # found first, from this folder
    script = (
        "import sys, tofres; "
        "print(tofres.fit_series([sys.argv[1]], sys.argv[2], table='t.csv').resumed)"
    )
    files = STORED / "measurement.orb", STORED / "model.toml"
    tofres.fit_series([files[0]], files[1], table="t.csv")
    with open("tofres/_fitting/fit.py", "a") as source:
        source.write("# edited\n")
    done = subprocess.run(
        [sys.executable, "-c", script, *files], capture_output=True, text=True, check=True
    )
    assert json.loads(done.stdout) == 0
