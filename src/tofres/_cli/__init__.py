"""The `tofres` command. Each subcommand imports what it needs when it runs, to start at once."""

import codecs
import gc
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from tofres._base.spelling import spell_out
from tofres._cli import (
    calibrate,
    design,
    discover,
    export,
    fit,
    inspect,
    new,
    paper,
    reduce,
    resolution,
    serve,
)
from tofres._cli.common import command
from tofres._cli.flags import Command
from tofres._version import __version__

app = typer.Typer(
    help="Exact resolution, reduction and fitting for neutron time-of-flight reflectometry.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    paper.demo,
    serve.app,
    resolution.resolution,
    inspect.inspect,
    reduce.reduce,
    new.new,
    fit.fit,
    discover.discover,
    paper.simulate,
    paper.figures,
    export.export,
    design.design,
)
for function in _COMMANDS:
    app.command(cls=Command)(command(function))
app.add_typer(calibrate.app, name="calibrate")


def _version(asked: bool) -> None:
    if asked:
        print(f"tofres {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    os.environ["MPLBACKEND"] = "Agg"  # plots only go to files
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads only slow matrices this small
    gc.set_threshold(100_000)  # the libraries' imports make much that lives, and little garbage
    codecs.register_error("spell-out", spell_out)
    for stream in (sys.stdout, sys.stderr):  # for the help, which Typer prints
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell-out")
    try:
        app(prog_name="tofres")
    finally:
        gc.freeze()  # spares half a second of taking Numba apart
