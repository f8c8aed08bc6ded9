"""Signals, killed processes and full disks lose nothing that was finished."""

import csv
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numba
import psutil
import pytest
from helpers import STORED, film_model_without_start, python
from numba.core.codegen import JITCodeLibrary

import tofres
from tofres._base import jit
from tofres._fitting.problem import Problem
from tofres._series import fitting

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits"),
    pytest.mark.filterwarnings("ignore:The chain is too short"),
]
CURVE, MODEL = STORED / "measurement.orb", STORED / "model.toml"
PATIENCE_S = 120  # reached only by a hang


@pytest.fixture(scope="module")
def result():
    return tofres.fit(tofres.load(CURVE), MODEL)


def table():
    with open("t.csv", encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def at_call(monkeypatch, owner, name, number, action):
    real, count = getattr(owner, name), iter(range(10**6))

    def wrapped(*arguments, **options):
        if next(count) == number:
            action()
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, wrapped)


def terminate():
    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        pytest.fail("SIGTERM would end the process")
    signal.raise_signal(signal.SIGTERM)


def test_sigterm_keeps_the_chain_though_it_comes_twice(result, here, monkeypatch):
    at_call(monkeypatch, Problem, "misfits", 30, terminate)
    at_call(monkeypatch, tofres.Posterior, "save", 0, terminate)
    posterior = result.sample_posterior(1000, chain="chain.h5")
    assert posterior.interrupted
    assert 5 < len(posterior.chain) == len(tofres.Posterior.load("chain.h5").chain) < 20
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_hosts_own_handler_and_other_threads_are_left_alone(result, monkeypatch):
    lengths, caught = [], []
    thread = threading.Thread(target=lambda: lengths.append(len(result.sample_posterior(3).chain)))
    thread.start()
    thread.join()
    at_call(monkeypatch, Problem, "misfits", 10, terminate)
    before = signal.signal(signal.SIGTERM, handler := lambda *_: caught.append(1))
    try:
        lengths.append(len(result.sample_posterior(20).chain))
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, before)
    assert (lengths, caught) == ([3, 20], [1])


def test_sigterm_leaves_a_series_table_of_finished_rows(here, monkeypatch):
    at_call(monkeypatch, fitting, "solved", 2, terminate)
    with (
        pytest.warns(tofres.TofresWarning, match="2 of 4 items .* same command"),
        pytest.raises(KeyboardInterrupt),
    ):
        tofres.fit_series([CURVE] * 4, MODEL, table="t.csv")
    assert [bool(row["film.thickness"]) for row in table()] == [True, True, False, False]
    assert table()[-1]["remarks"].startswith("Not finished")


def in_a_finaliser():
    class Doomed:
        def __del__(self):
            terminate()

    Doomed()
    assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
    for _ in range(100 * PATIENCE_S):
        time.sleep(0.01)


def as_another_error():
    try:
        terminate()
    except KeyboardInterrupt:
        raise OSError("cannot read") from None


@pytest.mark.parametrize("landing", [in_a_finaliser, as_another_error])
def test_a_sigterm_that_is_swallowed_still_stops_the_series(landing, here, monkeypatch):
    at_call(monkeypatch, fitting, "solved", 1, landing)
    with pytest.raises(KeyboardInterrupt):
        tofres.fit_series([CURVE] * 3, MODEL, table="t.csv")
    assert [row["remarks"].startswith("Not finished") for row in table()] == [False, True, True]


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_ctrl_c_within_the_compiler_is_raised_after_the_function_at_hand(monkeypatch):
    def finalised(library, finalise=JITCodeLibrary.finalize):
        monkeypatch.undo()
        ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()  # as LLVM calls back
        finalise(library)

    jit.compiled(eval("lambda x: x"))(1.0)  # Numba sets itself up; `eval` leaves no file to cache
    twice = jit.helper(lambda x: 2 * x)
    outer = jit.compiled(eval("lambda x: twice(x) + 1", {"twice": twice}))
    monkeypatch.setattr(JITCodeLibrary, "finalize", finalised)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            outer(3.0)
        assert (len(twice.signatures), len(outer.signatures)) == (1, 0)
        assert outer(3.0) == 7
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


DROPPED_STOP = f"""
import multiprocessing, time
from tofres._app import worker

class Doomed:
    def __del__(self):
        page.send("stop")
        work()

def work():
    for _ in range({100 * PATIENCE_S}):
        time.sleep(0.01)

page, pipe = multiprocessing.Pipe()
worker._do = lambda *_: (bool(Doomed()), work())
page.send("a task")
worker.serve(pipe)
print(page.recv(), flush=True)
"""


def test_the_apps_stop_is_not_lost_in_a_finaliser():
    assert "Stopped before there was any result" in python(DROPPED_STOP).stdout


@pytest.mark.parametrize("victim", ["group", "worker"])
def test_a_stopped_command_leaves_its_rows_and_no_process(victim, here):
    film_model_without_start().save("far.toml")  # so that the series outlasts the test
    Path("c.orb").write_bytes(CURVE.read_bytes())
    words = ["fit", *["c.orb"] * 3000, "--model", "far.toml", "--series", "t.csv", "--workers", "2"]
    journal = Path("t.csv.journal")
    with open("said.txt", "w") as said:
        command = subprocess.Popen(
            [sys.executable, "-m", "tofres", *words],
            stdout=said,
            stderr=said,
            start_new_session=True,
        )
    try:
        deadline = time.monotonic() + PATIENCE_S
        while not (journal.exists() and journal.read_text().count("\n") > 3):
            assert command.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.02)
        children = psutil.Process(command.pid).children()
        workers = [child for child in children if "LokyProcess" in " ".join(child.cmdline())]
        if victim == "group":
            os.killpg(command.pid, signal.SIGTERM)
        else:
            workers[0].kill()
        assert command.wait(PATIENCE_S) == (130 if victim == "group" else 2)
    finally:
        command.kill()
    text = Path("said.txt").read_text("utf-8")
    assert "Traceback" not in text
    assert "same command again to resume" in text
    assert journal.read_text().count("\n") <= sum(bool(r["film.thickness"]) for r in table()) < 3000
    assert not psutil.wait_procs(workers, timeout=PATIENCE_S)[1]


FULL_DISK = """
import resource, sys, warnings, tofres
from dataclasses import replace
warnings.simplefilter("ignore")
curve, model = tofres.load(sys.argv[1]), sys.argv[2]
curves = [replace(curve, name=f"run{n}") for n in range(40)]
(result := tofres.fit(curve, model)).sample_posterior(10, chain="chain.h5")
tofres.fit_series(curves[:2], model, table="t.csv")
resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192))
for work in (
    lambda: result.sample_posterior(20, chain="chain.h5"),
    lambda: tofres.fit_series(curves, model, table="t.csv", workers=1),
):
    try:
        work()
    except tofres.InputError as error:
        print(error)
"""


def test_a_full_disk_is_one_error_and_spares_the_old_files(here):
    done = subprocess.run(
        [sys.executable, "-c", FULL_DISK, CURVE, MODEL], capture_output=True, text=True
    )
    assert (done.returncode, "Traceback" in done.stderr) == (0, False)
    assert [line.split(":")[0] for line in done.stdout.splitlines()] == [
        "Cannot write chain.h5",
        "Cannot write t.csv.journal",
    ]
    assert (len(tofres.Posterior.load("chain.h5").chain), len(table())) == (10, 2)
    recorded = Path("t.csv.journal").read_text().count("\n")
    curves = [replace(tofres.load(CURVE), name=f"run{n}") for n in range(40)]
    assert 2 < tofres.fit_series(curves, MODEL, table="t.csv", workers=1).resumed == recorded
