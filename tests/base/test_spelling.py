"""Symbols on a terminal that cannot show them."""

import io

import pytest

from tofres._base.spelling import spelled


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("ascii", "chi^2/N = 1 +/- 2 A, R-hat, Zlut \\u732b"),
        ("cp1252", "chi²/N = 1 ± 2 Å, R-hat, Žlut \\u732b"),
        ("utf-8", "χ²/N = 1 ± 2 Å, R̂, Žluť 猫"),
    ],
)
def test_symbols_that_an_encoding_lacks_are_spelled_out(encoding, shown):
    assert spelled("χ²/N = 1 ± 2 Å, R̂, Žluť 猫", io.TextIOWrapper(io.BytesIO(), encoding)) == shown
