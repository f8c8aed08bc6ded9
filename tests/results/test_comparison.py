"""The same fit under each way of treating the resolution."""

from helpers import FILM, film_model, hermes

import tofres

SAMPLE = tofres.Sample.from_slabs(FILM)


def test_compare_says_when_the_resolution_matters_and_when_not(film):
    matters = tofres.compare(film, film_model())
    assert list(matters.results) == ["exact", "paper", "gaussian", "central-limit"]
    assert "resolution matters" in matters.verdict
    assert abs(matters.shifts("central-limit")["film.sld"]) > 3
    weak = tofres.simulate(hermes("hr"), SAMPLE, 1.0, direct_counts=1e5).reduce()
    assert "does not matter" in tofres.compare(weak, film_model()).verdict
