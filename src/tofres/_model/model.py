"""The model as users hold it, and the one place that knows its kinds."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import Field, model_validator

from tofres._base.display import Summary
from tofres._base.errors import InputError, warn
from tofres._base.files import PathLike, write_text
from tofres._base.schema import checked, read_toml, toml_text
from tofres._base.spelling import printable
from tofres._base.unused import accounting, not_used, unused_message, used
from tofres._model import changes as copies
from tofres._model.description import Attachments, Description, attachments, with_attachments
from tofres._model.evaluator import evaluator
from tofres._model.function_model import FunctionModel
from tofres._model.layered import LayerModel
from tofres._model.orso_model import model_table
from tofres._model.protocol import SampleModel
from tofres._model.tables import AnyLayer, Layer
from tofres._model.user_code import StackFunction, UserFunction, run_file
from tofres._sample.materials import one_sld_warning
from tofres._sample.sample import Sample

_VALUES_OF = "values_of_function"  # the key that marks a file which holds no more than those
_HOW_TO_USE_VALUES = "To start from them, give this file's name as `parameters` in from_function."


class Model(Description):
    """A sample, and which of its numbers a fit may change.

    Build one with `load`, `from_dict` or `from_function`.

    Attributes:
        name: An optional title.
        solvent: The layer that `solvent_fraction` and components mix in; None for the last.
        constraints: Inequalities that must hold.
        parameters: Named numbers for expressions, or for a function.
        derived: Expressions that are reported with their errors.
        layers: Slabs and components, from the side that the beam comes from.
        patches: Parts of the surface that differ.
        measurement: The scale, the background, and changes to the resolution.
        datasets: What each of several data sets has for itself.

    Example:
        >>> film = {"name": "film", "sld": 4.0, "thickness": {"value": 200, "min": 100, "max": 400}}
        >>> model = tofres.Model.from_dict({"layer": [{"sld": 0}, film, {"formula": "Si"}]})
        >>> model.free
        ('film.thickness',)
        >>> model.updated({"film.thickness": 250}).sample().slabs[1].tolist()
        [250.0, 4.0, 0.0, 0.0]
        >>> model.save("film.toml")
        >>> def stack(p, dataset):
        ...     return tofres.Sample.from_slabs([[0, 0, 0, 0], [p["d"], 4, 0, 0], [0, 2.07, 0, 0]])
        >>> tofres.Model.from_function(stack, {"d": {"value": 200, "min": 100, "max": 400}})
        <Model stack(p, dataset); free: d>
    """

    @model_validator(mode="after")
    def _can_be_evaluated(self) -> Self:
        evaluator(self)
        return self

    @classmethod
    def load(cls, path: PathLike, dataset: int | str | None = None) -> Self:
        """Read a model file, or the sample model in the header of an ORSO file.

        A file whose name ends in .py is run, and must define `model`. No other file runs code.

        Args:
            path: A TOML file, an .ort or .orb, or a .py.
            dataset: The name or number of the ORSO data set to read. By default the first.

        Returns:
            The model.
        """
        suffix, remarks = Path(path).suffix.lower(), list[str]()
        with accounting(dataset=dataset):
            not_used("dataset", because=f"{path} is a model file, which holds one model")
            if suffix == ".py":
                return _defined_in(path)  # type: ignore[return-value]
            if suffix in (".ort", ".orb"):
                table, remarks = model_table(path, dataset)
                used("dataset")
            elif _VALUES_OF in (table := read_toml(path)):
                raise InputError(
                    f"{path} holds only the values of a model in Python, and not its function. "
                    + _HOW_TO_USE_VALUES
                )
            model = checked(cls, table, str(path))
        return _announced(with_attachments(model, Attachments(tuple(remarks))))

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

    @staticmethod
    def from_function(
        function: StackFunction,
        parameters: Mapping[str, Any] | PathLike,
        measurement: Mapping[str, Any] | None = None,
        *,
        datasets: Sequence[Mapping[str, Any]] | None = None,
        constraints: Sequence[str] | None = None,
    ) -> "Model":
        """Build a model from any Python function that makes a sample.

        Args:
            function: It is given a dict of the parameters' values, and the data set's number from
                0. It returns a `Sample`, whose number of slabs may vary; or a pair of that and a
                dict of derived quantities; or None for values that are impossible.
            parameters: As the [parameters] of a model file. Or the name of the file that `save`
                wrote for such a model, which then gives the other tables too.
            measurement: As [measurement].
            datasets: As the [[dataset]] tables.
            constraints: Inequalities among the parameters, such as "a < 2 * b".

        Returns:
            The model.
        """
        table, source = {"parameters": parameters}, "model"
        if isinstance(parameters, str | os.PathLike):
            table, source = read_toml(parameters), str(parameters)
            if table.pop(_VALUES_OF, None) is None:
                raise InputError(f"{parameters} was not saved from a model in Python.")
        given = {"measurement": measurement, "dataset": datasets, "constraints": constraints}
        table |= {key: value for key, value in given.items() if value is not None}  # type: ignore[misc]
        model = checked(_PythonModel, table, source)
        return _announced(with_attachments(model, Attachments(function=UserFunction(function))))

    def save(self, path: PathLike) -> None:
        """Write the model. Of one in Python, only the values can be written, with a warning.

        Args:
            path: The TOML file.
        """
        if Path(path).suffix.lower() == ".py":
            raise InputError(f"A model is saved as TOML, so {path} would not run. Name it .toml.")
        if (function := attachments(self).function) is None:
            return write_text(path, toml_text(self.to_dict()))
        values = toml_text({_VALUES_OF: function.name, **self.to_dict()})
        write_text(path, f"# The values of a model in Python.\n# {_HOW_TO_USE_VALUES}\n{values}")
        warn(f"A function cannot be saved as TOML, so {path} holds only its parameters' values.")

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that a fit varies."""
        return evaluator(self).slots.free.names

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Set parameters as a file would set them.

        Args:
            changes: By name, as in a fit's results. A number fixes a parameter, a dict with
                bounds frees it, and a string ties it.

        Returns:
            A checked copy.
        """
        return _announced(copies.updated(self, changes), since=self)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed.

        Args:
            **changes: New values by field name. A dict may stand for a table.

        Returns:
            The copy.
        """
        return _announced(copies.replaced(self, **changes), since=self)

    def sample(self, dataset: int = 0, *, wavelength_angstrom: float | None = None) -> Sample:
        """The model at its parameters' start values.

        Args:
            dataset: The data set's number, from 0.
            wavelength_angstrom: Of the neutrons, for a nucleus such as Gd whose SLD depends on it.

        Returns:
            Its slabs, with any continuous profile cut finely enough for q up to 1/Å.
        """
        model = as_sample_model(self)
        if isinstance(model, FunctionModel) and not self.datasets and dataset > 0:
            model = as_sample_model(copies.replaced(self, datasets=[{}] * (dataset + 1)))
        nuclei = model.resonances[dataset]
        if wavelength_angstrom is None:
            if nuclei and not model.stated_wavelengths[dataset]:
                warn(f"{one_sld_warning(nuclei, 'Give wavelength_angstrom.')}")
        elif not 0 < wavelength_angstrom < 1e3:
            raise InputError(f"The wavelength is {wavelength_angstrom:g} Å. Give a positive one.")
        elif nuclei:
            model = model.at_wavelength(wavelength_angstrom)
        else:
            warn(unused_message("wavelength_angstrom", "no nucleus here has a table against it"))
        return model.sample(model.parameters.start, dataset)

    def __eq__(self, other: object) -> bool:
        """By their tables, wherever those were read from, and by any function."""
        return isinstance(other, Model) and _identity(self) == _identity(other)

    @printable
    def __repr__(self) -> str:
        function = attachments(self).function
        stack = f"{function.name}(p, dataset)" if function else " | ".join(map(_label, self.layers))
        return f"<Model {stack}; free: {', '.join(self.free) or 'nothing'}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        rows = list(copies.definitions(self))
        return Summary(self.name or "model", rows, ("parameter", "definition")).html()


class _PythonModel(Model):
    layers: tuple[AnyLayer, ...] = Field((), alias="layer", max_length=0, exclude=True)


AnyModel = TypeVar("AnyModel", bound=Model)


def _identity(model: Model) -> tuple[object, ...]:
    function = attachments(model).function
    return dict(model), function and function.function


def _label(layer: AnyLayer) -> str:
    if isinstance(layer, Layer) and layer.layers:
        return f"{layer.repeat or 1} × ({layer.name or 'block'})"
    return str(layer.name)


def _defined_in(path: PathLike) -> Model:
    names, file = run_file(path)
    models = [one for one in names.values() if isinstance(one, Model)]
    model = names.get("model", models[0] if len(models) == 1 else None)
    if not isinstance(model, Model):
        raise InputError(
            f"{path} defines no `model`. End it with model = tofres.Model.from_function(...); "
            "`tofres new python` writes an example."
        )
    if function := attachments(model).function:
        function.file = file
    return model


def start_warnings(model: Model) -> list[str]:
    """All that deserves a warning at the start values."""
    found = as_sample_model(model)
    return found.warnings(found.parameters.start)


def _announced(model: AnyModel, since: Model | None = None) -> AnyModel:
    """Give the model's warnings, but not those of the one that it was copied from."""
    if warnings := start_warnings(model):
        given = start_warnings(since) if since else []
        for warning in warnings:
            if warning not in given:
                warn(warning)
    return model


def as_sample_model(model: Model | SampleModel | PathLike) -> SampleModel:
    if isinstance(model, SampleModel):
        return model
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(
            "Give a Model (see Model.from_dict and from_function) or the name of a model file."
        )
    model = model if isinstance(model, Model) else Model.load(model)
    return FunctionModel(model) if attachments(model).function else LayerModel(model)
