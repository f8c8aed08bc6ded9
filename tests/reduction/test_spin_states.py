"""Runs of several spin states: their pairing, their leakage, their file and their correction."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, EXAMPLES, PIXELS, ROOT, cli, needs_data, pulls_of, refused, warns
from nexus_files import platypus, write
from orsopy import fileio
from spin_runs import LEAKY, STATES, TRUTH, magnet, polarised, reduced, simulated, usual_runs

import tofres
from tofres._fitting.marks import measurement_digest
from tofres._measurement.points import leakage_of
from tofres._measurement.states import devices_of

UNKNOWN = polarised(None)
FALLING = {"wavelength_angstrom": [2, 5, 12], "polariser": [0.8, 0.94, 0.98]}
FALLING |= {"analyser": FALLING["polariser"], "polariser_flipper": 0.97, "flipped": "m"}


def notes(curves):
    return " ".join(note for one in curves for note in one.notes)


@pytest.fixture
def files(here):
    """Named r_pp.txt, d_pp.txt and so on."""
    polarised().save("own.toml")
    for one in usual_runs():
        one.save(f"r_{one.polarisation}.txt", f"d_{one.polarisation}.txt")

    def reduce(runs, beams, **options):
        runs, beams = (
            [f"{kind}_{s}.txt" for s in own.split()] for kind, own in (("r", runs), ("d", beams))
        )
        return tofres.reduce_all(runs, beams, instrument="own.toml", **options)

    return reduce


def test_runs_find_their_direct_beams_in_any_order(files):
    curves = files("mp pp mm pm", "mm pm pp mp")
    assert [(c.polarisation, c.provenance["runs"][0]["direct"]) for c in curves] == [
        ("mp", "d_mm.txt"),
        ("pp", "d_pp.txt"),
        ("mm", "d_mm.txt"),
        ("pm", "d_pp.txt"),
    ]
    assert "which fit the four direct beams" in notes(curves)
    assert all(np.array_equal(one.q, curves[0].q) for one in curves)
    assert "not checked against direct beams" in notes(files("pp pm mp mm", "pp mm"))
    assert [len(files(runs, "pp mm")) for runs in ("pp mm", "pp pm mm")] == [2, 3]
    assert files("pm", "pp pm mp mm")[0].reflectivity == pytest.approx(curves[3].reflectivity)


@pytest.mark.parametrize(
    ("runs", "beams", "message"),
    [
        ("pp pp mp mm", "pp pm mp mm", "no run of the spin state pm, but more than one of pp"),
        ("pp pm mm mm", "pp mm", "no run of the spin state mp, but more than one of mm"),
        ("mm mm", "pp mm", "no run of the spin state pp"),
        ("pp pm mp mm", "pp pm mp", "direct beam of the spin state mm is missing"),
        ("pp pm mp mm", "pp pm mm", "direct beam of the spin state mp is missing"),
        ("pp pm mp mm", "mm", "direct beam of the spin state pp is missing"),
        ("pm mp", "pm mp", "spin state pp is missing, which pm is divided by"),
        ("pp", "mm", "Give the direct beam of pp"),
    ],
)
def test_what_is_doubled_or_missing_is_named(files, runs, beams, message):
    with refused(message):
        files(runs, beams)


def test_an_idle_direct_beam_and_one_curve_of_many_states_are_named(files):
    with warns("d_mm.txt was not used"):
        files("pp", "pp mm")
    with refused("reduce_all"):
        tofres.reduce(["r_pp.txt", "r_mm.txt"], ["d_pp.txt", "d_mm.txt"], instrument="own.toml")


def test_a_spin_flip_over_its_own_direct_beam_is_no_reflectivity(files):
    (curve,) = files("pm", "pm")
    assert "no reflectivity" in notes([curve])
    with refused("with the direct beam of pp"):
        tofres.fit(curve, magnet())


@pytest.mark.parametrize("suffix", [".ort", ".orb"])
def test_the_states_are_the_labelled_data_sets_of_one_file(suffix, tmp_path):
    curves = reduced(usual_runs())
    tofres.save_all(curves, path := tmp_path / f"states{suffix}")
    theirs = (fileio.load_orso if suffix == ".ort" else fileio.load_nexus)(str(path))
    assert [
        one.info.data_source.measurement.instrument_settings.polarization for one in theirs
    ] == [*STATES]
    for before, after in zip(curves, tofres.load_all(path), strict=True):
        assert after.polarisation == before.polarisation
        assert leakage_of(after) == pytest.approx(leakage_of(before))
        assert after.counts.reflected == pytest.approx(before.counts.reflected)
    widths = tofres.load(path, dataset="pm", relative_fwhm=0.05)
    assert devices_of(widths).analyser_flipper == pytest.approx(0.98)


def test_later_data_sets_of_a_text_file_inherit_nothing(tmp_path, film):
    tofres.save_all([*reduced(usual_runs())[:1], film], path := tmp_path / "unlike.ort")
    _, second = tofres.load_all(path)
    assert (second.polarisation, leakage_of(second)) == ("unpolarized", None)
    assert second.provenance.keys() == {*film.provenance, "loaded"}


def test_stored_spin_states_open_whole():
    curves = tofres.load_all(ROOT / "tests" / "stored" / "v2" / "states.ort")
    assert [one.polarisation for one in curves] == [*STATES]
    assert np.abs(pulls_of(tofres.fit(curves, magnet(), search=False), TRUTH)).max() < 3


def test_four_direct_beams_give_the_product_and_the_flippers():
    made = simulated(polarised(FALLING), magnet())
    told = polarised({"flipped": "m"})
    curves = reduced(made, instrument=told)
    assert "from the four direct beams" in notes(curves)
    found, true = devices_of(curves[0]), devices_of(reduced(made)[0])
    bright = curves[0].counts.direct > 1e5
    assert found.product[bright] == pytest.approx(true.product[bright], abs=0.005)
    assert (found.polariser_flipper[0], found.analyser_flipper[0]) == pytest.approx(
        (0.97, 1), abs=1e-3
    )
    assert measurement_digest(curves[0]) != measurement_digest(reduced(made)[0])


def test_wrong_efficiencies_give_way_to_the_direct_beams_unless_asked_for():
    told = polarised(LEAKY | {"polariser": 0.95, "analyser": 0.95})
    curves = reduced(usual_runs(), instrument=told)
    assert "which the instrument's do not fit" in notes(curves)
    assert np.median(devices_of(curves[0]).product) == pytest.approx(0.81, abs=0.002)
    kept = reduced(usual_runs(), instrument=told, efficiencies="instrument")
    assert devices_of(kept[0]).polariser == pytest.approx(0.95)
    with refused("needs the direct beams of pp, pm, mp and mm"):
        reduced(usual_runs(), directs=("pp", "mm"), efficiencies="direct")


def test_direct_beams_with_exchanged_labels_are_refused():
    runs, beams = zip(*(one.runs for one in usual_runs()), strict=True)
    wrong = [
        tofres.Run.from_arrays(beam.counts, polarised(), 1.0, polarisation=state)
        for beam, state in zip(beams, ("pm", "pp", "mm", "mp"), strict=True)
    ]
    with refused("about as bright as those of pp and mm, or brighter"):
        tofres.reduce_all(runs, wrong)


@pytest.mark.parametrize("summing", ["wavelength", "q"])
def test_a_spin_flip_image_without_a_count_takes_the_beam_of_the_others(summing):
    aligned = magnet().updated({"iron.magnetic_angle_deg": 0})
    curves = reduced(
        made := simulated(polarised({"polariser": 1.0}, detector=PIXELS), aligned), summing=summing
    )
    assert not made[1].reflected.any()
    assert not curves[1].reflectivity.any()
    result = tofres.fit(curves, aligned, search=False)
    assert result.values["iron.magnetic_sld"] == pytest.approx(3, abs=0.01)


def test_angles_are_joined_by_one_factor_for_all_states():
    high = simulated(polarised(), magnet(scale=0.7), angle=2.2, direct_counts=1e10)
    runs = [one.runs[0] for one in (*usual_runs(), *high)]
    curves = tofres.reduce_all(
        runs, [own[n].runs[1] for own in (usual_runs(), high) for n in (0, 3)], normalise="none"
    )
    assert len({one.provenance["runs"][1]["scale"] for one in curves}) == 1
    assert np.abs(pulls_of(tofres.fit(curves, magnet(), search=False), TRUTH)).max() < 3.5


def test_platypus_brings_its_efficiencies_and_a_moved_beam_is_named(tmp_path):
    def run(name, *angle, **more):
        flippers = (name.endswith("p"), 0)
        return write(
            tmp_path / f"{name}.nx.hdf", platypus(*angle, mode="POL", flippers=flippers, **more)
        )

    beams = [run("dp"), run("dm")]
    up, down = tofres.reduce_all([run("rp", 1.0), run("rm", 1.0)], beams)
    assert (up.polarisation, down.polarisation) == ("po", "mo")
    wavelength = up.resolution.mean_wavelength
    assert devices_of(up).polariser == pytest.approx(0.993 - 0.57 * 0.47**wavelength, abs=1e-3)
    with warns("its beam is at pixel"):
        tofres.reduce_all([run("rp", 1.0), run("rm", 1.0, pixel=62.5)], beams)


@pytest.mark.parametrize("states", [STATES, ("pp", "pm", "mm"), ("po", "mo")])
def test_corrected_curves_scatter_about_the_truth_by_their_errors(states):
    made = simulated(polarised(), magnet(), states)
    curves = tofres.correct_leakage(reduced(made, directs=("pp", "mm")))
    pulls = np.array(
        [
            (
                one.reflectivity
                - one.resolution.smear(magnet().sample(), polarisation=one.polarisation)
            )
            / one.sigma_reflectivity
            for one in curves
        ]
    )
    assert abs(pulls.mean()) < 0.25
    assert pulls.std() == pytest.approx(1, abs=0.2)
    result = tofres.fit(curves, magnet(polariser=0.9), search=False)
    assert np.abs(pulls_of(result, TRUTH)).max() < 3.5
    assert any("polariser was not used: the curves are corrected" in w for w in result.warnings)
    with refused("corrected already"):
        tofres.correct_leakage(curves)


def test_one_state_cannot_be_corrected():
    with refused("without the spin state mm"):
        tofres.correct_leakage(reduced(usual_runs())[:2])


def test_the_commands_reduce_fit_and_export_all_states(files):
    magnet().save("model.toml")
    runs = [f"r_{state}.txt" for state in STATES]
    beams = [word for state in STATES for word in ("--direct", f"d_{state}.txt")]
    cli("reduce", *runs, *beams, "--instrument", "own.toml", "-o", "all.ort", "--plot", "a.png")
    fitting = "--model", "model.toml", "--no-search"
    from_file = cli("fit", "all.ort", *fitting).stdout
    from_runs = cli("fit", *runs, *beams, "--instrument", "own.toml", *fitting).stdout
    title = next(line for line in from_file.splitlines() if line.startswith("χ²/N"))
    assert title in from_runs
    assert "measurement.scale" in from_runs
    cli("export", "all.ort", "--corrected", "-o", "corrected.dat")
    assert [one.polarisation for one in tofres.load_all("corrected.dat")] == [*STATES]
    assert "add --corrected" in cli("export", "all.ort", "--dataset", "all", "-o", "raw.dat").stderr
    cli("new", "magnet", "all.ort")
    assert Path("magnet.toml").read_text("utf-8").count("[[dataset]]") == 1
    series = tofres.reduce_series(runs, beams[1::2], "each", instrument="own.toml", progress=False)
    assert [tofres.load(path).polarisation for path in series.outputs] == [*STATES]


@needs_data
def test_permalloy_goes_from_raw_files_to_a_joint_fit(here):
    runs, beams = (
        [DATA / "raw-polarised" / f"PLP00{n + k}.nx.hdf" for k in range(4)] for n in (12785, 12793)
    )
    cli("reduce", *runs, *(word for beam in beams for word in ("--direct", beam)), "-o", "py.orb")
    result = tofres.fit(tofres.load_all("py.orb"), EXAMPLES / "permalloy.toml", search=False)
    assert [one.polarisation for one in result.measurements] == ["mm", "pm", "pp", "mp"]
    assert result.chi2_per_point < 2.5
    assert result.values["permalloy.magnetic_sld"] == pytest.approx(2.04, abs=0.1)


def test_a_higher_angle_may_have_fewer_states():
    high = simulated(polarised(), magnet(), ("pp", "mm"), angle=2.2, direct_counts=1e8)
    runs, beams = zip(*(one.runs for one in usual_runs()), strict=True)
    more = [one.runs[0] for one in high]
    assert len(tofres.reduce_all([runs[0], runs[3], *more], beams)) == 2
    curves = tofres.reduce_all([*runs, *more], beams)
    assert list(map(len, tofres.correct_leakage(curves))) == list(map(len, curves))
    assert len(curves[0]) > 1.9 * len(curves[1])


def test_direct_beams_that_give_no_state_are_taken_in_order_or_refused():
    runs = [one.runs[0] for one in usual_runs()]
    beams = [tofres.Run.from_arrays(one.direct, polarised(), 1.0) for one in usual_runs()]
    with warns("it is assumed that run is pp, run is pm"):
        curves = tofres.reduce_all(runs, beams)
    assert curves[1].reflectivity == pytest.approx(reduced(usual_runs())[1].reflectivity)
    for fewer in (beams[:1], beams[::3]):
        with refused("direct beam of the spin state pp is missing"):
            tofres.reduce_all(runs, fewer)


def test_a_curve_that_gives_no_state_can_be_told_it(here):
    np.savetxt("a.dat", [[0.02, 6e-3, 1e-4], [0.04, 3e-4, 1e-5]], header="Polarization: Off_Off")
    with warns("'Off_Off' is unknown"):
        tofres.load("a.dat", relative_fwhm=0.05)
    assert tofres.load("a.dat", relative_fwhm=0.05, polarisation="++").polarisation == "pp"
