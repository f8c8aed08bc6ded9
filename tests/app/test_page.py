"""The app in a real browser, on simulated files."""

import json
import runpy
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from app_driver import Server, User, expect, middle
from helpers import FILM, film_model, free
from nexus_files import platypus, write

import tofres


@pytest.fixture
def curve(film, tmp_path):
    film.save(tmp_path / "film.orb")
    film_model().save(tmp_path / "model.toml")
    return tmp_path / "film.orb", tmp_path / "model.toml"


def redrawn(user, plot, trace, action):
    """The trace before an action, and once that has changed it."""
    before = user.plotted(plot, trace)
    action()
    user.until(lambda: not np.array_equal(user.plotted(plot, trace), before, equal_nan=True))
    return before, user.plotted(plot, trace)


def result_of(user):
    return json.loads((user.home / "results" / "result.json").read_text("utf-8"))


def test_raw_files_become_a_report_that_the_script_repeats(user, server, tmp_path, monkeypatch):
    run = write(
        tmp_path / "PLP1.nx.hdf", platypus(0.8, curve=tofres.Sample.from_slabs(FILM).reflectivity)
    )
    direct = write(tmp_path / "PLP2.nx.hdf", platypus())
    user.drop(run)
    user.sees("Which is their direct beam?")
    user.drop(direct)
    expect(user.shown(".question")).to_have_count(0)
    expect(user.shown(".image.direct_pixels .shapelayer path").first).to_be_visible()

    window = middle(user.shown(".image.pixels .shapelayer path").first)
    whole, part = redrawn(user, ".curves", 1, lambda: user.drag(window, (0, 10)))
    assert np.median(part) < 0.98 * np.median(whole)
    (entry,) = tomllib.loads((user.home / "project.toml").read_text())["data"]
    assert len(entry["pixels"]) == 2
    redrawn(user, ".curves", 1, lambda: user.press("Let tofres choose"))
    redrawn(user, ".curves", 1, lambda: user.type(user.page.get_by_label("Bins (%)"), "2,5"))

    user.tab("Model")
    user.type(user.row("film", "thickness").get_by_label("value"), "240")
    user.fit()
    values = result_of(user)["choices"][0]["values"]
    assert (values["film.thickness"], values["film.sld"]) == pytest.approx((250, 6), rel=0.01)
    user.sees(f"{values['film.sld']:.3f}"[:-1], ".results")
    assert "film.thickness" in user.download("report.html")
    assert tomllib.loads(user.download("fitted.toml"))["layer"][1]["name"] == "film"

    (script := tmp_path / "repeat.py").write_text(user.download("repeat.py"), "utf-8")
    assert "bin_width=0.025" in script.read_text()
    monkeypatch.chdir(server.folder)
    assert runpy.run_path(script)["result"].values == pytest.approx(values, rel=1e-9)


def test_a_slider_moves_all_plots_and_is_undone_and_reloaded(user, curve, film):
    row, start = user.row("film", "thickness"), 245
    value, slider = row.get_by_label("value"), row.get_by_label("slider")

    def shows(thickness):
        (expected,) = tofres.predict(film, film_model(thickness))
        expect(value).to_have_value(f"{thickness:g}")
        user.until(lambda: user.plotted(".curves", -1) == pytest.approx(expected, rel=1e-3))

    def saved():
        return tofres.Model.load(user.home / "model.toml").to_dict()

    user.drop(*curve)
    user.sees("points")
    user.tab("Model")
    shows(start)
    residuals, depth = user.plotted(".curves", 2), user.plotted(".profile", 0, "x")[-1]
    user.drag(middle(slider), (30, 0))
    moved = 100 + 0.3 * int(slider.input_value())  # a thousand steps between its bounds
    assert moved > start + 20
    shows(moved)
    assert not np.allclose(user.plotted(".curves", 2), residuals)
    user.until(lambda: user.plotted(".profile", 0, "x")[-1] > depth + 20)

    user.page.mouse.click(*middle(user.shown(".curves .point").nth(len(film) // 2)))
    user.sees("exact kernel", ".kernel")
    user.sees("Gaussian", ".kernel")

    user.open()
    shows(moved)
    for _ in range(5):  # a slow machine may have taken the drag for several
        if (text := value.input_value()) != f"{start:g}":
            user.press("Undo")
            expect(value).not_to_have_value(text)
    shows(start)

    bounds = [row.get_by_label(end, exact=True) for end in ("min", "max")]
    before = [one.input_value() for one in bounds]
    user.type(value, "200 Å")
    user.sees("no unit")
    row.get_by_label("fit").uncheck()
    expect(bounds[0]).to_have_value("")
    user.until(lambda: saved()["layer"][1]["thickness"] == start)
    row.get_by_label("fit").check()
    for one, text in zip(bounds, before, strict=True):
        expect(one).to_have_value(text)
    user.until(lambda: saved() == film_model().to_dict())

    user.type(user.row("film", "roughness").get_by_label("value"), "nowhere.roughness")
    user.sees("nowhere", ".said")
    assert saved() == film_model().to_dict()


def test_a_stop_in_mid_search_keeps_the_best_so_far(user, curve, tmp_path):
    layers = [{"sld": free(3, 0, 9), "thickness": free(70, 5, 900)} for _ in range(6)]
    wide = tofres.Model.from_dict({"layer": [{"sld": 0}, *layers, {"sld": 2.07}]})
    wide.save(tmp_path / "wide.toml")
    user.drop(curve[0], tmp_path / "wide.toml")
    user.sees("points")
    user.tab("Fit")
    user.sees("χ²/N = ")
    before = float(user.shown(".misfit").inner_text().split()[-1])
    user.page.get_by_text("Options").click()
    user.type(user.page.get_by_label("Effort of a search"), "100")
    user.press("Search")
    user.sees("search", ".progress")
    user.open()  # it goes on through a reload
    user.sees("search", ".progress")
    user.press("Stop")
    user.sees("interrupted", ".results")
    assert float(user.shown(".outcome").inner_text().split()[2]) < before / 10
    expect(user.shown(".progress")).to_be_hidden()
    assert "search=False" in user.download("repeat.py")


def test_rivals_are_clicked_through_and_the_methods_compared(user, tmp_path):
    def stack(sld):
        film = {"name": "film", "sld": sld, "thickness": free(20, 5, 100), "roughness": 3}
        return tofres.Model.from_dict(
            {"layer": [{"sld": 2.07}, film, {"sld": 6.36, "roughness": 3}]}
        )

    run = tofres.simulate("hermes-mr", stack(1.0), 2.0, time_ratio=30)
    run.reduce(bin_width=0.02, wavelength_range=(2.5, 20)).save(tmp_path / "thin.orb")
    stack(free(1.0, -1, 9)).save(tmp_path / "thin.toml")
    user.drop(tmp_path / "thin.orb", tmp_path / "thin.toml")
    user.sees("points")
    user.fit("Compare methods")
    user.sees("central-limit", ".results")
    user.sees("one minimum only", ".results")
    assert user.plotted(".profile", 0).min() < 1.3
    user.shown(".choices button", "rival 1").click()
    user.until(lambda: user.plotted(".profile", 0).max() > 7)


def test_a_bad_file_is_named_and_an_ambiguous_one_asked_about(user, server, film, tmp_path):
    (bad := tmp_path / "bad.nx.hdf").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(300))
    (program := tmp_path / "model.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    columns = film.q, film.reflectivity, film.sigma_reflectivity, film.resolution.sigma_q
    np.savetxt(plain := tmp_path / "plain.dat", np.column_stack(columns))
    user.drop(bad, program, plain)
    user.sees("bad.nx.hdf")
    user.sees("model.py is a program")
    user.sees("a sigma or a FWHM?")
    expect(user.shown(".card", "plain.dat")).to_have_count(1)
    (words := tmp_path / "words.dat").write_text("No numbers here")
    user.drop(words)
    expect(user.shown(".message.error", "words.dat")).to_have_count(1)
    user.press("sigma")
    expect(user.shown(".question")).to_have_count(0)
    user.tab("Fit")
    user.press("Fit")
    user.sees("words.dat needs attention")
    assert not (tmp_path / "ran").exists()
    assert not list(server.folder.rglob("model.py"))


def test_a_path_outside_the_folder_is_refused(user, server):
    (server.folder / "link.dat").symlink_to(server.folder.parent / "theirs.dat")
    for path in ("../theirs.dat", str(server.folder.parent / "theirs.dat"), "link.dat", "../*.dat"):
        user.pick(path)
        user.sees(f"{path} lies outside the folder")
    expect(user.shown(".card")).to_have_count(0)
    user.open(f"{server.address}&project=../theirs")
    user.sees("A project's name is")


def test_names_stay_text(user, film, tmp_path):
    named = "<script>alert(1)</script><img src=x onerror=alert(2)><a href='//x.invalid'>x</a>"
    replace(film, name=named).save(file := tmp_path / "<script><img src=x onerror=alert(3)>.orb")
    user.drop(file)
    user.sees(file.name)
    user.sees("<script>", ".legend")
    user.tab("Model")
    user.type(user.page.locator('[data-group="film"]').get_by_label("name"), "<script>")
    user.type(user.row("<script>", "thickness").get_by_label("value"), "250")
    user.fit()
    user.sees("<script>.thickness", ".results")
    assert "<script>alert" not in user.download("report.html")
    expect(user.shown(".script")).to_contain_text(file.name)
    assert user.page.locator("img[src=x], a[href*='x.invalid']").count() == 0


def test_closer_disks_cost_flux_in_the_plan(user):
    user.tab("Plan")
    user.sees("Forecast")
    thumb = middle(user.page.locator('.knob[data-key="separation"] .q-slider__thumb'))
    flux = user.shown(".forecast tr", "neutrons on the sample").locator("td").last
    before = flux.inner_text()
    user.page.mouse.click(thumb[0] - 35, thumb[1])
    expect(flux).not_to_have_text(before)
    user.press("Save this setting")
    user.sees("Saved as")
    old, new = map(tofres.Instrument.load, ("hermes-mr", user.home / "planned.toml"))
    apart = [one.disks[1].position_mm - one.disks[0].position_mm for one in (old, new)]
    assert apart[1] < 0.8 * apart[0]
    assert float(flux.inner_text()) / float(before) == pytest.approx(apart[1] / apart[0], rel=0.15)


def test_an_example_and_its_fit_survive_a_restart(browser, tmp_path):
    (folder := tmp_path / "mine").mkdir()
    server = Server(folder)
    try:
        user = User(browser, server.address)
        user.press("A bilayer in three waters")
        expect(user.shown(".card", "points")).to_have_count(3)
        user.fit()
        outcome = user.shown(".outcome").inner_text()
        assert 0.7 < float(outcome.split()[2]) < 1.3
    finally:
        server.stop()
    assert [path.name for path in folder.iterdir()] == ["example bilayer.tofres"]
    server = Server(folder)
    try:
        user.open(server.address)
        user.tab("Fit")
        user.sees(outcome)
        expect(user.shown(".misfit")).to_have_text(outcome.partition(" over")[0])
    finally:
        user.page.close()
        server.stop()
