"""The report, the plots and the tables for notebooks."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from helpers import film_model

import tofres

SHORT = pytest.mark.filterwarnings("ignore:The chain is too short")
HOSTILE = "<script>document.title='run'</script> $\\frac{1$ Žluť é"


@pytest.fixture(scope="module")
def hostile(film):
    table = film_model().to_dict()
    table["layer"][1]["name"] = HOSTILE
    return tofres.fit(replace(film, name=HOSTILE), tofres.Model.from_dict(table))


@SHORT
def test_the_report_opens_in_a_browser_with_users_text_as_text(hostile, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium on the PATH")
    hostile.report(page := tmp_path / "report.html", posterior=hostile.sample_posterior(40))
    probe = (
        "<script>onload = () => document.body.dataset.seen ="
        " JSON.stringify([document.querySelector('h1').innerText, document.scripts.length,"
        " [...document.images].map(i => i.naturalWidth > 0)])</script>"
    )
    (probed := tmp_path / "probed.html").write_text(page.read_text("utf-8") + probe, "utf-8")
    quiet = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [
        browser,
        *quiet,
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        probed.as_uri(),
    ]
    dom = subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout
    seen = json.loads(html.unescape(re.search('data-seen="(.*?)"', dom)[1]))
    assert seen == [f"Fit of {HOSTILE}", 1, [True] * 4]
    assert not re.search(r"""(src|href)=["'](?!data:)""", page.read_text("utf-8"))


def test_plots_and_notebook_tables_show_users_text_as_text(hostile, tmp_path):
    import matplotlib

    measurement = hostile.measurements[0]
    instrument = tofres.Instrument.load("hermes-lr").replace(name=HOSTILE)
    for figure in (hostile.plot(), measurement.plot().figure, instrument.plot().figure):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(tmp_path / "plot.svg")
        assert HOSTILE in html.unescape((tmp_path / "plot.svg").read_text("utf-8"))
    for thing in (hostile, measurement, instrument, hostile.model):
        assert "<script>" not in thing._repr_html_()
        assert HOSTILE in html.unescape(thing._repr_html_())
