"""The first run, which compiles, against the later ones."""

import os

from helpers import python


def test_it_says_that_it_compiles_and_works_where_no_cache_can_be_written():
    code = (
        "import numba.core.caching as c; c.CacheImpl._locator_classes = []; import tofres; "
        "print(tofres.Sample.from_slabs([[0, 0, 0, 0], [0, 2, 0, 0]]).reflectivity(0.005).round(6))"
    )
    done = python(code)
    assert done.stdout == "1.0\n"
    assert done.stderr.count("compiling") == 1


def test_the_run_that_compiles_and_later_runs_agree_to_the_last_bit(tmp_path):
    code = """
import tofres
resolution = tofres.Instrument.load("hermes-mr").resolution(1.0)
sample = tofres.Sample.from_slabs([[0, 0, 0, 0], [300, 4, 0.1, 3], [0, 2, 0, 3]])
print(resolution.sigma_q.tolist(), resolution.smear(sample).tolist())
"""
    first, later = (python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in "12")
    assert "compiling" in first.stderr
    assert "compiling" not in later.stderr
    assert first.stdout == later.stdout
