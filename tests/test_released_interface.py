"""Every name, parameter and flag of release 0.1.0 still stands. interface.py made the listing."""

import inspect
import json

import interface
import numpy as np
import pytest
from helpers import ROOT, STORED, cli

import tofres

LISTING = json.loads((ROOT / "tests" / "released_interface.json").read_text("utf-8"))
NAMES = {name: parameters for name, parameters in LISTING.items() if ": " not in name}
FLAGS = {name: flag for name, flag in LISTING.items() if ": " in name}
OPTIONAL = ("VAR_KEYWORD", "VAR_POSITIONAL")


@pytest.fixture(scope="module")
def names():
    return interface.python_names()


def parsed(parameters):
    """(kind, default) by name, in order. A parameter with a leading underscore is private."""
    words = (parameter.split(" ", 2) for parameter in parameters)
    return {name: (kind, "".join(rest)) for name, kind, *rest in words if not name.startswith("_")}


def breaks(released, today):
    """How a call that suited the released parameters could fail, or mean something else."""
    old, new = parsed(released), parsed(today)
    found = [f"{n} is new and required" for n in new.keys() - old.keys() if is_required(*new[n])]
    for place, (name, (kind, default)) in enumerate(old.items()):
        if kind == "VAR_KEYWORD":  # which keywords it took is not in a signature
            continue
        if name not in new:
            found.append(f"{name} is gone")
            continue
        if new[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"{name} is now {new[name][0]}")
        if kind != "KEYWORD_ONLY" and list(new).index(name) != place:
            found.append(f"{name} has moved")
        if default and new[name][1] != default:
            found.append(f"{name} no longer defaults to {default}")
    return found


def is_required(kind, default):
    return not default and kind not in OPTIONAL


def test_every_public_name_and_member_is_still_there(names):
    assert sorted(NAMES.keys() - names.keys()) == []
    assert [name for name in NAMES if (NAMES[name] is None) != (names[name] is None)] == []


def test_every_call_keeps_its_parameters_with_their_kinds_order_and_defaults(names):
    """But for making a FitResult, which has always needed objects that are private."""
    called = [name for name in NAMES if NAMES[name] is not None and name != "tofres.FitResult"]
    assert {name: found for name in called if (found := breaks(NAMES[name], names[name]))} == {}


def test_a_series_of_reductions_still_takes_each_option_of_a_single_one(names):
    options = parsed(NAMES["tofres.reduce"]).keys() - {"reflected", "scan"}
    assert options <= parsed(names["tofres.reduce_series"]).keys()


@pytest.mark.parametrize(
    ("today", "fault"),
    [
        (lambda a, b=1: 0, "c is gone"),
        (lambda b, a=0, *, c=2: 0, "a has moved"),
        (lambda a, *, b=1, c=2: 0, "b is now KEYWORD_ONLY"),
        (lambda a, b=1, *, c=3: 0, "c no longer defaults to 2"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and required"),
    ],
)
def test_each_kind_of_break_is_noticed(today, fault):
    released = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert fault in breaks(released, interface.parameters(today))


def default_in_effect(name, flag, folder):
    """A flag that defaults to None leaves the choice to the function behind its command."""
    if flag["default"] is not None or FLAGS[name]["default"] is None:
        return flag["default"]
    if name == "tofres export: --points":  # which has no public function
        cli("export", STORED / "measurement.orb", "-o", folder / "kernels.npy")
        return str(np.load(folder / "kernels.npy").shape[-1])
    function = getattr(tofres, name.split(":")[0].removeprefix("tofres "))
    return str(inspect.signature(function).parameters[flag["keyword"]].default)


def test_every_flag_keeps_its_spellings_its_number_of_values_and_its_default(tmp_path):
    today = interface.flags()
    assert sorted(FLAGS.keys() - today.keys()) == []
    for name, old in FLAGS.items():
        new = today[name]
        assert (new["means"], new["values"]) == (old["means"], old["values"]), name
        assert new["repeats"] or not old["repeats"], name
        assert old["required"] or not new["required"], name
        assert default_in_effect(name, new, tmp_path) == old["default"], name
    commands = {name.split(":")[0] for name in FLAGS}
    added = [name for name in today.keys() - FLAGS.keys() if name.split(":")[0] in commands]
    assert [name for name in added if today[name]["required"]] == []
