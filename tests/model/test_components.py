"""Lipids, brushes, splines and gradients, against refnx and against very thin even slices."""

import numpy as np
import pytest
from helpers import DATA, EXAMPLES, free, needs_data, refused
from scipy.interpolate import PchipInterpolator
from soft_matter import AIR, D2O, OXIDE, SILICON, bilayer, brush, in_air, in_water, widths_only

import tofres
from tofres._model.model import as_sample_model
from tofres._model.protocol import Detail
from tofres._sample.lipids import LIPIDS

Q = np.geomspace(0.004, 0.3, 400)
SMEARED = tofres.Resolution.gaussian(Q, 0.01 * Q)


def as_fitted(model, highest_q=0.31):
    """With the few slices that a fit takes."""
    found = as_sample_model(model)
    start = found.parameters.start
    return found.in_detail(Detail(highest_q, start, within_bounds=False)).at_start()[0].sample()


def thin_slices(sld_at, extent, count=12_000):
    depth = (np.arange(count) + 0.5) / count * extent
    return np.column_stack([np.full(count, extent / count), sld_at(depth), np.zeros((count, 2))])


def between_oxide_and_water(slices):
    return tofres.Sample.from_slabs([[0, 2.07, 0, 0], [15, 3.47, 0, 3], *slices, [0, 6.36, 0, 0]])


def level_ended(places, values):
    return PchipInterpolator([-1, *places, 2], [values[0], *values, values[-1]])


def soaked(fraction):
    return lambda z: 6.36 + fraction(z) * (0.8 - 6.36)


FREE_FORM = level_ended(np.linspace(0, 1, 5), [0.4, 0.32, 0.16, 0.144, 0])
SPLINE = {"name": "spline", "component": "spline", "thickness": 200}
GRADIENT = {"name": "ramp", "component": "gradient", "thickness": 150}
PROFILES = {
    "parabola": (brush(roughness=0), soaked(lambda z: 0.4 * (1 - (z / 300) ** 2)), 300),
    "power": (
        brush(roughness=0, exponent=0.7),
        soaked(lambda z: 0.4 * (1 - (z / 300) ** 2) ** 0.7),
        300,
    ),
    "exponential": (
        brush(roughness=0, shape="exponential", thickness=40),
        soaked(lambda z: 0.4 * np.exp(-z / 40)),
        600,
    ),
    "free": (
        brush(roughness=0, shape="free", ratios=[0.8, 0.5, 0.9]),
        soaked(lambda z: FREE_FORM(z / 300)),
        300,
    ),
    "spline": (
        SPLINE | {"slds": [1, 5, 4], "positions": [0.2, 0.5, 0.6]},
        lambda z: level_ended([0, 0.2, 0.5, 0.6, 1], [3.47, 1, 5, 4, 6.36])(z / 200),
        200,
    ),
    "fractions": (
        SPLINE | {"fractions": [0.9, 0.3, 0.5, 0.1], "sld": 0.8},
        soaked(lambda z: level_ended(np.linspace(0, 1, 4), [0.9, 0.3, 0.5, 0.1])(z / 200)),
        200,
    ),
    "joining": (GRADIENT, lambda z: 3.47 + (6.36 - 3.47) * z / 150, 150),
    "gradient": (GRADIENT | {"slds": [1, 4]}, lambda z: 1 + 3 * z / 150, 150),
}


@pytest.mark.parametrize(("table", "sld_at", "extent"), PROFILES.values(), ids=PROFILES)
def test_a_few_slices_give_the_curve_of_the_continuous_profile(table, sld_at, extent):
    model, reference = in_water(table), between_oxide_and_water(thin_slices(sld_at, extent))
    assert len(as_fitted(model).slabs) < 70
    assert SMEARED.smear(as_fitted(model)) == pytest.approx(SMEARED.smear(reference), rel=1e-4)
    drawn = tofres.Sample.from_slabs(as_sample_model(model).drawn(start(model))[0][0].slabs)
    depth = np.linspace(30, 14 + extent, 200)
    assert drawn.profile(depth)[1] == pytest.approx(sld_at(depth - 15), abs=0.06)


def start(model):
    return as_sample_model(model).parameters.start


@pytest.mark.parametrize("name", ["parabola", "power", "exponential", "free", "fractions"])
def test_the_adsorbed_amount_is_the_integral_of_the_fraction(name):
    table, sld_at, extent = PROFILES[name]
    if name == "fractions":
        table = table | {"thickness": free(200, 100, 300)}
    model = in_water(table)
    thickness, sld, *_ = thin_slices(sld_at, extent).T
    amount = thickness @ (sld - 6.36) / (0.8 - 6.36)
    derived = as_sample_model(model).derived(start(model))
    assert derived[f"{table['name']}.adsorbed_amount"].value == pytest.approx(amount, rel=1e-4)
    if name != "fractions":
        by_amount = in_water(table | {"fraction": None, "adsorbed_amount": float(amount)})
        assert by_amount.sample().slabs == pytest.approx(model.sample().slabs, abs=1e-3)


FREED = {
    "power": brush(exponent=free(1.3, 0.5, 3), fraction=None, adsorbed_amount=free(60, 1, 99)),
    "free": brush(shape="free", ratios=[free(0.8, 0, 1), free(0.4, 0, 1)]),
    "spline": SPLINE
    | {"slds": [free(1, 0, 6), free(2, 0, 6)], "positions": [free(0.2, 0, 1), free(0.7, 0, 1)]},
    "lipid": bilayer(coverage=free(0.9, 0, 1), tail_thickness=free(15, 9, 20)),
    "spread": {"sld": 1, "thickness": free(90, 50, 200), "thickness_spread": free(9, 0, 15)},
}


@pytest.mark.parametrize("table", FREED.values(), ids=FREED)
def test_the_derivatives_are_those_of_the_slabs(table):
    model = as_sample_model(in_water(table))
    model = model.in_detail(Detail(0.3, x := model.parameters.start))
    (change,), derived = model.derivatives(x), model.derived(x)
    for n, step in enumerate(1e-6 * np.diag(x)):
        (high,), (low,) = model.stacks(x + step), model.stacks(x - step)
        expected = (high.slabs - low.slabs) / (2 * step[n])
        assert change.slabs[n] == pytest.approx(expected, abs=1e-6 * abs(expected).max())
        for name, one in derived.items():
            rise = model.derived(x + step)[name].value - model.derived(x - step)[name].value
            assert one.gradient[n] == pytest.approx(rise / (2 * step[n]), rel=1e-5, abs=1e-8)


def test_a_brush_grows_towards_the_solvent_wherever_that_is():
    down = in_water(brush(roughness=0)).updated({"oxide.roughness": 0}).sample().slabs
    layers = [D2O, brush(roughness=0), {**OXIDE, "roughness": 0}, SILICON]
    up = tofres.Model.from_dict({"solvent": "water", "layer": layers}).sample().slabs
    assert up[::-1] == pytest.approx(down)


def test_a_spline_joins_a_component_beside_it_and_follows_each_solvent():
    waters = [{"d2o_fraction": 1}, {"solvent_sld": -0.5}]
    model = in_water(bilayer(), SPLINE | {"slds": [2]}, dataset=waters)
    for n in range(2):
        sld = model.sample(n).slabs[:, 1]
        assert (sld[5], sld[-2]) == pytest.approx((sld[4], sld[-1]))
    with refused("each take their ends from the other"):
        in_water(SPLINE | {"slds": [2]}, GRADIENT)


def test_a_gradient_in_a_repeat_joins_each_of_its_neighbours():
    block = {"repeat": 2, "layer": [GRADIENT | {"slices": 3}, {"sld": 5, "thickness": 9}]}
    sld = in_air(block).sample().slabs[:, 1]
    assert sld == pytest.approx([0, 0, 2.5, 5, 5, 5, 5, 5, 5, 2.07])


def test_a_fit_that_outgrows_its_slices_gets_more():
    """Its height has no upper bound, and a search takes it to four times its start."""
    data = widths_only(in_water(brush(thickness=400, fraction=0.4)).sample())
    height = {"value": 100, "min": 0, "prior": {"mean": 300, "sigma": 200}}
    result = tofres.fit(data, in_water(brush(thickness=height, fraction=0.4)), search=True)
    assert result.values["brush.thickness"] == pytest.approx(400, abs=1)
    assert result.curves[0] == pytest.approx(data.resolution.smear(result.sample()), rel=1e-4)


def test_too_few_slices_are_reported():
    data = widths_only(in_water(brush()).sample())
    assert not tofres.fit(data, in_water(brush(slices=40))).warnings
    result = tofres.fit(data, in_water(brush(slices=10)), search=False)
    assert any("With finer slices the curve changes" in text for text in result.warnings)


def refnx_curve(structure):
    from refnx.reflect import ReflectModel

    return ReflectModel(structure, dq=0, bkg=0)(Q)


@pytest.mark.parametrize("at_air", [False, True])
def test_leaflets_give_the_curve_of_refnx(at_air):
    from refnx.reflect import SLD, LipidLeaflet

    keys = {"component": "leaflet", "area_per_molecule": 56, "roughness": 4, "inner_roughness": 2}
    keys |= {"head_scattering_length": 60.1, "head_volume": 319, "head_thickness": 9}
    keys |= {"tail_scattering_length": -29.2, "tail_volume": 782, "tail_thickness": 15}
    sizes, water = (56, 6.01e-4, 319, 9, -2.92e-4, 782, 15, 2, 4), SLD(6.36)(0, 0)
    if at_air:
        model = tofres.Model.from_dict({"layer": [AIR, keys, D2O]})
        theirs = SLD(0) | LipidLeaflet(*sizes, tail_solvent=0, reverse_monolayer=True) | water
        notes = as_sample_model(model).notes()
        assert "come last" in notes[1]
        assert "hold air" in notes[0]
    else:
        model = in_water(keys | {"heads": "first"}, keys)
        theirs = SLD(2.07) | SLD(3.47)(15, 3) | LipidLeaflet(*sizes)
        theirs = theirs | LipidLeaflet(*sizes, reverse_monolayer=True) | water
    assert model.sample().reflectivity(Q) == pytest.approx(refnx_curve(theirs), rel=1e-9)


def test_a_spline_gives_the_curve_of_refnx():
    """Its slices are even, so they must be very thin."""
    from refnx.reflect import SLD, Spline

    spline = Spline(200, [1, 5, 4], [0.2, 0.3, 0.1], microslab_max_thickness=0.02)
    theirs = SLD(2.07) | SLD(3.47)(15, 3) | spline | SLD(6.36)(0, 0)
    ours = as_fitted(in_water(PROFILES["spline"][0]))
    assert ours.reflectivity(Q) == pytest.approx(refnx_curve(theirs), rel=1e-4)


def test_a_bilayer_is_two_leaflets_and_keeps_its_molecules_whole():
    one = bilayer(coverage=0.8, name="in", component="leaflet", heads="first")
    two = in_water(one, one | {"name": "out", "heads": None}).sample()
    model = in_water(bilayer(coverage=0.8))
    assert model.sample().reflectivity(Q) == pytest.approx(two.reflectivity(Q), rel=1e-9)
    ((drawn,),) = as_sample_model(model).drawn(start(model))
    heads, tails = (
        drawn.fractions[f"lipid {own}"] @ drawn.slabs[:, 0] for own in ("heads", "tails")
    )
    assert (heads, tails) == pytest.approx([2 * 0.8 * volume / 58 for volume in (319, 782)])
    assert sum(drawn.fractions.values()) == pytest.approx(1)


WHOLE_MOLECULES = {
    "DMPC": "C36H72NO8P",
    "DPPC": "C40H80NO8P",
    "POPC": "C42H82NO8P",
    "DOPC": "C44H84NO8P",
    "POPE": "C39H76NO8P",
    "DMPG": "C34H66O10P",
    "DPPG": "C38H74O10P",
    "POPG": "C40H76O10P",
    "POPS": "C40H75NO10P",
}


@pytest.mark.parametrize("name", LIPIDS)
def test_a_lipid_of_the_table_adds_up_to_its_molecule(name):
    import periodictable

    label, _, plain = name.rpartition("-")
    atoms = periodictable.formula(LIPIDS[name].head.formula + LIPIDS[name].tails.formula).atoms
    deuterium = atoms.pop(periodictable.D, 0)
    assert deuterium == int(label[1:] or 0)
    atoms[periodictable.H] = atoms.get(periodictable.H, 0) + deuterium
    assert atoms == periodictable.formula(WHOLE_MOLECULES[plain]).atoms


def test_dmpc_has_its_known_slds():
    dry = bilayer(lipid="h-dmpc", area_per_molecule=50, head_thickness=319 / 50 + 1e-9)
    assert in_water(dry).sample().slabs[2:4, 1] == pytest.approx([1.88, -0.37], abs=0.005)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (bilayer(head_thickness=4), r"lipid.head_fraction starts at 1\.37.*heads do not fit"),
        (bilayer(tail_thickness=10), "tails do not fit"),
        (bilayer(tail_volume=-782), "lipid.tail_volume starts at -782"),
        (bilayer(coverage=1.2), "lipid.coverage starts at 1.2, but must lie from 0 to 1"),
        (bilayer(lipid="DMPX"), "Did you mean 'DMP"),
        (bilayer(lipid=None), "name a lipid"),
        (bilayer(heads="first"), "both sides"),
        (bilayer(tail_solvent="oil"), "'oil' is no plain layer"),
        (bilayer(area=3), "Did you mean 'area_per_molecule'"),
        (bilayer(component="bylayer"), "layer 3: unknown component.*Did you mean 'bilayer'"),
        (bilayer(head_thickness=None), "layer 3, head_thickness"),
        (brush(fraction=1.3), "brush.fraction starts at 1.3"),
        (brush(fraction=None, adsorbed_amount=250), r"starts at 1\.25.*does not fit"),
        (brush(adsorbed_amount=50), "fraction or adsorbed_amount"),
        (brush(shape="free", ratios=[1.2]), "brush.ratio_1 starts at 1.2"),
        (brush(shape="free"), "ratios go together"),
        (brush(shape="exponential", exponent=2), "only a parabolic"),
        (SPLINE, "give either slds, or fractions"),
        (SPLINE | {"slds": [1, 2], "positions": [0.6, 0.4]}, "positions must rise"),
        (SPLINE | {"slds": [1, 2], "positions": [0.6]}, "give 2 positions"),
        (SPLINE | {"slds": [1], "formula": "Ni"}, "formula is for a material with fractions"),
        (SPLINE | {"fractions": [1], "sld": 1}, "two or more fractions"),
        (GRADIENT | {"slds": [1, 2, 3]}, "a gradient has two values"),
    ],
)
def test_what_cannot_be_is_refused_at_the_start(table, message):
    with refused(message):
        in_water(table)


def test_a_component_is_no_outer_medium():
    with refused("cannot be blocks or components"):
        tofres.Model.from_dict({"layer": [SILICON, brush()]})


def test_a_start_is_found_where_the_middle_of_the_bounds_is_impossible():
    unknown = bilayer(area_per_molecule={"min": 20, "max": 60}, head_thickness={"min": 2, "max": 9})
    area, thickness = sorted(start(in_water(unknown)), reverse=True)
    assert 319 <= area * thickness < 400


@pytest.mark.parametrize("table", FREED.values(), ids=FREED)
def test_a_component_is_saved_and_changed_by_name(table, tmp_path):
    model = in_water(table)
    model.save(tmp_path / "model.toml")
    assert tofres.Model.load(tmp_path / "model.toml") == model
    fixed = model.updated(dict(zip(model.free, start(model).tolist(), strict=True)))
    assert fixed.free == ()
    assert fixed.sample().reflectivity(Q) == pytest.approx(model.sample().reflectivity(Q))


@needs_data
def test_three_contrasts_fit_as_in_refnx():
    from lipid_fit import curves, refnx_objective
    from refnx.analysis import CurveFitter

    ours = tofres.fit(curves(DATA), EXAMPLES / "lipid.toml", search=False)
    objective, theirs = refnx_objective(DATA, quad_order=101)  # its usual 17 miss the edge's shape
    CurveFitter(objective).fit("least_squares", verbose=False)
    assert ours.chi2_per_point == pytest.approx(objective.chisqr() / objective.npoints, rel=0.001)
    assert set(theirs) == set(ours.free)
    for name, parameter in theirs.items():
        assert abs(ours.values[name] - parameter.value) < 0.5 * ours.errors[name], name
