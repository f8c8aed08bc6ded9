"""The page's plots, as the plain data that Plotly takes."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

import tofres
from tofres._base.display import colours_for
from tofres._base.types import Floats

Figure = dict[str, Any]
Trace = dict[str, Any]
_IMAGE_ROWS = 100  # of wavelength
_AXIS = {
    "zeroline": False,
    "showline": True,
    "mirror": True,
    "linecolor": "#999",
    "gridcolor": "#eee",
    "exponentformat": "power",
}
_LEGEND = {
    "x": 1,
    "y": 1,
    "xanchor": "right",
    "bgcolor": "rgba(255,255,255,0.7)",
    "font": {"size": 11},
}
_LEGEND_ABOVE = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 11}}
_CONFIG = {
    "displaylogo": False,
    "showSendToCloud": False,
    "modeBarButtonsToRemove": ["select2d", "lasso2d"],
}
Q_TITLE = "q (1/Å)"


def text(given: str) -> str:
    """Plotly would obey some HTML."""
    return html.escape(given if len(given) < 45 else f"{given[:20]}…{given[-24:]}", quote=False)


def axis(title: str, **more: Any) -> dict[str, Any]:
    return _AXIS | {"title": {"text": title, "standoff": 4}} | more


def figure(traces: list[Trace], **layout: Any) -> Figure:
    """A user's zoom stays until `uirevision` changes."""
    usual = {
        "margin": {"l": 58, "r": 12, "t": 24, "b": 38},
        "font": {"size": 12},
        "legend": _LEGEND,
        "uirevision": 0,
    }
    return {"data": traces, "layout": usual | layout, "config": _CONFIG}


def blank(hint: str) -> Figure:
    note = {"text": hint, "showarrow": False, "font": {"color": "#667"}}
    return figure(
        [],
        xaxis={"visible": False},
        yaxis={"visible": False},
        annotations=[note],
        margin=dict.fromkeys("lrtb", 0),
    )


def line(x: Floats, y: Floats, colour: str, name: str | None = None, **more: Any) -> Trace:
    style = {"color": colour, "width": more.pop("width", 1.6), "dash": more.pop("dash", "solid")}
    return {
        "x": _short(x),
        "y": _short(y),
        "mode": "lines",
        "line": style,
        "name": name,
        "showlegend": bool(name),
        "hoverinfo": "skip",
    } | more


def _short(values: Floats) -> Any:
    return np.ascontiguousarray(values, dtype=np.float32)


def _dots(x: Floats, y: Floats, colour: str, name: str | None, number: int, **more: Any) -> Trace:
    style = {
        "mode": "markers",
        "marker": {"color": colour, "size": 4},
        "hoverinfo": "x+y",
        "meta": number,
    }
    return {"x": _short(x), "y": _short(y), "name": name, "showlegend": bool(name), **style, **more}


def label(curve: tofres.Measurement) -> str:
    state = curve.polarisation
    simulated = curve.provenance.get("simulated") and "simulated" not in curve.name
    marks = [state] * (state != "unpolarized" and state not in curve.name) + ["simulated"] * bool(
        simulated
    )
    return curve.name + f" ({', '.join(marks)})" * bool(marks)


def curves_figure(
    curves: Sequence[tofres.Measurement],
    model: Sequence[Floats] | None,
    *,
    power: int = 0,
    log_q: bool = False,
) -> Figure:
    """With residuals below, if there is a model. A trace's `meta` is its curve's number."""
    traces, levels = [], [np.ones(0)]
    for n, (one, colour) in enumerate(
        zip(curves, colours_for([c.polarisation for c in curves]), strict=True)
    ):
        q, known = one.q, one.sigma_reflectivity > 0
        values, sigma = one.reflectivity * q**power, one.sigma_reflectivity * q**power
        levels.append(values[values > sigma])
        # One broken line draws far faster than an element for each error bar.
        bars = np.column_stack(
            [np.maximum(values - sigma, 1e-3 * sigma), values + sigma, np.nan * q]
        )
        traces.append(line(np.repeat(q, 3), bars.ravel(), colour, width=0.7, legendgroup=n))
        traces.append(_dots(q, values, colour, text(label(one)), n, legendgroup=n))
        if model is not None:
            away = (one.reflectivity - model[n]) / np.where(known, one.sigma_reflectivity, np.nan)
            traces.append(_dots(q, away, colour, None, n, yaxis="y2", legendgroup=n))
    for n, (one, own) in enumerate(zip(curves, model or (), strict=False)):
        traces.append(line(one.q, own * one.q**power, "#111", width=1.3, legendgroup=n))
    seen = np.concatenate(levels)
    span = {"range": np.log10([seen.min() / 4, seen.max() * 2.5]).tolist()} if len(seen) else {}
    is_counts = any("quantity" in one.provenance for one in curves)
    title = (
        "counts, not a reflectivity" if is_counts else "R·q⁴ (1/Å⁴)" if power else "reflectivity"
    )
    layout = {
        "xaxis": axis(
            Q_TITLE, type="log" if log_q else "linear", anchor="y" if model is None else "y2"
        ),
        "yaxis": axis(title, type="log", domain=[0 if model is None else 0.26, 1], dtick=1, **span),
        "uirevision": str([power, log_q, *(one.name for one in curves)]),
    }
    if model is not None:
        layout["yaxis2"] = axis(
            "residual (σ)",
            domain=[0, 0.23],
            zeroline=True,
            zerolinecolor="#999",
            exponentformat="SI",
        )
    return figure(traces, hovermode="closest", **layout)


def profile_figure(samples: dict[str, tofres.Sample]) -> Figure:
    traces, turned = [], False
    for (name, sample), colour in zip(
        samples.items(), colours_for([""] * len(samples)), strict=True
    ):
        depth, sld = sample.profile()
        magnetic = any(patch.magnetic is not None for _, patch in sample.patches)
        traces.append(
            line(
                depth,
                sld,
                colour,
                text(name) if len(samples) > 1 else "nuclear" if magnetic else None,
            )
        )
        if magnetic:
            _, size, angle = sample.magnetic_profile(depth)
            own, first = colour if len(samples) > 1 else "#d62728", len(traces) == 1
            traces.append(line(depth, size, own, "magnetic" if first else None, dash="dash"))
            traces.append(
                line(depth, angle, own, "angle" if first else None, dash="dot", yaxis="y2")
            )
            turned = True
    layout = {"xaxis": axis("depth (Å)"), "yaxis": axis("SLD (10⁻⁶/Å²)")}
    if turned:
        layout["yaxis2"] = axis(
            "angle (°)",
            overlaying="y",
            side="right",
            showgrid=False,
            range=[-190, 190],
            dtick=90,
            automargin=True,
        )
    return figure(traces, legend=_LEGEND_ABOVE, **layout)


def kernel_figure(resolution: tofres.Resolution, point: int) -> Figure:
    """Beside the Gaussian of the same mean and width."""
    mean, sigma = resolution.mean_q[point], resolution.sigma_q[point]
    q = mean + max(sigma, 1e-6 * mean) * np.linspace(-4, 4, 300)
    own = resolution[point]
    traces = [
        line(q, own.pdf(0, q), "#1f77b4", f"{own.method} kernel"),
        line(q, tofres.Resolution.gaussian(mean, sigma).pdf(0, q), "#111", "Gaussian", dash="dot"),
    ]
    title = f"{Q_TITLE}; σ/q = {sigma / mean:.2%}"
    return figure(
        traces,
        xaxis=axis(title, nticks=4),
        yaxis=axis("density (Å)", rangemode="tozero"),
        legend=_LEGEND_ABOVE,
        uirevision=str(mean),
    )


def image_figure(
    run: tofres.Run, beam: dict[str, Any] | None, window: Sequence[float] | None
) -> Figure:
    """Its one shape is the window, which can be dragged. `beam` is what the reduction chose."""
    lit = np.flatnonzero(np.isfinite(run.wavelength))
    parts = np.array_split(lit[np.argsort(run.wavelength[lit])], max(min(_IMAGE_ROWS, len(lit)), 1))
    wavelength = np.array([run.wavelength[part].mean() if len(part) else 0.0 for part in parts])
    counts, last = (
        np.array([run.counts[part].sum(axis=0) for part in parts]).T,
        run.counts.shape[1] - 1,
    )
    brightest = int(counts.sum(axis=1).argmax())
    beam = beam or {}
    low, high = window or beam.get("window") or (brightest - 3, brightest + 3)
    image = {
        "type": "heatmap",
        "x": wavelength,
        "z": _short(np.log10(counts + 1).round(2)),
        "colorscale": "Greys",
        "reversescale": True,
        "showscale": False,
        "hoverinfo": "x+y",
    }
    traces, fall = [image], beam.get("fall", 0.0) * wavelength**2
    if beam.get("pixel") is not None:
        traces.append(line(wavelength, beam["pixel"] + fall, "#ff7f0e", "beam", width=1))
    for n, edge in enumerate(
        edge for first, end in beam.get("background", ()) for edge in (first - 0.5, end + 0.5)
    ):
        traces.append(
            line(
                wavelength[[0, -1]],
                np.full(2, edge),
                "#1f77b4",
                None if n else "background",
                width=1,
                dash="dash",
            )
        )
    reach = max(3.0 * (high - low), 15)
    view = [max(low - reach, 0) - 0.5, min(high + reach, last) + 0.5]
    shape = {
        "type": "rect",
        "xref": "paper",
        "x0": 0.01,
        "x1": 0.99,
        "y0": low - 0.5,
        "y1": high + 0.5,
    }
    shape |= {"line": {"color": "#ff7f0e", "width": 2}, "fillcolor": "rgba(255,127,14,0.08)"}
    x = axis("wavelength (Å)", range=wavelength[[0, -1]].tolist(), showgrid=False)
    found = figure(
        traces,
        xaxis=x,
        yaxis=axis("pixel", range=view, showgrid=False),
        shapes=[shape],
        uirevision=str([run.name, low, high]),
    )
    return found | {"config": _CONFIG | {"edits": {"shapePosition": True}}}
