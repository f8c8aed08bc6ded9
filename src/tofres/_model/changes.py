"""Checked copies of a model, with other parameters or other tables. They give no warnings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tofres._base.errors import InputError, suggest
from tofres._base.schema import Schema, checked
from tofres._model.description import (
    AnyModel,
    Description,
    attachments,
    datasets_of,
    with_attachments,
)
from tofres._model.tables import Conditions, Dataset, Element, Layer, Patch, places

Path = tuple[str | int, ...]


def replaced(model: AnyModel, **changes: Any) -> AnyModel:
    return with_attachments(Schema.replace(model, **changes), attachments(model))


def updated(model: AnyModel, changes: Mapping[str, Any]) -> AnyModel:
    table, paths = model.to_dict(), dict(paths_of(model))
    for name, change in changes.items():
        if name not in paths:
            raise InputError(f"The model has no parameter '{name}'. {suggest(name, paths)}")
        holder: Any = table
        *steps, key = paths[name]
        for step in steps:
            holder = holder.setdefault(step, {}) if isinstance(step, str) else holder[step]
        holder[key] = change
    return with_attachments(checked(type(model), table, "model"), attachments(model))


def paths_of(model: Description) -> Iterator[tuple[str, Path]]:
    """Each parameter's name, with the place in the model's tables that defines it or could."""
    for name in model.parameters or ():
        yield name, ("parameters", name)
    yield from _within_layers(model.layers, ())
    yield from _within(model.measurement or Conditions(), "measurement", ("measurement",))
    owners: dict[str, Sequence[Patch | Dataset]] = {
        "patch": model.patches or (),
        "dataset": datasets_of(model) if model.datasets else (),
    }
    for kind, tables in owners.items():
        for n, table in enumerate(tables):
            yield from _within(table, str(table.name), (kind, n))
            for key in table.set or ():
                yield f"{table.name}.{key}", (kind, n, "set", key)


def _within(table: Schema, name: str, path: Path) -> Iterator[tuple[str, Path]]:
    return ((f"{name}.{place.key}", path + place.path) for place in places(table))


def _within_layers(layers: tuple[Element, ...], path: Path) -> Iterator[tuple[str, Path]]:
    for n, layer in enumerate(layers):
        if isinstance(layer, Layer) and layer.layers:
            yield from _within_layers(layer.layers, (*path, "layer", n))
        else:
            yield from _within(layer, str(layer.name), (*path, "layer", n))


def definitions(model: Description) -> Iterator[tuple[str, Any]]:
    """Each parameter that is given, as a file holds it."""
    table = model.to_dict()
    for name, path in paths_of(model):
        entry: Any = table
        for step in path:
            entry = entry.get(step) if isinstance(entry, dict) else entry and entry[step]
        if entry is not None:
            yield name, entry
