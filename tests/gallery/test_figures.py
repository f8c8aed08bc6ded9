"""The paper's figures and its silica experiment, from simulated data."""

import pytest
from helpers import cli, hermes

from tofres._gallery import silica
from tofres._gallery.figures import FIGURES


def test_the_pattern_of_the_silica_experiment_on_simulated_data():
    hr, mr, lr = outcomes = silica.experiment([hermes(p) for p in ("hr", "mr", "lr")])
    exact, gaussian = (
        [o.fits[method].chi2_per_point for o in outcomes] for method in ("exact", "gaussian")
    )
    assert exact == pytest.approx([1, 1, 1], abs=0.3)
    assert gaussian[0] < gaussian[1] < gaussian[2]
    assert gaussian[2] > 10 * exact[2]
    for outcome in (hr, mr, lr):
        edge, error = outcome.edge("exact")
        assert abs(edge - 0.013) < 4 * error
        assert outcome.edge("gaussian")[0] == pytest.approx(edge, rel=2e-3)
    assert lr.edge("central-limit")[0] < 0.99 * 0.013


def test_figures_draws_them_all(here):
    cli("figures", "--instrument", "hermes-mr", "-o", "out")
    assert {path.stem for path in (here / "out").iterdir()} == set(FIGURES)


def test_a_figure_that_needs_a_third_disk_is_skipped(here):
    hermes().replace(disks=hermes().disks[:2]).save("two.toml")
    said = cli(
        "figures", "--instrument", "two.toml", "--only", "three-disk-flight", "--only", "divergence"
    )
    assert "three-disk-flight was skipped" in said.stderr
    assert [path.name for path in (here / "figures").iterdir()] == ["divergence.png"]
