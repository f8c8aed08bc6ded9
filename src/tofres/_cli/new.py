"""`tofres new`."""

import shlex
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tofres._base.errors import InputError, collected
from tofres._base.files import check_output, existing, write_text
from tofres._cli.output import say

if TYPE_CHECKING:
    from tofres._gallery.starters import DataSet


class Kind(StrEnum):
    FILM = "film"
    MULTILAYER = "multilayer"
    MONOLAYER = "monolayer"
    BILAYER = "bilayer"
    BRUSH = "brush"
    MAGNET = "magnet"
    PYTHON = "python"


def new(
    kind: Annotated[Kind, typer.Argument(help="The kind of sample.", case_sensitive=False)],
    files: Annotated[
        list[Path] | None, typer.Argument(help="Curves or raw runs, to get a data set each.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="By default KIND.toml, or model.py for python."
        ),
    ] = None,
) -> None:
    """Write a commented model file to start from.

    Example: tofres new bilayer d2o.ort h2o.ort
    """
    from tofres._gallery.starters import starter, tables_for

    is_python = kind is Kind.PYTHON
    path = check_output(output or ("model.py" if is_python else f"{kind}.toml"))
    if (path.suffix.lower() == ".py") != is_python or path.suffix.lower() in (".ort", ".orb"):
        raise InputError(f"End the name {path} in {'.py' if is_python else '.toml'}.")
    if path.exists():
        raise InputError(f"{path} exists, and would be lost. Choose another name with -o.")
    found = [_contents(file) for file in files or ()]
    datasets = tables_for(kind, [dataset for own, _ in found for dataset in own])
    write_text(path, starter(kind, datasets))
    say(
        f"Wrote {path}"
        + f", with {len(datasets)} data set{'s' * (len(datasets) > 1)}" * bool(files)
    )
    if not files:
        first = f"tofres simulate --instrument hermes-mr --model {shlex.quote(str(path))} --angle 2"
        return say("Edit it to describe your sample. To try it as it is:", f"  {first}")
    line = shlex.join(["tofres", "fit", *map(str, files), "--model", str(path)])
    needs = dict.fromkeys(need for _, need in found if need)
    say("Edit it to describe your sample, and then run:", f"  {' '.join([line, *needs])}")


def _contents(file: Path) -> tuple[list["DataSet"], str | None]:
    """A file's data sets, and what else a fit of it must be told."""
    import tofres
    from tofres._gallery.starters import DataSet
    from tofres._measurement.points import origin
    from tofres._runs.readers import is_raw

    if is_raw(existing(file)):
        state = "unpolarized"
        with collected(), suppress(InputError):  # text needs its instrument
            state = tofres.Run.load(file).polarisation
        return [DataSet(file.name.partition(".")[0], state=state)], "--direct FILE"
    with collected():  # the fit will tell of how they were read
        curves = tofres.load_all(file)
    unclear = any(origin(curve).width_error for curve in curves)
    datasets = [
        DataSet(curve.name, unclear or bool(curve.resolution.sigma_q.any()), curve.polarisation)
        for curve in curves
    ]
    return datasets, "--width-is (sigma or fwhm)" if unclear else None
