"""The app's state and files, without a page."""

import os
import shutil
import warnings
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from helpers import EXAMPLES, STORED, film_model, refused
from nexus_files import platypus, write

import tofres
from tofres._app import examples
from tofres._app.data import Entry
from tofres._app.draft import NEW_LAYERS, OFFERED, Draft, groups
from tofres._app.folder import Folder
from tofres._app.project import Project, starter_table
from tofres._app.widgets import number
from tofres._base.schema import read_toml


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    (tmp_path / "theirs").mkdir()
    monkeypatch.chdir(tmp_path / "mine")
    return Folder(tmp_path / "mine")


def test_a_stored_project_opens_whole(folder):
    shutil.copytree(STORED.parent / "project", "kept.tofres")
    shutil.copy(STORED / "measurement.orb", ".")
    shutil.copy(STORED / "model.toml", "kept.tofres")
    project = Project(folder, "kept")
    project.read()
    (curve,) = project.curves()
    assert 0.02 <= curve.q.min() < curve.q.max() <= 0.06
    assert project.draft.table == tofres.Model.load(STORED / "model.toml").to_dict()
    keys = {key for entry in project.entries for key in entry.model_fields_set}
    assert keys == set(Entry.model_fields)
    assert project.entries[1].direct == ("kept.tofres/data/direct.txt",)
    before = read_toml("kept.tofres/project.toml")
    project.set_entries(project.entries)
    assert read_toml("kept.tofres/project.toml") == before


def test_a_project_reads_nothing_outside_the_folder(folder):
    outside = shutil.copy(STORED / "measurement.orb", "../theirs")
    np.savetxt("../theirs/spectrum.txt", [[1, 1], [30, 1]])
    text = (EXAMPLES / "instruments" / "hermes-polarised.toml").read_text()
    before, _, _ = text.partition("[spectrum]")
    (folder.root / "peeking.toml").write_text(
        f'{before}[spectrum]\nfile = "../theirs/spectrum.txt"'
    )
    shutil.copy(outside, "own.orb")
    project = Project(folder, "p")
    project.set_entries(
        [
            Entry(files=(outside,)),
            Entry(files=(f"own.orb+{outside}",), raw=True),
            Entry(files=("own.orb",), direct=(outside,), raw=True),
            Entry(files=("own.orb",), instrument="peeking.toml"),
        ]
    )
    project.read()
    for entry in project.entries:
        found = project.outcome(entry)
        assert "outside the folder" in found.error or "no such file" in found.error
        assert not found.curves


def test_a_project_writes_through_no_link(folder):
    os.symlink("../theirs", "linked.tofres")
    with refused("outside the folder"):
        Project(folder, "linked")
    project = Project(folder, "p")
    project.set_entries([])
    os.symlink("../../theirs/model.toml", "p.tofres/model.toml")
    with refused("outside the folder"):
        project.save_model(tofres.Model.from_dict(project.draft.table), 1)
    assert not os.listdir("../theirs")


def test_an_upload_replaces_nothing_and_stays_in_its_place(folder):
    def dropped(name, text):
        (arrived := folder.root / "arrived").write_text(text)
        return folder.keep(arrived, folder.root / "data", name)

    names = [dropped("a.nx.hdf", text) for text in ("one", "two", "one")]
    assert names == ["data/a.nx.hdf", "data/a-2.nx.hdf", "data/a.nx.hdf"]
    assert dropped("../../theirs/b.dat", "") == "data/b.dat"


def quiet_model(table):
    with warnings.catch_warnings(action="ignore"):
        return tofres.Model.from_dict(table)


@pytest.mark.parametrize("kind", NEW_LAYERS)
def test_whatever_can_be_added_gives_a_model_and_is_undone(kind):
    draft = Draft(first := starter_table("bilayer"))
    draft.add_layer(kind)
    assert len(quiet_model(draft.table).sample().slabs) > len(quiet_model(first).sample().slabs)
    draft.undo()
    assert draft.table == starter_table("bilayer")


@pytest.mark.parametrize("kind", sorted(OFFERED.keys() - {"part"}))
def test_every_offered_key_gives_a_model(kind):
    draft = Draft(starter_table("bilayer"))
    draft.add_layer(kind if kind in NEW_LAYERS else "layer")
    draft.set_data_sets(1)
    place = [group.place for group in groups(draft.table) if group.kind == kind][
        -1 - (kind == "layer")
    ]
    needs = {
        "density": "formula",
        "magnetic_moment": "formula",
        "magnetic_angle_deg": "magnetic_sld",
    }
    first = draft.table
    for key in OFFERED[kind]:
        draft.replace(first)
        for own in filter(None, (needs.get(key), key)):
            draft.add_key((*place, own), OFFERED[kind][own])
        assert np.isfinite(quiet_model(draft.table).sample().reflectivity(0.1)), key


def test_ties_follow_a_new_name():
    table = starter_table("multilayer") | {"constraints": ["ni.thickness > 0.1 * ti.thickness"]}
    draft = Draft(table | {"dataset": [{"set": {"ni.density": 8.0}}]})
    before = quiet_model(draft.table).sample().slabs
    draft.rename(("layer", 1, "layer", 0), "nickel")
    assert np.array_equal(quiet_model(draft.table).sample().slabs, before)
    assert "'ni." not in repr(draft.table)


@pytest.mark.parametrize(
    ("name", "truth"),
    [("example film", {"film.thickness": 262}), ("example magnet", {"magnet.magnetic_sld": 3.6})],
)
def test_an_example_fits_back(folder, name, truth):
    examples.fill(project := Project(folder, name))
    project.read()
    result = tofres.fit(project.curves(), tofres.Model.from_dict(project.draft.table))
    for key, value in truth.items():
        assert result.values[key] == pytest.approx(value, abs=4 * result.errors[key])


def with_data(project, *names):
    told, errors = project.add_files(names)
    assert not errors
    return told + project.read()


def test_files_that_change_on_disk_are_followed(folder, film):
    film.save("film.orb")
    with_data(project := Project(folder, "p"), "film.orb")
    project.save_model(film_model(), 1)
    assert not project.changed_on_disk()
    film[:20].save("film.orb")
    with refused("has changed"):
        project.start("fit", {})
    film_model().updated({"film.thickness": 111}).save("p.tofres/model.toml")
    assert project.changed_on_disk()
    project.read()
    assert len(project.curves()[0]) == 20
    assert project.draft.at(("layer", 1, "thickness")) == 111
    assert "already" in with_data(project, "film.orb")[0]
    assert len(project.entries) == 1


def test_a_renamed_project_keeps_its_data(folder, film):
    film.save(folder.made(folder.root / "old.tofres" / "data") / "film.orb")
    with_data(Project(folder, "old"), "old.tofres/data/film.orb")
    os.rename("old.tofres", "new.tofres")
    (project := Project(folder, "new")).read()
    assert len(project.curves()[0]) == len(film)


def test_a_contrast_stays_with_its_curve(folder, film):
    def contrasts():
        pairs = zip(project.curves(), project.draft.table["dataset"], strict=True)
        return [(curve.name, table.get("d2o_fraction")) for curve, table in pairs]

    for name in "abcde":
        replace(film, name=name).save(f"{name}.orb")
    project = Project(folder, "p")
    waters = [{"d2o_fraction": share} for share in (1.0, 0.4, 0.0)]
    project.start_from(starter_table("bilayer") | {"dataset": waters})
    with_data(project, "a.orb", "b.orb", "c.orb")
    a, b, c = project.entries
    project.set_entries([a.replace(fitted=False), b, c])
    project.read()
    assert contrasts() == [("b", 0.4), ("c", 0.0)]
    project.save_model(quiet_model(project.draft.table), project.draft.revision)

    (project := Project(folder, "p")).read()
    assert "new data set" in with_data(project, "d.orb")[0]
    project.set_entries([a, c])
    project.read()
    assert contrasts() == [("a", 1.0), ("c", 0.0)]
    assert "takes over" in with_data(project, "e.orb")[0]
    assert contrasts() == [("a", 1.0), ("c", 0.0), ("e", 0.4)]


def opened(fields, gap_mm):
    return fields | {"instrument/slits/second/vertical/gap": gap_mm}


def test_runs_find_their_direct_beams_in_any_order(folder):
    for name, angle, gap in (("low", 0.6, 1.0), ("high", 2.5, 3.0), ("later", 0.7, 1.0)):
        write(folder.root / f"{name}.nx.hdf", opened(platypus(angle), gap))
    for name, gap in (("narrow", 1.0), ("wide", 3.0), ("spare", 5.0)):
        write(folder.root / f"{name}.nx.hdf", opened(platypus(), gap))
    drops = ["low.nx.hdf", "high.nx.hdf"], ["wide.nx.hdf", "spare.nx.hdf"], ["narrow.nx.hdf"]
    for n, order in enumerate([*permutations(drops), [[name for one in drops for name in one]]]):
        project = Project(folder, f"p{n}")
        for names in order:
            project.add_files(names)
        pairs = [(one.files, one.direct) for one in project.entries]
        assert pairs == [
            (("low.nx.hdf", "high.nx.hdf"), ("narrow.nx.hdf", "wide.nx.hdf")),
            ((), ("spare.nx.hdf",)),
        ]
    told, _ = project.add_files(["later.nx.hdf"])
    assert project.entries[1].direct == ("narrow.nx.hdf",)
    assert "narrow.nx.hdf" in told[0]


def test_a_typed_number_is_never_misread():
    typed = {"2,5": 2.5, "0,125": 0.125, "−1e-6": -1e-6, "1,000": None, "2 Å": None, "nan": None}
    assert {text: number(text) for text in typed} == typed
