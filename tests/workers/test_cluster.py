"""Dask clusters that are wrong from the start, or fail on the way. All are on 127.0.0.1."""

import csv
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
from helpers import STORED, film_model

import tofres
from tofres._series import runner

distributed = pytest.importorskip("distributed")
CURVE = STORED / "measurement.orb"
PATIENCE_S = 300  # reached only by a hang
LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Cluster:
    """A scheduler and workers as processes of their own. The scheduler has no tofres."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "absent", "--port", "0", "--scheduler-file", file)
        until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        # Its first answer is the slow one, and must not count against a test's time limit.
        distributed.Client(self.address, set_as_default=False, timeout=PATIENCE_S).close()

    def start(self, role, kind, *words):
        package = self.folder / kind / "tofres"
        if kind == "edited":
            ignored = shutil.ignore_patterns("__pycache__")
            shutil.copytree(Path(tofres.__file__).parent, package, ignore=ignored)
            (package / "_added.py").write_text("")
        elif kind != "same":
            package.mkdir(parents=True, exist_ok=True)
            code = "__version__ = '0.0.1'" if kind == "older" else "raise ModuleNotFoundError"
            (package / "__init__.py").write_text(code)
        path = os.pathsep.join([str(package.parent), os.environ.get("PYTHONPATH", "")])
        process = subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOCAL, *words],
            env=os.environ | {"PYTHONPATH": path},
            cwd=self.folder,
            stderr=subprocess.DEVNULL,
        )
        self.processes.append(process)
        return process

    def add_worker(self, kind="same"):
        with distributed.Client(self.address, set_as_default=False) as client:
            before = set(client.nthreads())
            worker = self.start("worker", kind, self.address, "--no-nanny", "--nthreads", "1")
            until(lambda: set(client.nthreads()) - before)
        return worker


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def cluster(here):
    yield (started := Cluster(here))
    for process in started.processes:
        process.kill()
        process.wait()


def after_first_row(monkeypatch, action):
    @contextmanager
    def progress_bar(*_):
        actions = [action]
        yield lambda: actions and actions.pop()()

    monkeypatch.setattr(runner, "progress_bar", progress_bar)


@pytest.mark.parametrize("listens", [False, True])
def test_a_port_that_refuses_or_never_answers_is_given_up(listens, monkeypatch, capfd):
    monkeypatch.setenv("TOFRES_CLUSTER_WAIT", "3" if listens else "0.5")
    with socket.create_server(("127.0.0.1", 0)) if listens else socket.socket() as port:
        if not listens:
            port.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(tofres.InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            tofres.fit_series([CURVE], film_model(), scheduler=address)
    said = capfd.readouterr().err
    assert "Traceback" not in said
    assert not listens or f"waiting up to 3 s for the Dask scheduler at {address}" in said


def test_missing_and_wrong_workers_are_named_and_left_running(cluster, monkeypatch, capfd):
    with monkeypatch.context() as patch:
        patch.setenv("TOFRES_CLUSTER_WAIT", "3")
        with pytest.raises(tofres.InputError, match="no worker for 3 s"):
            tofres.design(film_model(), "hermes-mr", 1.0, scheduler=cluster.address)
    assert "waiting up to 3 s for a worker" in capfd.readouterr().err
    for kind, cause in [
        ("absent", "has no tofres"),
        ("older", "has another tofres, of version 0.0.1"),
        ("edited", rf"has tofres {tofres.__version__} \(source"),
    ]:
        worker = cluster.add_worker(kind)
        with pytest.raises(tofres.InputError, match=rf"worker at tcp://127.0.0.1:\d+ {cause}"):
            tofres.fit_series([CURVE], film_model(), scheduler=cluster.address)
        assert worker.poll() is None
        worker.kill()
        worker.wait()


def test_each_loss_ends_with_the_finished_rows_and_the_series_resumes(cluster, monkeypatch, capfd):
    curves = [replace(tofres.load(CURVE), name=f"run{n}") for n in range(70)]
    finished = 0

    def stopped_by(action, cause):
        nonlocal finished
        with monkeypatch.context() as patch:
            patch.setenv("TOFRES_CLUSTER_WAIT", "5")
            after_first_row(patch, action)
            with pytest.warns(tofres.TofresWarning, match=f"{cause}.* same command again"):
                series = tofres.fit_series(
                    curves, film_model(), table="t.csv", scheduler=cluster.address
                )
        with open("t.csv", encoding="utf-8-sig") as stream:
            rows = list(csv.DictReader(stream))
        done = [row for row in rows if not row["remarks"].startswith("Not finished")]
        assert finished == series.resumed < len(done) == len(rows) - len(series.failed) < len(rows)
        finished = len(done)

    def replace_by_a_wrong_worker():
        cluster.add_worker("older")
        worker.kill()

    worker = cluster.add_worker()
    with pytest.warns(tofres.TofresWarning, match="--workers was not used"):
        tofres.fit_series(curves[:1], film_model(), workers=2, scheduler=cluster.address)
    stopped_by(replace_by_a_wrong_worker, "another tofres")
    assert cluster.processes[-1].poll() is None
    cluster.processes[-1].kill()
    stopped_by(cluster.add_worker().kill, "no worker")
    cluster.add_worker()
    stopped_by(psutil.Process(cluster.scheduler.pid).suspend, "stopped answering")
    psutil.Process(cluster.scheduler.pid).resume()
    stopped_by(cluster.scheduler.kill, "stopped answering")
    assert "Traceback" not in capfd.readouterr().err
    resumed = tofres.fit_series(curves, film_model(), table="t.csv", workers=1)
    assert resumed.resumed == finished
    assert resumed.rows == tofres.fit_series(curves, film_model(), workers=1).rows
