"""Branch coverage of src/tofres as those without the public data would measure it.

The whole suite runs with compiled loops, which coverage cannot see into, and then a few small cases
run with the JIT off. Processes that the tests start are not measured. Any arguments go to the first
run of pytest. The settings are in .coveragerc.
"""

import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import coverage

ROOT = Path(__file__).resolve().parents[1]
LEAST_PERCENT = 90
PARTS = {
    "all of tofres": ["*"],
    "the NeXus reader": ["_runs/facilities/ansto.py"],
    "the beam finder": ["_reduction/ridge.py", "_reduction/windows.py", "_reduction/beams.py"],
}
COMPILED = ["pytest", "-q", "-n", "auto", "--maxprocesses", "4", "--cov", "--cov-report="]
# The loops may divide by zero, as compiled code does in silence. NumPy's scalars warn of it.
UNCOMPILED = ["coverage", "run", "-m", "pytest", "-q", "-W", "ignore::RuntimeWarning"]
SMALL_CASES = "tests/resolution/test_small_cases.py"


def passes(words, data_file, **variables):
    """Run a module on this tree's source, with the public data hidden."""
    path = [str(ROOT / "src"), *filter(None, [os.environ.get("PYTHONPATH")])]
    variables |= {
        "PYTHONPATH": os.pathsep.join(path),
        "TOFRES_TEST_DATA": str(data_file.parent / "absent"),
        "COVERAGE_FILE": str(data_file),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    done = subprocess.run([sys.executable, "-m", *words], env=os.environ | variables, check=False)
    return done.returncode == 0


def main():
    os.chdir(ROOT)
    with tempfile.TemporaryDirectory() as folder:
        on, off = Path(folder, "on"), Path(folder, "off")
        passed = passes([*COMPILED, *sys.argv[1:]], on, NUMBA_DISABLE_JIT="0")
        passed &= passes([*UNCOMPILED, SMALL_CASES], off, NUMBA_DISABLE_JIT="1")
        measured = coverage.Coverage(data_file=None)
        measured.combine([str(on), str(off)], strict=True)
    measured.report()
    faults = [] if passed else ["some tests failed"]
    print("\nBranch coverage without the public data:")
    for part, files in PARTS.items():
        include = [f"src/tofres/{file}" for file in files]
        percent = measured.report(include=include, file=io.StringIO())
        print(f"  {part:<18}{percent:5.1f} %")
        if percent < LEAST_PERCENT:
            faults.append(f"{part} is under {LEAST_PERCENT} %")
    return f"Failed: {'; '.join(faults)}." if faults else 0


if __name__ == "__main__":
    sys.exit(main())
