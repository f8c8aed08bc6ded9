"""Which tofres this is. Two checkouts can share a version number and give different results.

A cluster's workers import this module to be checked, so it needs nothing but Python.
"""

import hashlib
import pickle
from pathlib import Path

from tofres._version import __version__


def _source_digest() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for name in sorted(file.relative_to(package).as_posix() for file in package.rglob("*.py")):
        # Editors and notebooks leave hidden copies, and Windows its own line ends.
        if not any(part.startswith(".") for part in name.split("/")):
            source = (package / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(name.encode() + hashlib.sha256(source).digest())
    return digest.hexdigest()[:12]


CODE = f"{__version__} (source {_source_digest()})"


def run_if_same(code: str, call: bytes) -> bytes:
    """On a worker: make a pickled call, and pickle its result and its error, one being None."""
    if code != CODE:
        raise ImportError(f"this worker has tofres {CODE}, not {code}")
    function, task = pickle.loads(call)
    try:
        return pickle.dumps((function(task), None))
    except Exception as error:
        return pickle.dumps((None, error))
