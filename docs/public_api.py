"""What the reference covers, and a Sphinx extension that shows it under its public names.

tests/test_docs.py holds the same objects to their docstrings, so Sphinx is not imported here.
"""

import dataclasses
import inspect
import re
import sys
import types
import typing
from functools import cached_property
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from tofres._base.files import PathLike
from tofres._design.forecast import Candidate
from tofres._instrument import efficiencies, layout, parts
from tofres._instrument.hardware import Hardware
from tofres._instrument.spectrum import Spectrum
from tofres._measurement.points import Counts
from tofres._model import component_tables, material_tables, parameter, tables
from tofres._model.protocol import SampleModel

MODULES = [
    import_module(f"tofres{name}")
    for name in ("", ".paper", ".calibrate", ".adapters.refnx", ".adapters.refl1d")
]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if name != "__version__"
}

# Users are handed these but never import them. The reference takes them from a stand-in module,
# whose name it leaves out.
RECORDS = {
    f"records.{record.__name__}": record
    for record in (
        *(parts.Disk, parts.Slit, parts.Mirror, parts.SampleStage, parts.Detector, parts.Channels),
        *(tables.Layer, tables.Patch, tables.Conditions, tables.Dataset),
        *(parameter.Parameter, parameter.Prior),
        *(material_tables.Compound, material_tables.Material, material_tables.Part),
        *(component_tables.Lipid, component_tables.Brush, component_tables.Spline),
        *(Spectrum, efficiencies.Efficiencies, Counts, Candidate),
        *(layout.Layout, layout.Place, layout.Setting),
    )
}

_NAMES = {thing: name for name, thing in (PUBLIC | RECORDS).items()}
_NAMES[Hardware] = "tofres.Instrument"
_ALIASES = {"ArrayLike": ArrayLike, "PathLike": PathLike}
_FOREIGN = {  # types without a page here; any other name that leads nowhere fails the build
    *("None", "bool", "dict", "float", "int", "list", "str", "tuple"),
    *("Any", "Callable", "Iterable", "Mapping", "Sequence"),
    *("Axes", "Figure", "ndarray", "AnyLayer", *_ALIASES),
}


def is_made_by_users(cls):
    """Only the adapters' constructors are public."""
    return cls.__module__.startswith("tofres.adapters.")


def members(cls):
    """The public methods and properties by name, with those inherited within tofres.

    refl1d's probes have none: all theirs are there for refl1d to call.
    """
    if cls not in PUBLIC.values() or cls.__module__ == "tofres.adapters.refl1d":
        return {}
    kinds = types.FunctionType | classmethod | property | cached_property
    return {
        name: getattr(cls, name)
        for base in reversed(cls.__mro__)
        if base.__module__.startswith("tofres.")
        for name, member in vars(base).items()
        if isinstance(member, kinds) and not name.startswith("_") and not hasattr(BaseModel, name)
    }


def fields(cls):
    """The declared public fields of a class, with their types."""
    if issubclass(cls, BaseModel):
        found = {name: field.annotation for name, field in cls.model_fields.items()}
    elif dataclasses.is_dataclass(cls) and not is_made_by_users(cls):
        found = {field.name: field.type for field in dataclasses.fields(cls)}
    else:
        found = {} if is_made_by_users(cls) else inspect.get_annotations(cls)
    return {name: kind for name, kind in found.items() if not name.startswith("_")}


def _alternatives(hint):
    hint = getattr(hint, "__value__", hint)
    return list(typing.get_args(hint)) if _is_union(hint) else [hint]


def _is_union(hint):
    return typing.get_origin(hint) in (typing.Union, types.UnionType)


def _union_text(hint, owner):
    """`SampleModel` is left out: users cannot make one, and a `Model` always stands beside it."""
    choices = [choice for choice in typing.get_args(hint) if choice is not SampleModel]
    for name, alias in _ALIASES.items():
        spelled_out = _alternatives(alias)
        if all(one in choices for one in spelled_out):
            choices[choices.index(spelled_out[0])] = name
            choices = [choice for choice in choices if choice not in spelled_out]
    return " | ".join(type_text(choice, owner) for choice in choices)


def type_text(hint, owner):
    """A type in a user's words. `owner` is the class that `Self` stands for."""
    origin, inside = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(hint, typing.ForwardRef | str):
        text = getattr(hint, "__forward_arg__", hint)
        short = {name.rpartition(".")[2]: f"~{name}" for name in _NAMES.values()}
        return re.sub(r"\w+", lambda word: short.get(word[0], word[0]), text)
    if isinstance(hint, list):
        return f"[{', '.join(type_text(one, owner) for one in hint)}]"
    if _is_union(hint):
        return _union_text(hint, owner)
    if origin is typing.Annotated:
        return type_text(inside[0], owner)
    if origin is typing.Literal:
        return " | ".join(f'"{choice}"' for choice in inside)
    if origin is np.ndarray or getattr(origin, "__name__", "") == "NDArray":
        return "ndarray"
    if origin:
        return origin.__name__ + type_text(list(inside), owner)
    hint = owner if hint is typing.Self else hint
    plain = {None: "None", types.NoneType: "None", ...: "..."}
    return f"~{_NAMES[hint]}" if hint in _NAMES else plain.get(hint) or hint.__name__


def _with_types(app, what, name, thing, options, lines):
    """Add the types to the fields that napoleon has made of a docstring."""
    owner = PUBLIC.get(name.rpartition(".")[0])
    declared = fields(thing) if inspect.isclass(thing) else {}
    if what in ("function", "method") or (inspect.isclass(thing) and is_made_by_users(thing)):
        signature = inspect.signature(thing)
        declared = {key: one.annotation for key, one in signature.parameters.items()}
        declared["returns"] = signature.return_annotation
    typed = []
    for line in lines:
        field = re.match(r"(?::param |\.\. attribute:: |:(?=returns:))(\w+)", line)
        hint = declared.get(field[1], typing.Any) if field else typing.Any
        if hint is typing.Any:
            typed.append(line)
        elif line.startswith(".."):
            typed += [line, f"   :type: {type_text(hint, owner)}"]
        elif field[1] == "returns":
            linked = re.sub(r"~[\w.]+", r"\\ :py:class:`\g<0>`\\ ", type_text(hint, owner))
            typed.append(line.replace(":returns:", f":returns: {linked} –"))
        else:
            typed += [f":type {field[1]}: {type_text(hint, owner)}", line]
    lines[:] = typed


def _without_constructor(app, what, name, thing, options, signature, returns):
    return ("", None) if what == "class" and not is_made_by_users(thing) else None


def _skip_member(app, what, name, member, skip, options):
    module, cls = (app.env.temp_data.get(f"autodoc:{key}") for key in ("module", "class"))
    owner = (PUBLIC | RECORDS).get(f"{module}.{cls}")
    return name not in members(owner) if what != "module" and owner else None


def _hide_stand_in(app, doctree):
    from sphinx.addnodes import desc_addname

    for node in list(doctree.findall(desc_addname)):
        if node.astext() == "records.":
            node.parent.remove(node)


def _foreign_type(app, env, node, text):
    target = node["reftarget"]
    known = node.get("refdomain") == "py" and (target in _FOREIGN or target.startswith('"'))
    return text if known else None


def setup(app):
    stand_in = sys.modules["records"] = types.ModuleType("records")
    vars(stand_in).update({record.__name__: record for record in RECORDS.values()})
    app.connect("autodoc-process-docstring", _with_types, priority=600)  # after napoleon
    app.connect("autodoc-process-signature", _without_constructor)
    app.connect("autodoc-skip-member", _skip_member, priority=400)
    app.connect("doctree-read", _hide_stand_in)
    app.connect("missing-reference", _foreign_type)
    return {"parallel_read_safe": True}
