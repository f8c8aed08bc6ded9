"""A model that is loaded from the header of an ORSO file."""

import pytest
from helpers import ORSO

import tofres


def test_a_model_comes_from_an_orso_header(tmp_path):
    header = """# data_source:
#   sample:
#     model:
#       stack: vacuum | 3 ( Ni 7 | mix 3 ) | Si
#       composits: {mix: {composition: {a: 0.25, b: 0.75}}}
#       materials: {a: {sld: 4.0e-6}, b: {formula: Ti, number_density: 56.7}}
# columns: [{name: Qz}, {name: R}]
0.1 1
"""
    (tmp_path / "m.ort").write_text(ORSO + header)
    model = tofres.Model.load(tmp_path / "m.ort")
    assert model.sample().slabs[:, 0].tolist() == [0, 70, 30, 70, 30, 70, 30, 0]
    assert model.sample().slabs[[1, 2, -1], 1] == pytest.approx(
        [9.41, 1 - 0.75 * 1.92, 2.07], abs=0.02
    )
    assert "Ni.thickness" in model.free
