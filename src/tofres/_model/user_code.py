"""A user's own Python: calling their function, and running their file."""

import inspect
import math
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tofres._base import limits
from tofres._base.errors import ImpossibleError, InputError, UserCodeError
from tofres._base.files import PathLike, read_text
from tofres._base.types import Floats
from tofres._sample.sample import Sample, weighted_slabs
from tofres._sample.slabs import of_one_length

StackFunction = Callable[[dict[str, float], int], Any]
_PACKAGE = str(Path(__file__).parents[1])
_ONE_PATCH = np.ones(1)


class Outcome(NamedTuple):
    slabs: Floats  # [patch, row, column]
    weights: Floats
    derived: dict[str, float]


class UserFunction:
    """`file` is the name and the text of the model file that defined it, if one did."""

    def __init__(self, function: StackFunction, file: tuple[str, str] | None = None) -> None:
        if not callable(function):
            raise InputError("Give a function of (p, dataset) that returns a tofres.Sample.")
        self.function, self.file = function, file
        self.name = str(getattr(function, "__name__", type(function).__name__))

    def __reduce__(self) -> tuple[Any, ...]:
        """By value, so that workers can run a lambda, or a function from a notebook."""
        import cloudpickle

        try:
            return _restored, (cloudpickle.dumps(self.function), self.file)
        except Exception as error:
            raise InputError(
                f"The function {self.name} cannot be sent to other processes ({error}). Use one "
                "worker."
            ) from error

    def __call__(self, values: dict[str, float], dataset: int) -> Outcome:
        """Raises ImpossibleError where the values describe no sample."""
        try:
            return _outcome(self.function(dict(values), dataset))
        except ImpossibleError as error:
            raise ImpossibleError(
                f"{self._call(values, dataset)} gives no sample: {error}"
            ) from None
        except _ReturnError as error:
            raise UserCodeError(f"{self._call(values, dataset)} returned {error}") from None
        except Exception as error:
            raise UserCodeError(f"{self._call(values, dataset)} {_raised(error)}") from error

    def _call(self, values: dict[str, float], dataset: int) -> str:
        return f"{self.name}({values}, {dataset})"

    def source(self) -> str:
        if self.file:
            return self.file[1]
        try:
            return inspect.getsource(self.function)
        except (OSError, TypeError):
            return f"# The source of {self.name} is not known.\n"


def _restored(function: bytes, file: tuple[str, str] | None) -> UserFunction:
    if file:
        _import_from(Path(file[0]).parent)
    return UserFunction(pickle.loads(function), file)


class _ReturnError(Exception):
    pass


def _derived(name: str, value: Any) -> float:
    if name.startswith("measurement."):
        raise _ReturnError(
            f"the derived quantity '{name}', but that name is the measurement's. Rename it."
        )
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise _ReturnError(
            f"{value!r:.60} as the derived quantity '{name}'. Give a number."
        ) from None
    return number if math.isfinite(number) else math.nan


def _outcome(returned: Any) -> Outcome:
    derived: Mapping[Any, Any] = {}
    if isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Mapping):
        returned, derived = returned
    if returned is None:
        raise ImpossibleError("it returned None.")
    is_rows = isinstance(returned, np.ndarray | list | tuple) and all(
        isinstance(row, np.ndarray | list | tuple) for row in returned
    )
    if not (is_rows or isinstance(returned, Sample)):
        raise _ReturnError(
            f"something of type {type(returned).__name__}, which is no sample. Return a "
            f"tofres.Sample, or that and a dict of derived quantities; Sample.mixed joins patches."
        )
    patches = weighted_slabs(returned if isinstance(returned, Sample) else Sample(returned))
    numbers = {str(name): _derived(str(name), value) for name, value in derived.items()}
    if len(patches) == 1:
        return Outcome(patches[0][1][None], _ONE_PATCH, numbers)
    weights, stacks = zip(*patches, strict=True)
    return Outcome(np.array(of_one_length(stacks)), np.array(weights), numbers)


def _raised(error: BaseException) -> str:
    """What went wrong, and the last line of the user's own code on the way."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [one for one in frames if not one.filename.startswith(_PACKAGE)]
    own = [one for one in own if one.filename == own[0].filename]
    where = f", at line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
    return f"raised {type(error).__name__}{where}: {error}"


def _import_from(folder: Path) -> None:
    """Modules beside a model file can be imported, at any time. They hide no installed one."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def run_file(path: PathLike) -> tuple[dict[str, Any], tuple[str, str]]:
    """The names that a Python file defines, and its own name and text."""
    text, file = read_text(path, limits.TOML_BYTES), Path(os.path.abspath(path))
    names: dict[str, Any] = {"__name__": "tofres_model_file", "__file__": str(file)}
    _import_from(file.parent)
    module = type(sys)(names["__name__"])
    vars(module).update(names)
    sys.modules[module.__name__] = module  # a dataclass looks itself up there
    try:
        exec(compile(text, str(file), "exec", dont_inherit=True), vars(module))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (Exception, SystemExit) as error:
        raise UserCodeError(f"{path} {_raised(error)}") from error
    finally:
        sys.modules.pop(module.__name__, None)  # so that its functions are pickled by value
    return vars(module), (str(file), text)
