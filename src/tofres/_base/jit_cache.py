"""Machine code on disk, under a key made from all the sources that went into it.

Numba checks a cached function only against the file that holds it, although its machine code also
holds every helper and constant that it takes from other files. Here the key is part of each file's
name, so files from other sources are never opened. They are deleted when new code is saved.

The cache only saves time: whatever goes wrong with it, the function is compiled and runs.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from importlib import resources
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

# Every file that holds compiled code, or a constant, a type or an option that such code uses.
# tests/base/test_compiled_cache.py follows the names in compiled code, and finds any missing.
SOURCES = (
    "_base/jit.py",
    "_base/records.py",
    "_base/signals.py",
    "_base/types.py",
    "_fitting/search/descent.py",
    "_instrument/acceptance.py",
    "_resolution/adaptive.py",
    "_resolution/expansion.py",
    "_resolution/grid.py",
    "_resolution/projection.py",
    "_resolution/spin_panels.py",
    "_sample/elementary.py",
    "_sample/gradient.py",
    "_sample/matrices.py",
    "_sample/parratt.py",
    "_sample/slabs.py",
    "_sample/spinor.py",
    "_sample/spinor_gradient.py",
)
_KEY_DIGITS = 16  # 64 bits never collide by chance, and Windows limits a path's length


def _key() -> str | None:
    """A digest of Numba's version and the sources, or None in an install that has no sources."""
    digest = hashlib.sha256(numba.__version__.encode())
    try:
        for name in SOURCES:
            digest.update(hashlib.sha256((resources.files("tofres") / name).read_bytes()).digest())
    except OSError:
        return None
    return digest.hexdigest()[:_KEY_DIGITS]


# Taken on import: a process that outlives an upgrade must not save its old code under the new key.
_KEY = _key()
_PREFIX = f"tofres-{_KEY}-"


class DiskCache(NullCache):  # type: ignore[misc]
    """What Numba asks for a function's machine code before it compiles, and gives that to after."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _files(self) -> Any:
        """Numba's own cache, in the folder that it chooses but with our names. None if nowhere."""
        if _KEY is None:
            return None
        try:
            files = FunctionCache(self._function)
        except (RuntimeError, OSError):  # no folder can be written
            return None
        # Numba has no public way to name the files. This cache object is ours alone.
        name = _PREFIX + files._impl.filename_base  # noqa: SLF001
        index = IndexDataCacheFile(files.cache_path, name, source_stamp=_KEY)
        files._cache_file = index  # noqa: SLF001
        return files

    @property
    def cache_path(self) -> str | None:
        return None if self._files is None else str(self._files.cache_path)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._files is None:
            _say_once("compiling its inner loops, on every run until NUMBA_CACHE_DIR is writable.")
            return None
        try:
            if (found := self._files.load_overload(signature, context)) is not None:
                return found
        except Exception:  # unpickling a damaged file can raise anything
            self.flush()
        _say_once("compiling its inner loops; later runs reuse them.")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._files is None:
            return
        try:
            _delete_stale(Path(self._files.cache_path))
            self._files.save_overload(signature, result)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            cause = getattr(error, "strerror", None) or type(error).__name__
            _say_once(f"could not keep its compiled loops ({cause}). Set NUMBA_CACHE_DIR.")

    def flush(self) -> None:
        if self._files is not None:
            with suppress(OSError):
                self._files.flush()


def _delete_stale(folder: Path) -> None:
    """Delete our machine code under other keys, and that under Numba's own names for our files."""
    ours = ("tofres-", *(f"{Path(name).stem}." for name in SOURCES))
    for file in folder.glob("*.nb[ic]*"):
        if file.name.startswith(ours) and not file.name.startswith(_PREFIX):
            with suppress(OSError):  # another user's, or another process came first
                file.unlink()


@cache
def _say_once(message: str) -> None:
    """Explain a pause. It casts no doubt on any result, so it is not a warning."""
    with suppress(OSError):  # the log may be on the full disk too
        print(f"tofres: {message}", file=sys.stderr)
