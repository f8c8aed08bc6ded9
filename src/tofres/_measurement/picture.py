"""A small picture of a detector's image, with what the reduction took from it."""

import base64
import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tofres._base.display import literal, new_figure
from tofres._base.schema import Number, Schema
from tofres._base.types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure, FigureBase

_LEVELS = 63  # of grey, even in the logarithm; more would only store noise
_Range = tuple[Number, Number]
_Count = Annotated[int, Field(ge=1, le=2000)]


class Picture(Schema):
    """Pixels are named as they are for the fastest neutrons. A range holds both its ends."""

    title: str
    wavelengths: _Range  # the edges, in Å
    pixels: _Range
    rows: _Count  # of wavelength
    columns: _Count
    most_counts: Annotated[float, Field(gt=0, le=1e100)]  # in one cell of the picture
    levels: str  # a byte for each cell, compressed
    fall: Number = 0.0  # pixels/Å²
    beam: Number | None = None
    window: _Range | None = None
    background: tuple[_Range, ...] = ()
    strays: tuple[_Range, ...] = ()
    bad_pixels: tuple[int, ...] = ()

    @model_validator(mode="after")
    def _whole(self) -> Self:
        try:
            self.counts()
        except (ValueError, zlib.error):
            raise ValueError("the picture is damaged.") from None
        return self

    def chosen(self) -> dict[str, object]:
        """The beam that the reduction took, for a measurement's provenance."""
        window, background = self.window and [*self.window], [[*own] for own in self.background]
        return {"pixel": self.beam, "fall": self.fall, "window": window, "background": background}

    def counts(self) -> Floats:
        size = self.rows * self.columns
        stored = zlib.decompressobj().decompress(base64.b64decode(self.levels), size)
        levels = np.frombuffer(stored, np.uint8).reshape(self.rows, self.columns).clip(0, _LEVELS)
        return np.asarray(np.expm1(levels * np.log1p(self.most_counts) / _LEVELS))


def packed(counts: Floats) -> dict[str, object]:
    """The keys of a picture that hold these counts."""
    most = max(float(counts.max()), 1.0)
    levels = np.rint(np.log1p(counts) / np.log1p(most) * _LEVELS).astype(np.uint8)
    text = base64.b64encode(zlib.compress(levels.tobytes())).decode()
    return {"rows": len(counts), "columns": counts.shape[1], "most_counts": most, "levels": text}


def pictures_figure(pictures: Sequence[Picture]) -> "Figure":
    """Two to a row: a run, and its direct beam."""
    figure = new_figure(6.0 * min(len(pictures), 2), 3.6 * -(-len(pictures) // 2))
    draw_pictures(figure, pictures)
    return figure


def draw_pictures(figure: "FigureBase", pictures: Sequence[Picture]) -> None:
    parts = figure.subfigures(-(-len(pictures) // 2), min(len(pictures), 2), squeeze=False)
    for part, picture in zip(parts.ravel(), pictures, strict=False):
        _draw(part, picture)


def _draw(figure: "FigureBase", picture: Picture) -> None:
    """The image against wavelength, and beside it the sum over wavelength."""
    from matplotlib.colors import LogNorm

    image, side = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    counts, (low, high) = picture.counts(), picture.pixels
    ends = low - 0.5, high + 0.5
    least = max(np.quantile(counts, 0.02), 0.5)
    image.imshow(
        counts.T.clip(least),
        origin="lower",
        aspect="auto",
        extent=(*picture.wavelengths, *ends),
        norm=LogNorm(least, max(picture.most_counts, 2 * least)),
        cmap="Greys",
        interpolation="nearest",
    )
    side.stairs(
        counts.sum(axis=0).clip(0.5),
        np.linspace(*ends, picture.columns + 1),
        orientation="horizontal",
        baseline=None,
        color="k",
    )
    wavelength = np.linspace(*picture.wavelengths)
    fall = picture.fall * wavelength**2
    if picture.beam is not None:
        image.plot(wavelength, picture.beam + fall, "C1", lw=0.8, label="beam")
    for n, edge in enumerate(np.add(picture.window, (-0.5, 0.5)) if picture.window else ()):
        image.plot(wavelength, edge + fall, "C1--", lw=1, label=None if n else "window")
        side.axhline(edge, color="C1", ls="--", lw=1)
    for label, colour, ranges in (
        ("background", "C0", picture.background),
        ("stray beam", "C3", picture.strays),
        ("bad pixel", "C4", [(pixel, pixel) for pixel in picture.bad_pixels]),
    ):
        shown = [
            (first - 0.5, last + 0.5) for first, last in ranges if last >= low and first <= high
        ]
        for n, span in enumerate(shown):
            image.axhspan(*span, color=colour, alpha=0.15, lw=0, label=None if n else label)
            side.axhspan(*span, color=colour, alpha=0.3, lw=0)
    image.set(xlim=picture.wavelengths, ylim=ends, xlabel="wavelength (Å)", ylabel="pixel")
    image.set_title(literal(picture.title), fontsize="medium")
    side.set(xscale="log", xlabel="counts")
    side.tick_params(axis="x", which="minor", labelbottom=False)
    if image.get_legend_handles_labels()[0]:
        image.legend(fontsize="x-small", loc="upper right", ncols=2)
