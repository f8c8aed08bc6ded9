"""Options that are unknown, or that nothing used."""

import inspect

import pytest

import tofres
from tofres._base.errors import collected
from tofres._base.unused import accounting, not_used, used


def test_the_account_reports_what_nobody_claimed():
    with collected() as said, accounting(first=1, second=2, third=3, absent=None):
        with accounting(first=1):
            not_used("first", "second", because="of this")
        used("first")
    assert said == [
        "--second was not used: of this.",
        "--third was not used: it has no effect on this input.",
    ]


def test_python_names_an_unknown_option_and_shows_the_known_ones():
    with pytest.raises(TypeError, match=r"no option 'bin_with'\. Did you mean 'bin_width'"):
        tofres.reduce("r.txt", "d.txt", bin_with=0.1)
    assert inspect.signature(tofres.reduce).parameters["spectrum"].default == "direct"
    assert "    pixels: The first and last pixel" in tofres.reduce.__doc__
