"""Adding up the scan points of one file, or picking one."""

import pytest
from helpers import angle_of, level_of, refused, warns
from nexus_files import BOTH, REFLECTIVITY, P, platypus, spatz, write

import tofres


@BOTH
def test_scan_points_are_added_with_a_note_for_each_beam(reduce, point):
    found = reduce([point(0.8)] * 2, [point()] * 3)
    assert level_of(found) == pytest.approx(REFLECTIVITY, rel=0.03)
    assert "run.nx.hdf: 2 scan points added up" in found.notes
    assert "run.nx.hdf: direct beam direct.nx.hdf: 3 scan points added up" in found.notes


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sample/sth": 0.9}, "the sample's angle"),
        ({"instrument/polarizer_flipper/flip_current": 5.0}, "mm against pm"),
        ({"instrument/analyzer_flipper/flip_current": 5.0}, "mm against mp"),
        ({P + "mode": b"POL"}, "mode POLANAL against POL"),
        ({"instrument/detector/longitudinal_translation": 2510.0}, "2500 mm from the sample"),
        ({"instrument/detector/vertical_translation": 90.0}, "the detector moved"),
    ],
)
def test_scan_points_that_differ_are_refused_and_can_be_picked(reduce, change, cause):
    run, direct = platypus(0.8, mode="POLANAL"), platypus(mode="POLANAL")
    with refused(f"run.nx.hdf holds .*{cause}.* --scan"):
        reduce([run, run | change], direct)
    with refused(f"direct.nx.hdf holds .*{cause}.* --direct-scan"):
        reduce(run, [direct, direct | change])
    found = reduce([run | change, run], [direct | change, direct], scan=1, direct_scan=1)
    assert (found.polarisation, angle_of(found)) == ("mm", pytest.approx(0.8, abs=0.005))


def test_a_rocking_scan_of_spatz_is_refused(reduce):
    with refused(r"the sample's angle 0\.800° against 0\.820°"):
        reduce([spatz(0.8), spatz(0.8) | {"sample/som": 0.82}], spatz())


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (platypus(0.8) | {"sample/translate_x": 5.0}, "sideways position 0 against 5 mm"),
        (platypus(0.8, share=0.05), "counts for equal exposure"),
    ],
)
def test_scan_points_that_may_differ_warn(reduce, second, cause):
    with warns(cause):
        reduce([platypus(0.8), second], platypus())


def test_a_scan_point_that_the_file_lacks_is_refused(reduce):
    with refused("has scan points 0 to 1, not 2"):
        reduce([spatz(0.8)] * 2, spatz(), scan=2)


def test_each_scan_point_is_an_item_of_a_series(tmp_path):
    shares = [0.1, 0.2, 0.4]
    scans = write(tmp_path / "run.nx.hdf", *(platypus(0.8, share=share) for share in shares))
    direct = write(tmp_path / "direct.nx.hdf", platypus())
    series = tofres.reduce_series(scans, direct, tmp_path / "out", progress=False)
    assert [row["name"] for row in series.rows] == ["run_0000", "run_0001", "run_0002"]
    levels = [level_of(tofres.load(file)) for file in series.outputs]
    assert levels == pytest.approx(shares, rel=0.01)
