"""Impossible options, negative q, and what an ORSO header says about its columns and its angle."""

import numpy as np
import pytest
from helpers import ORSO, refused, warns

import tofres

Q = np.array([0.01, 0.02, 0.04])
ROWS = np.column_stack([Q, [0.9, 0.1, 0.01], [0.05, 0.01, 0.001], Q / 50])


@pytest.fixture
def load(tmp_path):
    """Load rows as plain text, or as ORSO if the q column's or the width's keys are given."""

    def loaded(rows=ROWS, *, q=None, width=None, header="", **options):
        if q or width:
            file = tmp_path / "curve.ort"
            columns = f"{{name: Qz, {q or 'unit: 1/angstrom'}}}, {{name: R}}, {{error_of: R}}"
            columns += f", {{error_of: Qz, {width or 'value_is: sigma'}}}"
            head = f"{ORSO}{header}# columns: [{columns}]"
        else:
            file, head = tmp_path / "curve.dat", "# q R dR sigma_q"
        np.savetxt(file, rows, header=head, comments="")
        return tofres.load(file, **options)

    return loaded


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width_is": "hwhm"}, "'sigma' or 'fwhm', not 'hwhm'"),
        ({"relative_fwhm": 5}, "a fraction below 1"),
        ({"q_unit": "1/m"}, "not '1/m'"),
        ({"probe": "muon"}, "not 'muon'"),
        ({"instrument": "hermes-mr"}, "need the angle too"),
        ({"q_range": (0.1, 0.2)}, "no point from q = 0.1 to 0.2"),
        ({"q": "unit: deg"}, "the first column is in 'deg'"),
        ({"width": "value_is: variance"}, "ORSO allows sigma or FWHM"),
    ],
)
def test_an_impossible_option_or_column_is_named(load, options, message):
    with refused(message):
        load(**options)


def test_a_curve_wholly_at_negative_q_is_turned_round(load):
    found = load(ROWS * [-1, 1, 1, -1], q="unit: 1/angstrom")
    assert np.column_stack([found.q, found.reflectivity]) == pytest.approx(ROWS[:, :2])
    assert found.resolution.sigma_q == pytest.approx(ROWS[:, 3], rel=1e-4)


def test_points_from_the_samples_other_side_are_dropped_and_counted(load):
    with warns("2 rows with negative q"):
        found = load(np.vstack([ROWS[1::-1] * [-1, 1, 1, 1], ROWS]), q="unit: 1/angstrom")
    assert found.q == pytest.approx(Q)


def test_a_resolution_of_another_shape_becomes_a_gaussian_of_its_sigma(load):
    with warns("triangular resolution is replaced by a Gaussian"):
        found = load(width="value_is: sigma, distribution: triangular")
    assert found.resolution.sigma_q == pytest.approx(ROWS[:, 3], rel=1e-4)


@pytest.mark.parametrize("angle", ["1.5, unit: deg", f"{np.radians(1.5)}, unit: rad"])
def test_a_given_angle_is_checked_against_the_headers_in_either_unit(load, angle):
    settings = f"{{instrument_settings: {{incident_angle: {{magnitude: {angle}}}}}}}"
    header = f"# data_source: {{measurement: {settings}}}\n"
    with warns("states an angle of 1.5°; --angle makes it 2°"):
        load(q="unit: 1/angstrom", header=header, angle_deg=2.0)


def test_columns_given_by_hand_overrule_an_orso_header(load):
    found = load(ROWS[:, [1, 0, 2, 3]], q="unit: 1/angstrom", columns="r,q,dr")
    assert np.column_stack([found.q, found.reflectivity]) == pytest.approx(ROWS[:, :2])
