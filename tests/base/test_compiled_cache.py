"""Machine code on disk is used only while every source that went into it is unchanged."""

import ast
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import tofres

PACKAGE = Path(tofres.__file__).parent
DECORATORS = {"compiled", "helper", "leaf", "inner", "njit", "jit"}


def names_in(node):
    """The names that a statement reads, and `module.name` for each attribute of one."""
    for part in ast.walk(node):
        if isinstance(part, ast.Name):
            yield part.id
        elif isinstance(part, ast.Attribute) and isinstance(part.value, ast.Name):
            yield f"{part.value.id}.{part.attr}"


def is_compiled(node):
    marks = [name for mark in getattr(node, "decorator_list", []) for name in names_in(mark)]
    return any(name.rpartition(".")[2] in DECORATORS for name in marks)


@cache
def defined_by(statement):
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    names = (part for part in ast.walk(statement) if isinstance(part, ast.Name))
    return {part.id for part in names if isinstance(part.ctx, ast.Store)}


def origins(trees, module, name):
    """The (module, name) pairs from which a module's global gets its value."""
    head, _, attribute = name.partition(".")
    for statement in trees[module].body:
        if isinstance(statement, ast.ImportFrom | ast.Import):
            for alias in statement.names:
                if (alias.asname or alias.name.partition(".")[0]) != head:
                    continue
                home = getattr(statement, "module", None)
                assert not getattr(statement, "level", 0), "only absolute imports are followed"
                assert home or not alias.name.startswith("tofres"), "write `from tofres… import`"
                if f"{home}.{alias.name}" in trees:
                    yield f"{home}.{alias.name}", attribute
                elif home in trees:
                    yield home, alias.name
        elif head in defined_by(statement):
            yield from ((module, used) for used in names_in(statement))


def files_that_feed_compiled_code(package):
    paths = {
        ".".join(("tofres", *path.relative_to(package).with_suffix("").parts)): path
        for path in package.rglob("*.py")
    }
    trees = {module: ast.parse(path.read_text("utf-8")) for module, path in paths.items()}
    waiting = {
        (module, name)
        for module, tree in trees.items()
        for node in filter(is_compiled, ast.walk(tree))
        for name in names_in(node)
    }
    seen = set()
    while waiting:
        seen.add(item := waiting.pop())
        if item[0] != "tofres._base.jit_cache":  # it stores machine code, and adds nothing to it
            waiting |= set(origins(trees, *item)) - seen
    files = {paths[module].relative_to(package).as_posix() for module, _ in seen}
    return files - {"_base/jit_cache.py"}


def test_the_key_covers_the_files_that_feed_compiled_code_and_no_others():
    from tofres._base.jit_cache import SOURCES

    assert files_that_feed_compiled_code(PACKAGE) == set(SOURCES)


class Install:
    """A copy of the package, with one small compiled function whose helper is in another file."""

    def __init__(self, folder):
        self.folder, self.package = folder, folder / "tofres"
        shutil.copytree(PACKAGE, self.package, ignore=shutil.ignore_patterns("__pycache__"))
        self.append("_sample/elementary.py", "@inner\ndef factor(): return 2.0\nADDED = 0.0")
        self.append(
            "_sample/parratt.py",
            "from tofres._sample.elementary import ADDED, factor\n"
            "@compiled\ndef small(x): return x * factor() + ADDED",
        )

    def append(self, name, code):
        with open(self.package / name, "a", encoding="utf-8") as file:
            file.write(f"\n{code}\n")

    def run(self, before="", **variables):
        """What `small(1.0)` gives in a new process, and what that process said."""
        code = f"{before}\nfrom tofres._sample.parratt import small; print(small(1.0))"
        inherited = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
        path = os.pathsep.join([str(self.folder), *filter(None, [os.environ.get("PYTHONPATH")])])
        done = subprocess.run(
            [sys.executable, "-B", "-c", code],  # -B: a full disk can cut a .pyc short
            env=inherited | {"PYTHONPATH": path} | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return float(done.stdout), done.stderr

    def cached(self):
        return set(self.folder.rglob("*.nb[ic]*"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


@pytest.mark.parametrize("use", ["constants.H_OVER_M", "DERIVED"])
def test_a_constant_from_a_file_outside_the_key_is_noticed(install, use):
    install.append(
        "_sample/parratt.py",
        "from tofres._base import constants\nfrom tofres._base.constants import H_OVER_M\n"
        f"DERIVED = 2 * H_OVER_M\n@helper\ndef speed(): return {use}",
    )
    added = files_that_feed_compiled_code(install.package) - files_that_feed_compiled_code(PACKAGE)
    assert added == {"_base/constants.py"}


def test_an_upgrade_of_a_helper_in_another_file_takes_effect(install):
    assert install.run()[0] == 2
    old = install.cached()
    install.append("_cli/fit.py", "# no part of compiled code")
    assert install.run() == (2, "")
    install.append("_sample/elementary.py", "@inner\ndef factor(): return 3.0")
    assert install.run()[0] == 3
    assert len(install.cached() - old) == len(install.cached()) == len(old) == 2


def test_so_does_one_of_a_constant_with_the_cache_elsewhere(install):
    elsewhere = install.folder / "elsewhere"
    upgrade = f"open({str(install.package / '_sample/elementary.py')!r}, 'a').write('ADDED = 0.5')"
    outlives = f"import tofres._sample.parratt; {upgrade}"  # and then compiles its old code
    assert install.run(outlives, NUMBA_CACHE_DIR=str(elsewhere))[0] == 2
    assert install.run(NUMBA_CACHE_DIR=str(elsewhere))[0] == 2.5
    assert [elsewhere in file.parents for file in install.cached()] == [True, True]


def test_files_under_numbas_own_names_are_deleted_unread(install):
    plain = (
        "import numba, tofres._sample.parratt as p; p.ADDED = 7.0\n"
        "p.small = numba.njit(cache=True)(p.small.py_func)"
    )
    assert install.run(plain)[0] == 9
    old = install.cached()
    (index,) = (file for file in old if file.suffix == ".nbi")
    index.write_bytes(index.read_bytes().replace(b"numba.core.types", b"numba.gone.types"))
    (foreign := index.with_name("other.function-1.py311.nbi")).touch()
    assert install.run()[0] == 2
    assert not old & install.cached()
    assert foreign.exists()


def test_a_damaged_cache_is_replaced(install):
    install.run()
    for file in install.cached():
        file.write_bytes(file.read_bytes()[:100])
    assert install.run()[0] == 2
    assert install.run() == (2, "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_costs_only_the_cache(install):
    value, said = install.run("import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (4096, 4096))")
    assert value == 2
    assert said.count("could not keep") == 1
    assert install.run()[0] == 2


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder cannot be moved")
def test_with_nowhere_to_write_it_says_that_every_run_compiles(install):
    (blocked := install.package / "_sample" / "__pycache__").touch()  # a file stops even root
    value, said = install.run(**dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(blocked)))
    assert value == 2
    assert said.count("on every run") == 1


SETUP = """
import numpy as np, tofres
from tofres._resolution.resolution import kernel_set
from tofres._sample.slabs import SlabJacobian
table = tofres.Instrument.load("hermes-lr").to_dict()
table["sample"]["length_mm"] = 20.0  # no table is kept for a sample that cuts the beam
instrument = tofres.Instrument.from_dict(table)
build = lambda: instrument.resolution(1.0, bins=[[100, 104], [200, 204]])
resolution = build()
sample = tofres.Sample.from_slabs([[0, 0, 0, 0], [300, 4, 0.1, 3], [0, 2, 0, 3]])
jacobian = SlabJacobian.of(np.eye(12).reshape(12, 3, 4))
"""
WORK = {
    "kernels": "build().sigma_q",
    "curve": "resolution.smear(sample)",
    "derivatives": "kernel_set(resolution).nominal.derivatives(sample.slabs, jacobian)[1]",
    "function": "resolution.smear(sample.reflectivity)",
    "batch": "resolution.smear_many([sample.slabs] * 3)",
}


def python(code, **variables):
    """What the code prints in a new process, which must end well."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_without_the_compiler_the_numbers_are_the_same():
    code = f"{SETUP}\nnumbers = [x.ravel().tolist() for x in ({', '.join(WORK.values())})]"
    done = python(f"{code}; print(numbers)", NUMBA_DISABLE_JIT="1")
    assert done.stderr == ""
    exec(code, names := {})
    for plain, compiled in zip(ast.literal_eval(done.stdout), names["numbers"], strict=True):
        assert plain == pytest.approx(compiled, rel=1e-9)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a timer that sends a signal")
@pytest.mark.parametrize("work", WORK)
def test_ctrl_c_during_compiled_code_is_a_keyboard_interrupt(work):
    code = f"""{SETUP}
import signal
{WORK[work]}
signal.signal(signal.SIGALRM, signal.default_int_handler)
for n in range(300):
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-3 + n * 1e-5)
        while True:
            {WORK[work]}
    except KeyboardInterrupt:
        print(end=".")
"""
    assert python(code).stdout == "." * 300


def test_numba_is_left_as_it_was():
    code = f"""
import sys, numba, numba.core.caching, numba.core.serialize
modules = [module for name, module in sys.modules.items() if name.startswith("numba")]
before = [(m, name, x) for m in modules for name, x in vars(m).items() if callable(x)]
{SETUP}
print([name for module, name, x in before if vars(module)[name] is not x])
"""
    assert python(code).stdout == "[]\n"
