"""The commented model files that `tofres new` writes."""

import json
import re
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

from tofres._base.errors import InputError, suggest

KINDS = "film", "multilayer", "monolayer", "bilayer", "brush", "magnet", "python"
_IN_WATER = "monolayer", "bilayer", "brush", "python"
_LONGEST_NAME = 40


class DataSet(NamedTuple):
    name: str
    has_widths: bool = True
    state: str = "unpolarized"


def tables_for(kind: str, curves: Sequence[DataSet]) -> list[DataSet]:
    """The spin states of one magnet share a table."""
    states = [one.state for one in curves if one.state != "unpolarized"]
    most = max(states, key=states.count, default=None)
    return [one for one in curves if kind != "magnet" or one.state in (most, "unpolarized")]


def starter(kind: str, datasets: Sequence[DataSet] = ()) -> str:
    """The text of its file, with a table for each of these data sets."""
    if kind not in KINDS:
        raise InputError(f"There is no starter '{kind}'. {suggest(kind, KINDS)}")
    name = "python.py.txt" if kind == "python" else f"{kind}.toml"
    text = (resources.files(__package__) / "starter_files" / name).read_text(encoding="utf-8")
    if not datasets:
        return text
    taken = {"measurement", *re.findall(r'^name = "(\w+)"', text, re.MULTILINE)}
    named = [one._replace(name=_plain_name(one.name, taken)) for one in datasets]
    if kind == "python":
        entries = "".join(f"        {_python_entry(one)},\n" for one in named)
        listed = f"    datasets=[  # one for each curve, in their order\n{entries}    ],\n"
        return text.removesuffix(")\n") + listed + ")\n"
    tables = "\n".join(_toml_table(one, kind in _IN_WATER) for one in named)
    return (
        f"{text}\n# One table for each curve, in the order in which the fit is given them\n{tables}"
    )


def _plain_name(name: str, taken: set[str]) -> str:
    """One word, so that expressions can use it. It is added to those taken."""
    word = re.sub(r"\W+", "_", name).strip("_")[:_LONGEST_NAME]
    word = word if word[:1].isalpha() else f"set_{word}".rstrip("_")
    numbered = (f"{word}_{n}" if n > 1 else word for n in range(1, len(taken) + 2))
    taken.add(chosen := next(one for one in numbered if one not in taken))
    return chosen


def _toml_table(dataset: DataSet, in_water: bool) -> str:
    lines = ["[[dataset]]", f'name = "{dataset.name}"']
    if in_water:
        lines.append("d2o_fraction = { min = 0.0, max = 1.0 }           # add the value if known")
    if not dataset.has_widths:
        lines.append(
            "relative_fwhm = { value = 0.05, min = 0.01, max = 0.2 }   # the file has no dq"
        )
    return "\n".join(lines) + "\n"


def _python_entry(dataset: DataSet) -> str:
    entry: dict[str, object] = {"name": dataset.name}
    entry["set"] = {"solvent_sld": {"min": -0.56, "max": 6.36}}
    if not dataset.has_widths:
        entry["relative_fwhm"] = {"value": 0.05, "min": 0.01, "max": 0.2}
    return json.dumps(entry)
