"""The public interface of whichever tofres is imported, as plain data.

Run on a release, it prints the listing that later versions are held to:

    PYTHONPATH=<release>/src python tests/interface.py > tests/released_interface.json
"""

import ast
import inspect
import json
from importlib import import_module

import typer

MODULES = ("", ".paper", ".calibrate", ".adapters.refnx", ".adapters.refl1d")


def parameters(function):
    """Each as "name kind", and then its default, if it has one."""
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" {p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """The attributes and special methods that a class has from tofres, not from other libraries."""
    names, special = set(), set()
    for base in (base for base in cls.__mro__ if base.__module__.startswith("tofres")):
        names |= {*vars(base), *inspect.get_annotations(base)}
        for node in ast.walk(ast.parse(inspect.getsource(base))):
            match node:
                case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                    names.add(name)
                case ast.FunctionDef(name=name) if name.endswith("_"):
                    special.add(name)
    public = {name for name in names if not name.startswith("_")} | special
    return sorted(public - {"__init__", "__post_init__", "model_config", "model_post_init"})


def python_names():
    """Each name with its parameters, or with None if it is not called."""
    found = {}
    for module in (import_module(f"tofres{suffix}") for suffix in MODULES):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if hasattr(item, "model_rebuild"):  # Pydantic puts off making its signature
                item.model_rebuild()
            is_error = inspect.isclass(item) and issubclass(item, Exception)
            found[path] = parameters(item) if callable(item) and not is_error else None
            for member in members(item) if inspect.isclass(item) else ():
                own = getattr(item, member, None)
                found[f"{path}.{member}"] = parameters(own) if callable(own) else None
    return found


def flags():
    """Each command's arguments by their places, and its flags by each of their spellings."""
    from tofres._cli import app

    found, commands = {}, [("tofres", typer.main.get_command(app))]
    while commands:
        path, command = commands.pop(0)
        commands += [(f"{path} {n}", c) for n, c in getattr(command, "commands", {}).items()]
        found[path], place = {}, 0
        for parameter in command.params:
            spellings = [*parameter.opts, *parameter.secondary_opts]
            if parameter.param_type_name == "argument":
                spellings = [f"argument {(place := place + 1)}"]
            found[path] |= {
                spelling: _flag(parameter, spelling, spellings) for spelling in spellings
            }
    return {f"{path}: {name}": flag for path, own in found.items() for name, flag in own.items()}


def _flag(parameter, spelling, spellings):
    switch = getattr(parameter, "is_flag", False)
    return {
        "keyword": parameter.name,
        "means": spelling if spelling.startswith("--") else max(spellings, key=len),
        "values": 0 if switch else parameter.nargs,
        "repeats": parameter.multiple,
        "required": parameter.required,
        "default": None if parameter.default is None else str(parameter.default),
    }


if __name__ == "__main__":
    rows = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (python_names() | flags()).items()]
    print("{\n" + ",\n".join(rows) + "\n}")
