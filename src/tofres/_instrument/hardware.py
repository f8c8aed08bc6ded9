"""An instrument's hardware: its file, its presets and its checks."""

from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tofres._base import limits
from tofres._base.display import Summary, axes_or_new, literal
from tofres._base.errors import InputError, suggest
from tofres._base.files import PathLike, write_text
from tofres._base.schema import Schema, checked, read_toml, toml_text
from tofres._base.spelling import printable
from tofres._base.types import Floats
from tofres._instrument.efficiencies import Efficiencies
from tofres._instrument.layout import Layout
from tofres._instrument.parts import AnyCase, Channels, Detector, Disk, Mirror, SampleStage, Slit
from tofres._instrument.spectrum import Spectrum
from tofres._instrument.spectrum_file import read_spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PRESETS = ("hermes-hr", "hermes-mr", "hermes-lr")


class Hardware(Schema):
    """All of `tofres.Instrument` but its `resolution`, which needs the later layers."""

    name: str = "instrument"
    frequency_hz: Annotated[float, Field(strict=True, ge=0.01, le=1e4)]
    scattering_plane: Annotated[Literal["vertical", "horizontal"], AnyCase]
    beam_width_mm: Annotated[float, Field(strict=True, ge=0, le=1e4)] | None = None
    disks: tuple[Disk, ...] = Field(alias="disk", max_length=limits.DISKS)
    slits: tuple[Slit, ...] = Field(alias="slit")
    mirrors: tuple[Mirror, ...] | None = Field(None, alias="mirror", max_length=8)
    sample: SampleStage
    detector: Detector
    channels: Channels
    spectrum: Spectrum | None = None
    efficiencies: Efficiencies | None = None
    layout: Layout | None = None

    @field_validator("disks", "slits")
    @classmethod
    def _along_the_beam(cls, parts: tuple[Disk | Slit, ...]) -> tuple[Disk | Slit, ...]:
        return tuple(sorted(parts, key=lambda part: part.position_mm))

    @model_validator(mode="after")
    def _possible_order(self) -> Self:
        if not self.disks:
            raise ValueError("there is no [[disk]]. Describe the chopper's disks.")
        if len(self.slits) != 2:
            raise ValueError(f"there must be exactly two [[slit]] tables, not {len(self.slits)}.")
        if self.slits[1].position_mm - self.slits[0].position_mm < 1e-3:
            raise ValueError("both slits have the same position_mm. Give each its own.")
        for setting in (self.layout and self.layout.settings) or ():
            if setting.key.startswith("disk.") and int(setting.key.split(".")[1]) > len(self.disks):
                raise ValueError(
                    f"[layout] sets {setting.key}, but there are {len(self.disks)} disks."
                )
        if self.layout and "pixel" in self.layout.axes and not self.detector.pixels:
            raise ValueError(
                '[layout] has a "pixel" axis, so [detector] needs pixels and pixel_mm.'
            )
        sample, detector = self.sample.position_mm, self.detector.position_mm
        for early, at, late, limit in (
            ("slit", self.slits[1].position_mm, "sample", sample),
            ("sample", sample, "detector", detector),
            ("disk", self.disks[-1].position_mm, "detector", detector),
            *(("mirror", mirror.position_mm, "sample", sample) for mirror in self.mirrors or ()),
        ):
            if at > limit or (at == limit and early != "slit"):
                raise ValueError(
                    f"the {early} at {at:g} mm must come before the {late} at {limit:g} mm. "
                    "Check each position_mm: they rise along the beam, from one origin."
                )
        return self

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """Read an instrument file or a preset.

        Args:
            source: A TOML file, or "hermes-hr", "hermes-mr" or "hermes-lr".

        Returns:
            The instrument.
        """
        if isinstance(source, str) and not Path(source).is_file():
            if source.lower() in PRESETS:
                preset = resources.files(__package__) / "presets" / f"{source.lower()}.toml"
                with resources.as_file(preset) as file:
                    return checked(cls, read_toml(file), source)
            if not Path(source).suffix:
                raise InputError(f"'{source}' is no file and no preset. {suggest(source, PRESETS)}")
        return checked(cls, _with_spectrum_file(read_toml(source), Path(source)), str(source))

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """Build an instrument without a file.

        Args:
            table: The keys and tables that its file would hold.

        Returns:
            The instrument.
        """
        return checked(cls, table, "instrument")

    def save(self, path: PathLike) -> None:
        """Write the instrument.

        Args:
            path: The TOML file.
        """
        write_text(path, toml_text(self.to_dict()))

    @property
    def channel_edges_deg(self) -> Floats:
        """The phases after the trigger at which the channels start and the last one ends."""
        return self.channels.edges_deg(self.frequency_hz)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the flight diagram: where and when each disk is closed.

        Args:
            axes: Where to draw. By default on a new figure.

        Returns:
            The axes.
        """
        axes = axes_or_new(axes)
        for disk in self.disks:
            axes.hlines(disk.position_mm, -180, 360, color="C0", linewidth=4)
            for turn in (-720, -360, 0):
                for opens, closes in disk.windows_deg:
                    start = (opens + disk.phase_offset_deg) % 360 + turn
                    stop = start + closes - opens
                    axes.hlines(disk.position_mm, start, stop, color="white", linewidth=5)
        for label, position in (("sample", self.sample), ("detector", self.detector)):
            axes.axhline(position.position_mm, color="grey", linewidth=0.8, linestyle=":")
            axes.annotate(label, (355, position.position_mm), ha="right", va="bottom")
        axes.set(xlim=(-180, 360), xlabel="phase after the trigger (°)", ylabel="position (mm)")
        axes.set_title(f"{literal(self.name)}: closed sectors")
        return axes

    @printable
    def __repr__(self) -> str:
        return (
            f"<Instrument {self.name!r}: {len(self.disks)} disks at {self.frequency_hz:g} Hz, "
            f"{len(self.channel_edges_deg) - 1} channels>"
        )

    __str__ = __repr__

    def _repr_html_(self) -> str:
        rows = [
            (
                "disk",
                disk.position_mm,
                f"open {', '.join(f'{a:g} to {b:g}°' for a, b in disk.windows_deg)}, "
                f"offset {disk.phase_offset_deg:g}°, sweep {disk.sweep}",
            )
            for disk in self.disks
        ]
        rows += [("slit", slit.position_mm, f"gap {slit.gap_mm:g} mm") for slit in self.slits]
        rows += [
            ("sample", self.sample.position_mm, f"{self.scattering_plane} scattering plane"),
            ("detector", self.detector.position_mm, f"{len(self.channel_edges_deg) - 1} channels"),
        ]
        title = f"{self.name}, {self.frequency_hz:g} Hz"
        return Summary(title, sorted(rows, key=lambda row: row[1]), ("part", "at (mm)", "")).html()


def _with_spectrum_file(table: dict[str, Any], path: Path) -> dict[str, Any]:
    """Replace `file = "…"` under [spectrum] by that table, which is looked for beside `path`."""
    for key, spectrum in table.items():
        if key.lower() == "spectrum" and isinstance(spectrum, dict):
            for own in [own for own in spectrum if own.lower() == "file"]:
                spectrum |= read_spectrum(path.parent / str(spectrum.pop(own)))
    return table
