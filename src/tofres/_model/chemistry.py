"""From what something is made of to its SLD: formulas, volumes, water, exchange and mixtures."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._model.expression import Expression
from tofres._model.material_tables import Compound, Material, has_moment
from tofres._model.parameter import Parameter
from tofres._model.quantities import Definitions, Named, computed, limits_of, the_rest
from tofres._sample import materials

SLD_KEYS = "sld", "isld"
# The name, in every data set, of the share of the solvent's hydrogen that is deuterium
DEUTERATION = "the solvent's share of D2O"
_SLD_PER_FM = 10.0  # 1 fm in 1 Å³, in 1e-6/Å²


class Fill(NamedTuple):
    """What fills a slab: the names of its SLDs, and what it consists of."""

    sld: str
    isld: str
    species: str
    # Of a mixture, with the name of each one's share. None is the rest.
    parts: tuple[tuple["str | None", "Fill"], ...] = ()
    magnetic: str | None = None  # the names of its magnetic SLD and angle, if it has a moment
    angle: str | None = None


def volume_fractions(fill: Fill, value_of: Callable[[str], float]) -> dict[str, float]:
    if not fill.parts:
        return {fill.species: 1.0}
    found: dict[str, float] = {}
    rest = 1 - sum(value_of(share) for share, _ in fill.parts if share)
    for share, part in fill.parts:
        for species, fraction in volume_fractions(part, value_of).items():
            found[species] = found.get(species, 0.0) + fraction * (
                value_of(share) if share else rest
            )
    return found


def _blend(first: Any, share_of_second: Any, second: Any) -> Any:
    return first + share_of_second * (second - first)


def define_material(own: Definitions, table: Compound, species: str) -> Fill:
    return with_moment(own, table, _without_moment(own, table, species))


def with_moment(own: Definitions, table: Compound, fill: Fill) -> Fill:
    """X-rays see none."""
    if not has_moment(table):
        return fill
    sld: Parameter | Expression | float
    if table.magnetic_moment:
        moment = own.given("magnetic_moment", table.magnetic_moment)
        per_volume = materials.SLD_PER_BOHR_MAGNETON
        sld = computed(lambda mu, volume: per_volume * mu / volume, moment, own.prefix + "volume")
    else:
        sld = table.magnetic_sld or _mean_moment(fill)
    magnetic = own.given("magnetic_sld", sld)
    if isinstance(table, Material):
        fill = fill._replace(angle=own.given("magnetic_angle_deg", table.magnetic_angle_deg or 0.0))
    if own.radiation.probe != "neutron":
        return fill._replace(angle=None)
    if table.magnetic_sld and table.formula:  # for its error, where that is fitted
        per_sld = 1 / materials.SLD_PER_BOHR_MAGNETON
        own.derived(
            "magnetic_moment",
            computed(lambda m, v: per_sld * m * v, magnetic, own.prefix + "volume"),
        )
    return fill._replace(magnetic=magnetic)


def _mean_moment(mixture: Fill) -> Expression | float:
    pairs = [(str(share), part.magnetic) for share, part in mixture.parts if part.magnetic]
    return _weighted_mean(*zip(*pairs, strict=True)) if pairs else 0.0


def _weighted_mean(shares: Sequence[str], values: Sequence[str]) -> Expression:
    def mean(*both: Any) -> Any:
        return sum(a * b for a, b in zip(both[: len(shares)], both[len(shares) :], strict=True))

    return computed(mean, *shares, *values)


def _without_moment(own: Definitions, table: Compound, species: str) -> Fill:
    if isinstance(table, Material) and table.parts:
        return _mixture(own, table, species)
    if table.d2o_fraction:
        define_water(own, own.given("d2o_fraction", table.d2o_fraction))
    elif table.formula:
        _from_formula(own, table, table.formula, species)
    else:
        if table.volume:
            own.given("volume", table.volume)
        if table.scattering_length:
            length = own.given("scattering_length", table.scattering_length)
            own.given(
                "sld", computed(lambda b, v: _SLD_PER_FM * b / v, length, own.prefix + "volume")
            )
        elif table.sld:
            own.given("sld", table.sld)
        own.given("isld", table.isld or 0.0)
    fill = Fill(own.prefix + "sld", own.prefix + "isld", species)
    return fill._replace(sld=_exchanged(own, table)) if table.exchangeable else fill


def define_water(own: Definitions, d2o_fraction: str) -> None:
    for key, light, heavy in zip(SLD_KEYS, *materials.water_slds(own.radiation), strict=True):
        pure = {"H2O": light, "D2O": heavy}
        ends = [own.hidden(f"{key} of {name}", sld, by_probe=True) for name, sld in pure.items()]
        mixed = computed(_blend, ends[0], d2o_fraction, ends[1])
        own.given(key, mixed, radiation=own.radiation, formula="H2O")


def deuteration_from_sld(solvent_sld: str) -> Named:
    """For a solvent that is not described as water, but is taken for it."""
    (light, _), (heavy, _) = materials.water_slds(materials.NEUTRONS)
    share = computed(lambda sld: (sld - light) / (heavy - light), solvent_sld)
    advice = (
        "Exchangeable hydrogens follow a solvent that is water. Give it as a d2o_fraction, or "
        "leave out `exchangeable`."
    )
    # A fitted SLD may stray a little beyond either pure water's.
    return Named(f"{DEUTERATION}, by its SLD", share, (-0.1, 1.1), "hidden", advice=advice)


def _from_formula(own: Definitions, table: Compound, formula: str, species: str) -> None:
    known = materials.material(formula, own.radiation)

    def inverse(value: Any) -> Any:
        """The density from the volume, and the volume from the density."""
        return known.volume_at_unit_density / value

    if table.volume:
        density = own.given("density", computed(inverse, own.given("volume", table.volume)))
    elif given := table.density or known.density:
        density = own.given("density", given)
        own.given("volume", computed(inverse, density))
    else:
        raise InputError(
            f"The layer '{species}' needs a density, in g/cm³, for {formula}; or a volume, in Å³."
        )
    source = {"radiation": own.radiation, "formula": formula}
    own.given("sld", computed(lambda value: known.sld * value, density), **source)
    if table.isld:
        own.given("isld", table.isld)
    else:
        own.given("isld", computed(lambda value: known.isld * value, density), **source)


def _exchanged(own: Definitions, table: Compound) -> str:
    """The name of the SLD after exchange with the solvent."""
    count = own.given("exchangeable", table.exchangeable or 0.0)
    share = own.given("exchanged", table.exchanged or 1.0)
    if table.formula:
        own.found[count] = own.found[count]._replace(
            limits=(0.0, materials.hydrogen_atoms(table.formula)),
            advice=f"That is all the H in {table.formula}. Write those that exchange as H.",
        )
    inputs = own.prefix + "sld", count, share, own.prefix + "volume"
    if own.radiation.probe != "neutron":  # X-rays see no difference
        own.checked += [count, share]
        return inputs[0]
    gain = _SLD_PER_FM * materials.deuteration_gain()
    after = computed(
        lambda sld, n, s, volume, d: sld + gain * n * s * d / volume, *inputs, DEUTERATION
    )
    return own.derived("exchanged_sld", after)


def _mixture(own: Definitions, table: Material, species: str) -> Fill:
    parts = table.parts or ()
    given = [own.given(f"{one.name}.fraction", one.fraction) for one in parts if one.fraction]
    for part in parts:
        if part.fraction is None:
            advice = "The other parts' fractions add up to more than 1."
            own.derived(f"{part.name}.fraction", the_rest(given), advice)
    shares = [f"{own.prefix}{part.name}.fraction" for part in parts]
    fills = [define_material(own.within(f"{p.name}."), p, f"{species}.{p.name}") for p in parts]
    sld, isld = (
        own.given(key, _weighted_mean(shares, [getattr(fill, key) for fill in fills]))
        for key in SLD_KEYS
    )
    return Fill(sld, isld, species, tuple(zip(shares, fills, strict=True)))


def diluted(
    quantities: dict[str, Named], dry: Fill, share: str, medium: Fill, where: str = ""
) -> Fill:
    """With this share of another medium. The new SLDs are added to `quantities`."""
    names = []
    for key in SLD_KEYS:
        own, other = getattr(dry, key), getattr(medium, key)
        mixed = computed(_blend, own, share, other)
        names.append(name := f"{own} with {medium.species}{where}")
        origin = ("mixed with", medium.species) if dry.species != medium.species else ()
        quantities[name] = Named(name, mixed, limits_of(key), "hidden", origin)
    wet = Fill(names[0], names[1], dry.species, ((None, dry), (share, medium)))
    if dry.magnetic and medium.magnetic:
        raise InputError(
            f"{dry.species} is mixed with {medium.species}, and both have a moment. Describe it as "
            "a mixture of [[layer.part]] tables, which share one angle."
        )
    if not (source := dry if dry.magnetic else medium).magnetic:
        return wet
    kept = computed(_blend_with_none if source is dry else np.multiply, source.magnetic, share)
    name = f"{source.magnetic} in {dry.species} with {medium.species}{where}"
    quantities[name] = Named(name, kept, role="hidden")
    return wet._replace(magnetic=name, angle=source.angle)


def _blend_with_none(value: Any, share_of_none: Any) -> Any:
    return value * (1 - share_of_none)
