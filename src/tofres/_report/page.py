"""The HTML report of a fit."""

import base64
import hashlib
import io
import json
from importlib import metadata, resources
from typing import TYPE_CHECKING, Any

import jinja2
from matplotlib import pyplot

from tofres._base.errors import InputError
from tofres._base.files import write_text
from tofres._base.schema import toml_text
from tofres._base.types import PathLike
from tofres._fitting.marks import why_foreign
from tofres._fitting.posterior import Posterior
from tofres._measurement.measurement import Measurement
from tofres._report import plots
from tofres._results.result import FitResult
from tofres._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tofres._results.comparison import Comparison


def write_report(
    result: FitResult,
    path: PathLike,
    posterior: Posterior | None,
    comparison: "Comparison | None" = None,
    command: str | None = None,
) -> None:
    if posterior is not None and (why := why_foreign(posterior, result)):
        raise InputError(
            f"The posterior belongs to another fit: {why}. Give one from this result's "
            "sample_posterior."
        )
    options = {"method": result.method, "likelihood": result.likelihood, **result._options}
    if posterior is not None:
        options |= {
            "sampling seed": posterior._resume.get("seed"),
            "steps, walkers": posterior.chain.shape[:2],
        }
    smeared = result._problem.resolutions[0].sigma_q.any()
    template = (resources.files(__package__) / "report.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        template
    )
    text = page.render(
        title=", ".join(result._labels()),
        result=result,
        posterior=posterior,
        comparison=comparison,
        fit_image=_embedded(result.plot()),
        profile_image=_embedded(plots.profile_figure(result, posterior)),
        kernel_image=_embedded(plots.kernel_figure(result)) if smeared else None,
        corner_image=posterior and _embedded(posterior.plot()),
        inputs=[_input(measurement) for measurement in result.measurements],
        command=command,
        options=options,
        model=toml_text(result._problem.model.to_dict()),
        versions={"tofres": __version__}
        | {name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
    )
    write_text(path, text, result._inputs())


def _embedded(figure: "Figure") -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    pyplot.close(figure)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def _input(measurement: Measurement) -> dict[str, Any]:
    files = [
        file for file in (*measurement._raw_files, measurement._file) if file and file.is_file()
    ]
    return {
        "name": measurement.name,
        "facts": measurement._facts(),
        "notes": measurement.notes,
        "files": [(file.name, hashlib.sha256(file.read_bytes()).hexdigest()) for file in files],
        "provenance": json.dumps(measurement.provenance, ensure_ascii=False, default=str),
    }
