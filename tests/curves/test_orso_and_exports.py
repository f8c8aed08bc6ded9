"""ORSO files of other programs, facilities' files, and exports."""

import numpy as np
import pytest
from helpers import DATA, FILM, ORSO, cli, needs_data

import tofres

SAMPLE = tofres.Sample.from_slabs(FILM)


def test_orso_units_widths_and_data_sets(tmp_path):
    columns = (
        "# columns:\n# - {name: Qz, unit: 1/nm}\n# - {name: R}\n# - {error_of: R, value_is: FWHM}\n"
    )
    first = (
        "# data_set: up\n"
        + columns
        + "# - {error_of: Qz, value_is: FWHM, distribution: uniform}\n0.2 0.5 0.235482 0.012\n"
    )
    (file := tmp_path / "two.ort").write_text(
        ORSO + first + "# data_set: down\n0.3 0.25 0.1 0.012\n"
    )
    with pytest.warns(tofres.TofresWarning, match="2 data sets"):
        up = tofres.load(file)
    assert (up.q[0], up.sigma_reflectivity[0]) == pytest.approx((0.02, 0.1))
    assert up.resolution.pdf(0, [0.02, 0.02059, 0.02061]) == pytest.approx(
        [1 / 0.0012, 1 / 0.0012, 0]
    )
    assert (
        tofres.load(file, dataset="down").q == tofres.load(file, dataset=1).q == pytest.approx(0.03)
    )
    with pytest.raises(tofres.InputError, match="'up', 'down'"):
        tofres.load(file, dataset="flip")


@needs_data
@pytest.mark.filterwarnings("ignore::tofres.TofresWarning")
@pytest.mark.parametrize(
    ("name", "points", "first_sigma_q"),
    [
        ("d17.mft", 213, 0.00017909 / 2.35482),
        ("count-line-and-title.dat", 31, 0),
        ("nist.refl", 59, 0),
        ("test.orb", 100, 0),
        ("c_PLP0016596.dat", 137, None),
        ("c_PLP0016601.dat", 97, None),
        ("c_PLP0016607.dat", 104, None),
        ("Ni_example.ort", 341, 1.96079e-4),
        ("amor.ort", 79, 2e-4),
        ("D17_SiO.dat", 2166, None),
        ("comma-separated.dat", 147, 0),
        ("zero-errors.txt", 192, 0),
    ],
)
def test_facilities_files_load(name, points, first_sigma_q):
    found = tofres.load(DATA / "reduced" / name)
    assert len(found) == points
    assert np.all(np.diff(found.q) >= 0)
    if first_sigma_q is None:
        assert "sigma or FWHM?" in repr(found)
        assert found.reflectivity.min() < 0
    else:
        assert found.resolution.sigma_q[0] == pytest.approx(first_sigma_q, rel=1e-4)


def test_exports(film, here):
    from refnx.reflect import reflectivity

    film.save("film.orb")
    for name in ("film.dat", "film.csv", "kernels.npy", "instrument.toml"):
        cli("export", "film.orb", "-o", name)
    for name in ("film.dat", "film.csv"):
        assert tofres.load(name).resolution.sigma_q == pytest.approx(film.resolution.sigma_q)
    kernels = np.load("kernels.npy")
    assert kernels.shape == (len(film), 2, 101)
    assert reflectivity(np.array(film.q), np.array(FILM, float), dq=kernels) == pytest.approx(
        film.resolution.smear(SAMPLE), rel=1e-3
    )
    cli("export", "film.dat", "--instrument", "instrument.toml", "--angle", 1, "-o", "again.ort")
    assert tofres.load("again.ort").resolution.smear(SAMPLE) == pytest.approx(
        film.resolution.smear(SAMPLE), rel=1e-9
    )
