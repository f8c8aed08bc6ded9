"""The model: its file, its checks, and changes to its parameters."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import PrivateAttr

from tofres._base.display import Summary
from tofres._base.errors import InputError, suggest, warn
from tofres._base.files import PathLike, write_text
from tofres._base.schema import Schema, checked, read_toml, toml_text
from tofres._base.spelling import printable
from tofres._base.unused import accounting, not_used, used
from tofres._model import checks
from tofres._model.description import Description, evaluator, slab_tables
from tofres._model.orso_model import model_table
from tofres._model.tables import (
    LAYER_KEYS,
    MEASUREMENT_DEFAULTS,
)
from tofres._sample.sample import Sample


class Model(Description):
    """Layers, and which of their numbers a fit may change. Build one with `load` or `from_dict`.

    Attributes:
        name: An optional title.
        solvent: The layer that `solvent_fraction` mixes in; None for the last.
        parameters: Named numbers for expressions.
        layers: From the side that the beam comes from.
        measurement: The scale, background, angle offset and waviness.
        datasets: What each of several data sets has for itself.

    Example:
        >>> film = {"name": "film", "sld": 4.0, "thickness": {"value": 200, "min": 100, "max": 400}}
        >>> model = tofres.Model.from_dict({"layer": [{"sld": 0}, film, {"formula": "Si"}]})
        >>> model.free
        ('film.thickness',)
        >>> model.updated({"film.thickness": 250}).sample().slabs[1].tolist()
        [250.0, 4.0, 0.0, 0.0]
        >>> model.save("film.toml")
    """

    _remarks: tuple[str, ...] = PrivateAttr(())  # on the ORSO header that it was read from

    @classmethod
    def load(cls, path: PathLike, dataset: int | str | None = None) -> Self:
        """Read a model file, or the sample model in the header of an ORSO file.

        Args:
            path: A TOML file, or an .ort or .orb.
            dataset: The name or number of the ORSO data set to read. By default the first.

        Returns:
            The model.
        """
        with accounting(dataset=dataset):
            if Path(path).suffix.lower() in (".ort", ".orb"):
                table, remarks = model_table(path, dataset)
                used("dataset")
            else:
                table, remarks = read_toml(path), []
                not_used("dataset", because=f"{path} is a model file, which holds one model")
            model = checked(cls, table, str(path))
        return _announced(_with_remarks(model, remarks))

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """Build a model without a file.

        Args:
            table: The keys and tables that its file would hold. Lengths are in Å, SLDs in
                1e-6/Å² and densities in g/cm³.

        Returns:
            The model.
        """
        return _announced(checked(cls, table, "model"))

    def save(self, path: PathLike) -> None:
        """Write the model.

        Args:
            path: The TOML file.
        """
        write_text(path, toml_text(self.to_dict()))

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that a fit varies."""
        return tuple(evaluator(self).names)

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Set parameters as a file would set them.

        Args:
            changes: By name, as in a fit's results. A number fixes a parameter, a dict with
                bounds frees it, and a string ties it.

        Returns:
            A checked copy.
        """
        return _announced(quietly_updated(self, changes), since=self)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed.

        Args:
            **changes: New values by field name. A dict may stand for a table.

        Returns:
            The copy.
        """
        return _announced(quietly_replaced(self, **changes), since=self)

    def sample(self, dataset: int = 0) -> Sample:
        """The model at its parameters' start values.

        Args:
            dataset: The data set's number, from 0.

        Returns:
            Its slabs.
        """
        found = evaluator(self)
        return Sample.from_slabs(found.table(found.start)[found.slab_slots[dataset]])

    def __eq__(self, other: object) -> bool:
        """By their tables, wherever those were read from."""
        return isinstance(other, Model) and dict(self) == dict(other)

    @printable
    def __repr__(self) -> str:
        stack = " | ".join(
            f"{s.repeat or 1} × ({s.name or 'block'})" if s.layers else str(s.name)
            for s in self.layers
        )
        return f"<Model {stack}; free: {', '.join(self.free) or 'nothing'}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        rows = [
            (name, holder[key]) for name, (holder, key) in _places(self.to_dict()) if key in holder
        ]
        return Summary(self.name or "model", rows, ("parameter", "definition")).html()


AnyModel = TypeVar("AnyModel", bound=Model)


def header_remarks(model: Model) -> tuple[str, ...]:
    return model._remarks  # noqa: SLF001 - the one way in for the rest of tofres


def _with_remarks(model: AnyModel, remarks: Sequence[str]) -> AnyModel:
    model._remarks = tuple(remarks)  # noqa: SLF001 - only a new model gets here
    return model


def quietly_replaced(model: AnyModel, **changes: Any) -> AnyModel:
    """As `Model.replace`, without warnings."""
    return _with_remarks(Schema.replace(model, **changes), header_remarks(model))


def quietly_updated(model: AnyModel, changes: Mapping[str, Any]) -> AnyModel:
    """As `Model.updated`, without warnings."""
    table = model.to_dict()
    places = dict(_places(table))
    for name, change in changes.items():
        if name not in places:
            raise InputError(f"The model has no parameter '{name}'. {suggest(name, places)}")
        holder, key = places[name]
        holder[key] = change
    copy = checked(type(model), {k: value for k, value in table.items() if value != {}}, "model")
    return _with_remarks(copy, header_remarks(model))


def start_warnings(model: Model) -> list[str]:
    """All that deserves a warning at the start values."""
    found = evaluator(model)
    return [
        *header_remarks(model),
        *checks.unused_keys(model),
        *checks.material_warnings(found),
        *checks.rough_layers(found, found.start),
    ]


def _announced(model: AnyModel, since: Model | None = None) -> AnyModel:
    """Give the model's warnings, but not those of the one that it was copied from."""
    if warnings := start_warnings(model):
        given = start_warnings(since) if since else []
        for warning in warnings:
            if warning not in given:
                warn(warning)
    return model


def _places(table: dict[str, Any]) -> Iterator[tuple[str, tuple[dict[str, Any], str]]]:
    """Each parameter's name, with the table and key that define it or could."""
    for name in table.get("parameters", ()):
        yield name, (table["parameters"], name)
    for layer in slab_tables(table):
        for key in LAYER_KEYS:
            yield f"{layer['name']}.{key}", (layer, key)
    for key in MEASUREMENT_DEFAULTS:
        yield f"measurement.{key}", (table.setdefault("measurement", {}), key)
    for n, dataset in enumerate(table.get("dataset", ()), 1):
        name = dataset.get("name", f"measurement{n}")
        for key in (*MEASUREMENT_DEFAULTS, "solvent_sld"):
            yield f"{name}.{key}", (dataset, key)
        for key in dataset.get("set", ()):
            yield f"{name}.{key}", (dataset["set"], key)
