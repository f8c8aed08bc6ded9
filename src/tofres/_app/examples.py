"""Simulated projects that open with one click. Each starter is set a little off its truth."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import tofres
from tofres._app.data import Entry
from tofres._app.project import Project, starter_table

_PIXELS = {"position_mm": 4375.0, "pixels": 64, "pixel_mm": 1.0, "blur_sigma_mm": 0.8}
_LEAKY = {"polariser": 0.94, "analyser": 0.92, "polariser_flipper": 0.995, "analyser_flipper": 0.99}
_WAVELENGTHS = 2.5, 20.0


def _instrument(data: Path, **changes: object) -> str:
    file = data / "instrument.toml"
    tofres.Instrument.load("hermes-mr").replace(name="HERMES, simulated", **changes).save(file)
    return file.as_posix()


def _film(project: Project, data: Path) -> list[Entry]:
    instrument = _instrument(data, detector=_PIXELS)
    run, beam = ((data / f"simulated-{name}.txt").as_posix() for name in ("film", "direct"))
    truth = tofres.Model.from_dict(starter_table("film")).updated(
        {"film.thickness": 262, "film.sld": 4.6}
    )
    tofres.simulate(instrument, truth, 1.2, direct_counts=1e8, background_counts=2).save(run, beam)
    return [
        Entry(
            raw=True,
            files=(run,),
            direct=(beam,),
            instrument=instrument,
            wavelength_range=_WAVELENGTHS,
        )
    ]


def _bilayer(project: Project, data: Path) -> list[Entry]:
    waters = [
        {"name": name, "d2o_fraction": share}
        for name, share in (("d2o", 1.0), ("mix", 0.38), ("h2o", 0.0))
    ]
    project.draft.replace(table := starter_table("bilayer") | {"dataset": waters})
    truth = tofres.Model.from_dict(table).updated(
        {"lipid.area_per_molecule": 63, "lipid.coverage": 0.9}
    )
    entries = []
    for n, water in enumerate(waters):
        made = tofres.simulate("hermes-mr", truth, 3.0, dataset=n, direct_counts=1e10, seed=n)
        file = data / f"simulated-{water['name']}.ort"
        replace(made.reduce(wavelength_range=_WAVELENGTHS, bin_width=0.03), name=file.stem).save(
            file
        )
        entries.append(Entry(files=(file.as_posix(),)))
    return entries


def _magnet(project: Project, data: Path) -> list[Entry]:
    instrument, table = _instrument(data, efficiencies=_LEAKY), starter_table("magnet")
    model = tofres.Model.from_dict(table).updated(
        {"magnet.magnetic_angle_deg": {"value": 10, "min": 0, "max": 180}}
    )
    project.draft.replace(model.to_dict())
    truth = model.updated(
        {"magnet.thickness": 235, "magnet.magnetic_sld": 3.6, "magnet.magnetic_angle_deg": 25}
    )
    runs, beams = [], []
    for state in ("pp", "pm", "mp", "mm"):
        runs.append((data / f"simulated-{state}.txt").as_posix())
        beams.append((data / f"simulated-direct-{state}.txt").as_posix())
        tofres.simulate(instrument, truth, 1.2, direct_counts=1e8, polarisation=state).save(
            runs[-1], beams[-1]
        )
    options = {"instrument": instrument, "wavelength_range": _WAVELENGTHS, "bin_width": 0.02}
    return [Entry.model_validate({"raw": True, "files": runs, "direct": beams, **options})]


# By the name of their project
EXAMPLES: dict[str, tuple[str, Callable[[Project, Path], list[Entry]]]] = {
    "example film": ("A film, from images", _film),
    "example bilayer": ("A bilayer in three waters", _bilayer),
    "example magnet": ("A magnet, in four spin states", _magnet),
}


def fill(project: Project) -> None:
    """An example that was opened before stays as it was left."""
    if not project.entries:
        data = project.folder.to_fill(project.home / "data")
        project.set_entries(EXAMPLES[project.name][1](project, data))
