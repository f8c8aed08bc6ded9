"""The manual's examples run, in order, and its links and names are real."""

import glob
import re
import shlex

import pytest
from helpers import DATA, EXAMPLES, ROOT, cli

import tofres

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```(python|sh|toml)\n(.*?)```", page.read_text("utf-8"), re.S)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, here):
    (here / "examples").symlink_to(EXAMPLES)
    (here / "data").symlink_to(DATA)
    names = {}
    for language, code in blocks(page):
        if "data/" in code and not DATA.is_dir():
            pytest.skip("../shared/data is absent")
        if language == "toml":
            (here / code.split()[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(code, names)
        else:
            for line in code.splitlines():
                command, *words = shlex.split(line)
                assert command == "tofres"
                cli(*(name for word in words for name in sorted(glob.glob(word)) or [word]))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_exists_and_is_in_the_manual():
    manual = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "paper.md"))
    for module in (tofres, tofres.paper, tofres.calibrate):
        for name in set(module.__all__) - {"__version__"}:
            assert getattr(module, name).__doc__
            assert f"`{name}`" in manual
