"""Text files as people save and type them."""

import numpy as np
import pytest
from helpers import film_model, hermes
from hypothesis import given, settings
from hypothesis import strategies as st

import tofres
from tofres._instrument.spectrum_file import read_spectrum
from tofres._runs.text_counts import read_counts

ROWS = [
    ["0.01", "0.98", "0.02", "0.0002"],
    ["0.02", "1.5e-2", "1e-3", "0.0004"],
    ["0.125", "-2.5e-7", "4e-7", "0.0025"],
]
EXPECTED = np.array(ROWS, dtype=float)
NAMES = ["q", "R", "dR", "sigma_q"]


def text(mark=" ", names=NAMES, cell=str, order=(0, 1, 2, 3), prefix="# ", end=""):
    lines = [prefix + mark.join(names[k] for k in order)]
    return "\n".join(lines + [mark.join(cell(row[k]) for k in order) + end for row in ROWS]) + "\n"


def comma(cell):
    return cell.replace(".", ",")


FORMS = {
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text().encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "Windows-1252": ("# Température 20 °C, q in 1/Å\n" + text()).encode("cp1252"),
    "CR": text().replace("\n", "\r"),
    "CRLF": text().replace("\n", "\r\n"),
    "tabs": text("\t"),
    "tabs and spaces": text(" \t "),
    "commas": text(",", prefix=""),
    "commas and spaces": text(", "),
    "trailing commas": text(",", end=",,"),
    "quoted": text(",", [f'"{name}"' for name in NAMES], lambda cell: f'"{cell}"', prefix=""),
    "semicolons": text(";", cell=comma, prefix=""),
    "tabs and decimal commas": text("\t", cell=comma),
    "spaces and decimal commas": text(cell=comma),
    "quoted decimal commas": text(",", cell=lambda cell: f'"{comma(cell)}"'),
    "Fortran": text(cell=lambda cell: f"{float(cell):.6E}".replace("E", "D")),
    "typographic minus": text().replace("-", "−"),
    "titles": "2 layers on Si, run 12\n\n3\n" + text(prefix="") + "Si/D2O run 28708\n",
    "blank rows": text(",").replace("\n", "\n\n,,,\n"),
    "remarks": text(end="  # checked").replace("\n0.02", "\n# second angle\n0.02"),
    "upper case": text().upper(),
    "a column of remarks": text(",", end=",checked").replace("sigma_q", "sigma_q,status"),
    "a column of names": "sample,q,R,dR,sigma_q\n" + "".join(f"Si A,{','.join(r)}\n" for r in ROWS),
    "spacer columns": text(",,", prefix=""),
    "any order": text(order=(3, 1, 0, 2)),
    "long names": text(
        ",",
        ["Qz (1/Å)", "Reflectivity", "R error", "Q resolution (sigma)"],
        order=(1, 2, 3, 0),
        prefix="",
    ),
    "an index column": ",q,R,dR,sigma_q\n"
    + "".join(f"{n},{','.join(row)}\n" for n, row in enumerate(ROWS)),
}


def loaded(folder, content, name="curve.txt", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tofres.load(folder / name, **options)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(tmp_path, form):
    m = loaded(tmp_path, FORMS[form])
    assert np.column_stack(
        [m.q, m.reflectivity, m.sigma_reflectivity, m.resolution.sigma_q]
    ) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.01 1 0.1\n0.02 O.5 0.1\n0.03 0.2 0.1\n", "line 2"),
        ("0.01 1 0.1\n0.02 0.5 0.1\n0.03 0.2\n", "line 3"),
        ("0.01 1 0.1\n0.02 0.5 0.1\n0.03 0.2 1e-\n", "line 3"),
        ("0.01 1 0.1\nsecond part\n0.03 0.2 0.1\n", "line 2"),
        ("1,010;1,000\n1,020;2,500\n", "could be a decimal one or group thousands"),
        ("q,R\nca. 0.01,1\n0.02,0.5\n0.03,0.2\n", "line 2"),
        ("0.01 1 -0.1\n", "negative error bar"),
        ("0.01\n0.02\n", "1 column"),
        ("just words\n", "no table of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"", "empty"),
    ],
)
def test_a_damaged_or_ambiguous_file_names_the_cause(tmp_path, content, message):
    with pytest.raises(tofres.InputError, match=message):
        loaded(tmp_path, content)


def test_empty_cells_keep_their_place_and_their_rows_are_counted(tmp_path):
    with pytest.warns(tofres.TofresWarning, match="2 rows with NaN"):
        found = loaded(
            tmp_path, "#N/A,1,,0.1\n,1,,0.1\n0.02,0.5,,0.001\n0.03,0.2,,0.002\n", width_is="sigma"
        )
    assert found.resolution.sigma_q.tolist() == [0.001, 0.002]
    assert not found.sigma_reflectivity.any()


@pytest.mark.parametrize(
    ("names", "name", "factor"),
    [
        (["q", "R", "dR", "dq (FWHM)"], "a.txt", 1 / 2.35482),
        (["Qz", "R", "sR", "sQz"], "a.txt", 1),
        (["q", "refl", "refl_err", "q_res"], "a.mft", 1 / 2.35482),
        (["Qz", "R", "dR", "dQz"], "a.refl", 1),
        (["The resolution is a FWHM\n# q", "R", "sigma_R", "dq"], "a.txt", 1 / 2.35482),
        (["q", "R", "dR", "dq/q (FWHM)"], "a.txt", EXPECTED[:, 0] / 2.35482),
        (["q (1/nm)", "R", "dR", "sigma_q"], "a.txt", 0.1),
    ],
)
def test_the_widths_meaning_comes_from_the_file_or_its_format(tmp_path, names, name, factor):
    assert loaded(tmp_path, text(names=names), name).resolution.sigma_q == pytest.approx(
        EXPECTED[:, 3] * factor, rel=1e-5
    )


def test_where_nothing_says_what_the_width_is_a_fit_stops(tmp_path):
    content = text(names=["q", "R", "sigma_R", "dq"])
    with pytest.raises(tofres.InputError, match="--width-is sigma or --width-is fwhm"):
        tofres.fit(loaded(tmp_path, content), film_model())
    assert loaded(tmp_path, content, width_is="fwhm").resolution.sigma_q == pytest.approx(
        EXPECTED[:, 3] / 2.35482, rel=1e-5
    )


@pytest.mark.parametrize(
    "content",
    [
        "0 12\n1 1234\n2 1234567\n",
        "Counts,Channel\n1234567,2\n12,0\n1234,1\n",
        'CHANNEL,COUNTS\n1,12\n2,"1,234"\n3,"1,234,567"\n',
        "channel;counts\n0;12\n1;1.234\n2;1.234.567\n",
        "channel\tcounts\n0\t12\n1\t1 234\n2\t1 234 567\n",
        "12\n1234\n1.234567D6\n",
        "Run 5\nchannel time_us counts\n0 10.5 12\n1 20.5 1234\n2 30.5 1234567\n",
    ],
)
def test_counts_files_in_every_form(tmp_path, content):
    (tmp_path / "c.txt").write_text(content)
    assert read_counts(
        tmp_path / "c.txt", hermes(channels={"count": 3})
    ).counts.ravel().tolist() == [12, 1234, 1234567]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 1\n1 -2\n2 3\n", "line 2: counts of -2"),
        ("channel,counts\n0,\n1,\n2,\n", "no counts"),
        ("0 1\n1 nan\n2 3\n", "line 2"),
        ("0 1\n1 2\n1 3\n", "channel 1 where 2 is due"),
        ("0;12\n1;1.234\n2;999\n", "group thousands"),
        ("0\t12\n1\t1.234\n2\t999\n", "group thousands"),
        ("0 5 100\n1 15 200\n2 25 300\n", "none is named 'counts'"),
        ("# monitor = many\n0 1\n1 2\n2 3\n", "not a number"),
    ],
)
def test_bad_counts_are_refused(tmp_path, content, message):
    (tmp_path / "c.txt").write_text(content)
    with pytest.raises(tofres.InputError, match=message):
        read_counts(tmp_path / "c.txt", hermes(channels={"count": 3}))


def test_files_over_the_limits_are_refused_without_reading_them(tmp_path):
    with (tmp_path / "huge.dat").open("wb") as stream:
        stream.write(b"0.1 1\n")
        stream.truncate(10**10)
    with pytest.raises(tofres.InputError, match="over 200 MB"):
        tofres.load(tmp_path / "huge.dat")
    for rows in (100_001, 2_000_000):
        with pytest.raises(tofres.InputError, match="100000"):
            loaded(tmp_path, "0.1 1\n" * rows)


THREE_CHANNELS = hermes(channels={"count": 3})
PIECES = st.sampled_from(
    [
        *"0123456789.,;-+eDd \t\n\n#\"'",
        "nan",
        "inf",
        "1e999",
        "q",
        "R",
        "counts",
        "channel",
        "\r",
        "é",
        "1.5",
        "0.02 ",
        "monitor=",
        "FWHM",
    ]
)


@pytest.mark.filterwarnings("ignore::tofres.TofresWarning")
@settings(max_examples=600)
@given(
    st.one_of(
        st.binary(max_size=60), st.lists(PIECES, max_size=50).map(lambda p: "".join(p).encode())
    ),
    st.sampled_from([b"", text().encode(), b"0 1\n1 2\n"]),
)
def test_text_readers_return_data_or_raise_input_error(tmp_path_factory, noise, start):
    (file := tmp_path_factory.getbasetemp() / "fuzz.txt").write_bytes(start + noise)
    for reader in (
        lambda f: tofres.load(f).q,
        lambda f: read_counts(f, THREE_CHANNELS).counts,
        lambda f: read_spectrum(f)["intensity"],
    ):
        try:
            values = reader(file)
        except tofres.InputError:
            continue
        assert not np.isnan(values).any()


@pytest.mark.parametrize("row", ["inf 2", "4 inf", "4 nan", "4 -2"])
def test_an_impossible_value_in_a_spectrum_is_named_by_its_line(row, here):
    (here / "spectrum.txt").write_text(f"1 0\n{row}\n9 1\n")
    with pytest.raises(tofres.InputError, match="line 2: a value is negative, infinite or missing"):
        read_spectrum("spectrum.txt")
