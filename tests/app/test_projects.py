"""The app's state and files, without a page."""

import os
import shutil
import warnings

import numpy as np
import pytest
from helpers import EXAMPLES, STORED, refused

import tofres
from tofres._app import examples
from tofres._app.data import Entry
from tofres._app.draft import NEW_LAYERS, OFFERED, Draft, groups
from tofres._app.folder import Folder
from tofres._app.project import Project, starter_table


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
