"""Stored files that are cut short, garbled or absurdly large."""

import contextlib

import h5py
import pytest
from helpers import STORED
from hypothesis import given, settings
from hypothesis import strategies as st

import tofres


def test_an_hdf5_file_that_declares_a_huge_shape_is_refused(tmp_path):
    (file := tmp_path / "big.orb").write_bytes((STORED / "measurement.orb").read_bytes())
    with h5py.File(file, "r+") as opened:
        opened["0/data"].create_dataset("more", (10**12,), "f8", chunks=(1000,))
    with pytest.raises(tofres.InputError, match="over the limit"):
        tofres.load(file)


@pytest.mark.filterwarnings("ignore::tofres.TofresWarning")
@settings(max_examples=300)
@given(
    st.sampled_from(["measurement.ort", "instrument.toml", "model.toml"]),
    st.randoms(use_true_random=False),
)
def test_damaged_stored_text_gives_data_or_input_error(tmp_path_factory, name, dice):
    lines = (STORED / name).read_text().split("\n")
    for _ in range(dice.randint(1, 3)):
        n = dice.randrange(len(lines))
        junk = dice.choice(
            [
                "",
                "0",
                "-1",
                "nan",
                ".nan",
                "1e99",
                "[]",
                "{}",
                "null",
                "true",
                '"x"',
                "x: y",
                "[1, [2]]",
            ]
        )
        words = lines[n].split(" ")
        words[dice.choice([-1, dice.randrange(len(words))])] = junk
        lines[n] = dice.choice([" ".join(words), " ".join(words), "", lines[n - 1]])
    (file := tmp_path_factory.getbasetemp() / name).write_text("\n".join(lines))
    reader = {
        "measurement.ort": tofres.load,
        "instrument.toml": tofres.Instrument.load,
        "model.toml": tofres.Model.load,
    }[name]
    with contextlib.suppress(tofres.InputError):
        assert repr(reader(file)).startswith("<")


@settings(max_examples=25)
@given(st.floats(0, 0.999))
def test_a_truncated_orb_file_is_refused(tmp_path_factory, share):
    content = (STORED / "measurement.orb").read_bytes()
    (file := tmp_path_factory.getbasetemp() / "cut.orb").write_bytes(
        content[: int(share * len(content))]
    )
    with pytest.raises(tofres.InputError, match=r"cut\.orb"):
        tofres.load(file)
