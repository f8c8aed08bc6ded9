"""The examples of the manual and the docstrings run, links are real, and all is described."""

import doctest
import glob
import inspect
import json
import re
import runpy
import shlex

import numpy as np
import pytest
from helpers import DATA, EXAMPLES, ROOT, cli

import tofres

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = runpy.run_path(str(ROOT / "docs" / "public_api.py"))
PUBLIC = API["PUBLIC"]
CLASSES = {name: cls for name, cls in (PUBLIC | API["RECORDS"]).items() if inspect.isclass(cls)}
MEMBERS = {
    f"{name}.{key}": member
    for name, cls in CLASSES.items()
    for key, member in API["members"](cls).items()
}
CALLABLES = {
    name: thing
    for name, thing in (PUBLIC | MEMBERS).items()
    if inspect.isfunction(thing)
    or inspect.ismethod(thing)
    or (inspect.isclass(thing) and API["is_made_by_users"](thing))
}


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


def docstring(thing):
    """Its own, where `inspect.getdoc` would fall back on a parent's."""
    return inspect.cleandoc(thing.__doc__ or "")


def described(thing, section):
    """The names that have a description in one section of a docstring."""
    found = re.search(rf"^{section}:\n((?:    .*\n?)+)", docstring(thing), re.M)
    return re.findall(r"^    \**(\w+): \S", found[1], re.M) if found else []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_whose_output_is_true(name, here):
    (here / "examples").symlink_to(EXAMPLES)
    own = [thing for key, thing in (PUBLIC | MEMBERS).items() if f"{key}.".startswith(f"{name}.")]
    text = "\n\n".join(map(docstring, own))
    test = doctest.DocTestParser().get_doctest(text, {"np": np, "tofres": tofres}, name, None, 0)
    assert any(example.want for example in test.examples)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_and_result_is_described(name):
    thing = CALLABLES[name]
    signature = inspect.signature(thing)
    assert described(thing, "Args") == [key for key in signature.parameters if key != "self"]
    if signature.return_annotation is not None:
        assert re.search(r"\AReturn |^Returns:\n    \S", docstring(thing), re.M)


def test_every_member_and_field_is_described():
    assert {"tofres.Instrument.load", "tofres.Measurement.q", "tofres.Model.to_dict"} < {*MEMBERS}
    assert [name for name, member in MEMBERS.items() if not docstring(member)] == []
    for name, cls in CLASSES.items():
        parents = [base for base in cls.__mro__ if base in CLASSES.values()]
        listed = {field for base in parents for field in described(base, "Attributes")}
        assert listed == set(API["fields"](cls)) or cls is tofres.FitResult, name


def test_the_attributes_of_a_fit_are_described(film):
    result = tofres.fit(film, EXAMPLES / "film.toml", search=False)
    own = {name for name in vars(result) if not name.startswith("_")}
    assert set(described(tofres.FitResult, "Attributes")) == own


def test_the_reference_has_every_public_name_once():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.rst"))
    listed = re.findall(r"^\.\. auto(?:class|exception|function):: (\S+)", pages, re.M)
    assert sorted(listed) == sorted(PUBLIC | API["RECORDS"])


def test_the_table_of_equations_names_every_function_of_the_paper():
    page = (ROOT / "docs" / "paper.md").read_text("utf-8")
    assert [name for name in tofres.paper.__all__ if f"`{name}`" not in page] == []


def test_the_notebook_is_stored_without_outputs():
    """`make docs` runs it."""
    cells = json.loads((ROOT / "docs" / "counts-to-report.ipynb").read_text("utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert code
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code)
