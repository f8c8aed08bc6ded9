"""What a finished fit leaves: plain data for the page, its files, and a script that repeats it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import tofres
from tofres._app.data import Call
from tofres._base.display import Summary, with_error
from tofres._base.files import write_text

RESULT_FILE = "result.json"
# What the page offers, in the order in which it is written
FILES = {
    "fitted.toml": "the fitted model",
    "curves.txt": "the data, the fit and the residuals",
    "profile.txt": "the SLD profile",
    "data.ort": "the reduced data, with their kernels",
    "chain.h5": "the posterior's chain",
    "start.toml": "the model that the script starts from",
    "repeat.py": "a script that gives the same numbers",
    "report.html": "the report",
}


class Outcome(NamedTuple):
    fit: tofres.FitResult
    start: tofres.Model | None
    options: dict[str, Any]
    discovery: tofres.Discovery | None = None
    comparison: tofres.Comparison | None = None
    posterior: tofres.Posterior | None = None


def as_shown(outcome: Outcome, messages: Sequence[str]) -> dict[str, Any]:
    """Its `choices` are the fits that the user can click through."""
    fit, found, about = outcome.fit, outcome.discovery, outcome.fit.to_dict()
    every = [("this fit", fit)]
    each = zip(fit.rivals, about["rivals"], strict=True)
    every += [
        (f"rival {n}, Δχ² {own['delta_chi2']:z.1f}", one) for n, (one, own) in enumerate(each, 1)
    ]
    if found:
        labels = (
            f"{n} layer{'s' * (n != 1)}, ΔBIC {score:.0f}" for n, score in enumerate(found.scores)
        )
        every = [*zip(labels, found.candidates, strict=True), *every[1:]]
    tables = [_compared(outcome.comparison)] if outcome.comparison else []
    tables += [_sampled(outcome.posterior)] if outcome.posterior else []
    warnings = [*(found.warnings if found else fit.warnings), *messages]
    return {
        "choices": [_choice(label, one) for label, one in every],
        "best": found.layers if found else 0,
        "warnings": list(dict.fromkeys(warnings)),
        "notes": list(fit.notes),
        "tables": [table._asdict() for table in tables],
    }


def _choice(label: str, fit: tofres.FitResult) -> dict[str, Any]:
    points = sum(map(len, fit.measurements))
    return {
        "label": label,
        "title": f"χ²/N = {fit.chi2_per_point:.4g} over {points} points ({fit.method} resolution)",
        "rows": [(name, with_error(value, fit.errors[name])) for name, value in fit.values.items()],
        "values": fit.values,
        "warnings": list(fit.warnings),
        "model": fit.model.to_dict(),
    }


def _compared(comparison: tofres.Comparison) -> Summary:
    results, others = comparison.results, list(comparison.results)[1:]
    rows = [("χ²/N", *(f"{one.chi2_per_point:.3g}" for one in results.values()))]
    shifts = [comparison.shifts(method) for method in others]
    rows += [
        (name, "", *(f"{own[name]:+.1f} σ" for own in shifts)) for name in results["exact"].free
    ]
    return Summary(comparison.verdict, rows, ("", *results))


def _sampled(posterior: tofres.Posterior) -> Summary:
    about, rows = posterior.to_dict(), []
    for name, own in about["parameters"].items():
        low, high = own["interval_68"]
        narrow, wide = (
            with_error(own["median"], (high - low) / 2),
            "{:.5g} to {:.5g}".format(*own["interval_95"]),
        )
        cells = (
            "spans several modes" if own[f"interval_{n}_spans_modes"] else text
            for n, text in ((68, narrow), (95, wide))
        )
        rows.append((name, *cells))
    state = "converged" if about["converged"] else "too short to trust"
    title = f"Posterior: {about['steps']} steps of {about['walkers']} walkers, {state}"
    return Summary(title, rows, ("parameter", "median ± half of 68 %", "95 % interval"))


def clear(folder: Path) -> None:
    """So that no file of the last fit passes for one of this."""
    for name in (RESULT_FILE, *FILES):
        (folder / name).unlink(missing_ok=True)


def write(folder: Path, outcome: Outcome, shown: dict[str, Any], calls: Sequence[Call]) -> None:
    fit, posterior = outcome.fit, outcome.posterior
    write_text(folder / RESULT_FILE, json.dumps(shown, indent=1))
    fit.model.save(folder / "fitted.toml")
    fit.save_curves(folder / "curves.txt")
    fit.save_profile(folder / "profile.txt", posterior=posterior)
    tofres.save_all(fit.measurements, folder / "data.ort")
    if posterior:
        posterior.save(folder / "chain.h5")
    if fit.interrupted or (outcome.discovery and outcome.discovery.interrupted):
        repeated = Outcome(
            fit, fit.model, {"search": False}
        )  # nothing can repeat the moment of a stop
    else:
        repeated = outcome
    if repeated.start:
        repeated.start.save(folder / "start.toml")
    write_text(folder / "repeat.py", script(calls, repeated, folder))
    if outcome.discovery:
        outcome.discovery.report(folder / "report.html")
    else:
        fit.report(folder / "report.html", posterior=posterior)


def _spelled(function: str, arguments: Sequence[str], options: dict[str, Any]) -> str:
    words = [*arguments, *(f"{key}={value!r}" for key, value in options.items())]
    short = f"tofres.{function}({', '.join(words)})"
    return (
        short
        if len(short) < 85
        else f"tofres.{function}(\n" + "".join(f"    {word},\n" for word in words) + ")"
    )


def script(calls: Sequence[Call], outcome: Outcome, folder: Path) -> str:
    """Users' text is in it only as the reprs of strings."""
    lines = [
        f'"""Repeats a fit of `tofres app` {tofres.__version__}, from the app\'s folder."""',
        "",
        "import tofres",
        "",
        "data = []",
    ]
    for function, arguments, options in calls:
        call = _spelled(function, list(map(repr, arguments)), options)
        lines.append(f"data += [{call}]" if function == "load" else f"data += {call}")
    if outcome.discovery:
        lines += [
            f"found = {_spelled('discover', ['data'], outcome.options)}",
            "result = found.best",
        ]
    else:
        lines.append(f"model = tofres.Model.load({(folder / 'start.toml').as_posix()!r})")
        if outcome.comparison:
            call = _spelled("compare", ["data", "model"], outcome.options)
            lines += [
                f"comparison = {call}",
                "print(comparison.verdict)",
                'result = comparison.results["exact"]',
            ]
        else:
            lines.append(f"result = {_spelled('fit', ['data', 'model'], outcome.options)}")
    lines.append("print(result)")
    if outcome.posterior:
        lines += [
            f"posterior = result.sample_posterior({len(outcome.posterior.chain)})",
            "print(posterior)",
        ]
    return "\n".join(lines) + "\n"
