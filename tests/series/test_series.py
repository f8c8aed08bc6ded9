import csv
import json
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import FILM, cli, film_model, film_model_without_start, hermes

import tofres
from tofres._resolution import sources
from tofres._series import fitting

THICKNESSES = np.linspace(240, 260, 6)
OPTIONS = {"instrument": "hermes-mr", "bin_width": 0.05, "wavelength_range": (3, 20)}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for n, thickness in enumerate(THICKNESSES):
        sample = tofres.Sample.from_slabs([FILM[0], [thickness, *FILM[1][1:]], *FILM[2:]])
        tofres.simulate(hermes("mr"), sample, 1.0, seed=n).save(
            folder / f"run{n}.txt", folder / "direct.txt"
        )
    return sorted(folder.glob("run*.txt")), folder / "direct.txt"


@pytest.fixture(scope="module")
def curves(runs, tmp_path_factory):
    return tofres.reduce_series(
        *runs, tmp_path_factory.mktemp("curves"), suffix=".ort", **OPTIONS
    ).outputs


def test_the_commands_follow_a_film_and_outlast_a_bad_file(runs, here):
    (here / "bad.txt").write_text("no counts here\n")
    film_model().save("model.toml")
    said = cli(
        "reduce",
        *runs[0],
        "bad.txt",
        "--direct",
        runs[1],
        "--instrument",
        "hermes-mr",
        "--series",
        "-o",
        "out",
        status=2,
    )
    assert "bad.txt holds no table" in said.stderr
    files = sorted((here / "out").glob("*.orb"))
    done = json.loads(
        cli(
            "fit",
            *files,
            "missing.orb",
            "--model",
            "model.toml",
            "--series",
            "t.csv",
            "--plot",
            "t.png",
            "--json",
            status=2,
        ).stdout
    )
    assert done["failed"] == 1
    with open("t.csv", encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["film.thickness"]) for row in rows[:-1]] == pytest.approx(THICKNESSES, abs=1)
    assert "no such file" in rows[-1]["remarks"]


def test_kernels_are_built_once_for_each_setting(runs, tmp_path, monkeypatch):
    built, real = [], sources.project
    monkeypatch.setattr(sources, "project", lambda *arguments: built.append(1) or real(*arguments))
    series = tofres.reduce_series(*runs, tmp_path, **OPTIONS | {"bin_width": 0.07})
    tofres.fit_series(series.outputs, film_model())
    assert len(built) == 1


def test_an_interrupted_series_resumes_without_redoing_items(curves, tmp_path, monkeypatch):
    whole, fitted, real = tofres.fit_series(curves, film_model()), [], fitting.solved

    def fit(*arguments, **options):
        fitted.append(1)
        if len(fitted) == 4:
            raise KeyboardInterrupt
        return real(*arguments, **options)

    monkeypatch.setattr(fitting, "solved", fit)
    with pytest.raises(KeyboardInterrupt):
        tofres.fit_series(curves, film_model(), table=tmp_path / "t.csv")
    with (tmp_path / "t.csv.journal").open("a") as journal:
        journal.write('["half a li')
    resumed = tofres.fit_series(curves, film_model(), table=tmp_path / "t.csv")
    assert (resumed.rows, resumed.resumed, len(fitted)) == (whole.rows, 3, 7)
    assert tofres.fit_series(curves, film_model(), table=tmp_path / "t.csv").resumed == 6
    assert tofres.fit_series(curves, film_model(250), table=tmp_path / "t.csv").resumed == 0


def test_a_reduction_redoes_only_what_is_missing(runs, tmp_path):
    tofres.reduce_series(*runs, tmp_path, **OPTIONS)
    (tmp_path / "run2.orb").unlink()
    assert tofres.reduce_series(*runs, tmp_path, **OPTIONS).resumed == 5
    assert (tmp_path / "run2.orb").exists()


def test_names_stay_text_in_a_spreadsheet(film, tmp_path):
    names = ["=1+1", "+x", "-2", "@cmd", "0012", "1-2", 'a,"b"\né']
    data = [
        tofres.Measurement.from_arrays(
            film.reflectivity, film.sigma_reflectivity, film.resolution, name=name
        )
        for name in names
    ]
    tofres.fit_series(data, film_model(), table=tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert [row["name"] for row in csv.DictReader(stream)] == [
            *(f"'{name}" for name in names[:-1]),
            names[-1],
        ]


def test_one_measurement_or_one_path_is_one_item(curves, runs, tmp_path):
    expected = tofres.fit_series([curves[0]], film_model()).values("film.thickness").tolist()
    for one in (curves[0], Path(curves[0]), tofres.load(curves[0]), iter(curves[:1])):
        assert tofres.fit_series(one, film_model()).values("film.thickness").tolist() == expected
    found = runs[1].parent.glob("run0.txt")
    assert len(tofres.reduce_series(found, runs[1], tmp_path, **OPTIONS).outputs) == 1
    with pytest.raises(tofres.InputError, match="file names or measurements, not a float"):
        tofres.fit_series([0.1], film_model())


@pytest.mark.parametrize(
    ("names", "pair"),
    [
        ("run1 run10 run2", "run10 comes before run2"),
        ("run10 run9", "run10 comes before run9"),
        ("run3 run1 run2", "run3 comes before run1"),
        ("r10_cold r1_hot r2_warm", "r10_cold comes before r1_hot"),
        ("run1 run2 run10", None),
        ("run10 run2 run1", None),
        ("T1.25 T1.5 T2", None),
        ("hot cold", None),
    ],
)
def test_the_order_given_is_kept_and_remarked_if_it_looks_accidental(names, pair, curves, recwarn):
    data = [replace(tofres.load(curves[0]), name=name) for name in names.split()]
    assert [row["name"] for row in tofres.fit_series(data, film_model()).rows] == names.split()
    messages = [str(w.message) for w in recwarn if w.category is tofres.TofresWarning]
    assert [pair in message for message in messages] == ([True] if pair else [])


def test_a_reduction_remarks_on_the_order_too(runs, here):
    names = ["run1.txt", "run10.txt", "run2.txt"]
    for name in names:
        (here / name).write_bytes(runs[0][0].read_bytes())
    with pytest.warns(tofres.TofresWarning, match="run10.txt comes before run2.txt"):
        series = tofres.reduce_series(names, runs[1], "out", **OPTIONS)
    assert [row["name"] for row in series.rows] == ["run1", "run10", "run2"]


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"width_is": "fwhm"}, "--width-is"),
        ({"columns": ("q", "r", "dr")}, "--columns"),
        ({"seed": 3, "search": False}, "--seed"),
    ],
)
def test_an_option_that_serves_no_item_is_reported(options, flag, curves):
    with pytest.warns(tofres.TofresWarning, match=f"{flag} .*was not used"):
        tofres.fit_series([tofres.load(curves[0])], film_model(), **options)


def test_local_processes_give_the_serial_results(curves):
    serial, parallel = (tofres.fit_series(curves * 3, film_model(), workers=n) for n in (1, 2))
    assert parallel.rows == serial.rows


def test_a_dask_cluster_gives_the_serial_results_though_a_worker_dies(curves, tmp_path):
    import psutil
    from distributed import Client, LocalCluster

    models = film_model_without_start()
    journal, killed = tmp_path / "t.csv.journal", []
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(lambda: psutil.Process().pid).values()))

        def kill_in_mid_run():
            for _ in range(30_000):  # the workers may have to compile first
                if journal.exists() and (finished := journal.read_text().count("\n")):
                    psutil.Process(victim).kill()
                    return killed.append(finished)
                time.sleep(0.01)

        (killer := threading.Thread(target=kill_in_mid_run)).start()
        remote = tofres.fit_series(
            curves * 2, models, table=tmp_path / "t.csv", scheduler=cluster.scheduler_address
        )
        killer.join()
        planned = tofres.design(
            film_model(), ["hermes-hr", "hermes-lr"], 1.0, scheduler=cluster.scheduler_address
        )
    assert 0 < killed[0] < 12
    assert remote.rows == tofres.fit_series(curves, models, workers=1).rows * 2
    assert (
        planned.to_dict() == tofres.design(film_model(), ["hermes-hr", "hermes-lr"], 1.0).to_dict()
    )
