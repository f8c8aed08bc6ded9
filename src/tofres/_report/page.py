"""The HTML report of a fit."""

import base64
import hashlib
import io
import json
from importlib import metadata, resources
from typing import TYPE_CHECKING, Any

from tofres._base.display import Summary
from tofres._base.errors import InputError
from tofres._base.files import PathLike, write_text
from tofres._fitting.derived import derived_summary
from tofres._fitting.marks import why_foreign
from tofres._fitting.posterior import Posterior, posterior_summary, sampler_state
from tofres._fitting.solution import Solution
from tofres._measurement.measurement import Measurement, facts
from tofres._measurement.picture import pictures_figure
from tofres._measurement.points import origin
from tofres._report import plots
from tofres._report.profiles import profiles
from tofres._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_posterior(solution: Solution, posterior: Posterior | None) -> None:
    if posterior is not None and (why := why_foreign(posterior, solution)):
        raise InputError(
            f"The posterior belongs to another fit: {why}. Give one from this result's "
            "sample_posterior."
        )


def write_report(
    solution: Solution,
    path: PathLike,
    posterior: Posterior | None,
    comparison: Summary | None = None,
    command: str | None = None,
    ranking: tuple[Summary, "Figure"] | None = None,
) -> None:
    import jinja2

    check_posterior(solution, posterior)
    found = profiles(solution, posterior)
    options = {"method": solution.method, "likelihood": solution.likelihood, **solution.options}
    if posterior is not None:
        options |= {
            "sampling seed": sampler_state(posterior).get("seed"),
            "steps, walkers": posterior.chain.shape[:2],
        }
    mixed = any(one.has_mixtures for one in found)
    smeared = solution.problem.resolutions[0].sigma_q.any()
    template = (resources.files(__package__) / "report.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        template
    )
    text = page.render(
        title=", ".join(solution.labels),
        fit=solution.summary(),
        warnings=solution.warnings,
        rivals=solution.rivals_summary(),
        posterior=posterior and posterior_summary(posterior),
        converged=posterior and posterior.converged,
        comparison=comparison,
        ranking=ranking and ranking[0],
        ranking_image=ranking and _embedded(ranking[1]),
        fit_image=_embedded(plots.fit_figure(solution)),
        profile_image=_embedded(plots.profile_figure(solution, found, posterior)),
        fraction_image=_embedded(plots.fraction_figure(solution, found)) if mixed else None,
        derived=posterior and derived_summary(solution, posterior),
        notes=solution.notes,
        kernel_image=_embedded(plots.kernel_figure(solution)) if smeared else None,
        corner_image=posterior and _embedded(posterior.plot()),
        inputs=[_input(measurement) for measurement in solution.problem.measurements],
        command=command,
        options=options,
        model=solution.problem.model.text(),
        versions={"tofres": __version__}
        | {name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
    )
    write_text(path, text, solution.input_files)


def _embedded(figure: "Figure") -> str:
    from matplotlib import pyplot

    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    pyplot.close(figure)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def _input(measurement: Measurement) -> dict[str, Any]:
    files = [file for file in origin(measurement).files if file.is_file()]
    return {
        "name": measurement.name,
        "facts": facts(measurement),
        "notes": measurement.notes,
        "image": (own := origin(measurement).pictures) and _embedded(pictures_figure(own)),
        "files": [(file.name, hashlib.sha256(file.read_bytes()).hexdigest()) for file in files],
        "provenance": json.dumps(measurement.provenance, ensure_ascii=False, default=str),
    }
