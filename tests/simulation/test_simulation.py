"""Simulated counts."""

import numpy as np
import pytest
from helpers import EXAMPLES, cli, hermes

import tofres


def test_simulated_counts_are_seeded_and_poisson(film_run):
    assert np.array_equal(film_run.redraw(0).reflected, film_run.reflected)
    flux = film_run.instrument.resolution(1.0)
    expected = 1e8 * flux.flux / flux.flux.sum()
    pulls = ((film_run.direct[flux.channels] - expected) / np.sqrt(expected))[expected > 50]
    assert pulls.std() == pytest.approx(1, abs=0.15)
    with pytest.raises(tofres.InputError, match="counts"):
        tofres.simulate(hermes(), np.ones_like, 1.0, direct_counts=-1)


def test_the_command_never_writes_over_a_measured_run(here):
    (here / "r.txt").write_text("0 17\n1 25\n")
    words = "--instrument", "hermes-lr", "--model", EXAMPLES / "film.toml", "--angle", 1
    said = cli("simulate", *words, "-o", "r.txt", status=2)
    assert "is not a simulated run" in said.stderr
    assert (here / "r.txt").read_text() == "0 17\n1 25\n"
