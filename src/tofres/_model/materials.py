"""Scattering length densities from chemical formulas."""

from functools import lru_cache
from typing import NamedTuple

from tofres._errors import InputError


class Material(NamedTuple):
    sld: float  # 1e-6/Å² at 1 g/cm³
    isld: float
    density: float | None  # g/cm³, where the formula is an element or says "@2.2"
    molar_mass: float


@lru_cache(maxsize=256)
def material(formula: str) -> Material:
    """Absorption falls as 1/v, so the imaginary SLD does not depend on the wavelength."""
    import periodictable

    try:
        compound = periodictable.formula(formula[:200])
        sld, isld, _ = periodictable.neutron_sld(compound, density=1.0, wavelength=4.75)
        if not compound.atoms:
            raise ValueError("it names no element")
        return Material(float(sld), abs(float(isld)), compound.density, float(compound.mass))
    except Exception as error:  # the parser raises its own kinds, and others for missing data
        raise InputError(
            f"Unknown formula {formula[:60]!r} ({str(error)[:60]}). Write it like 'SiO2', 'D2O' or "
            "'Ni[58]', or give sld instead."
        ) from None


_COMMON_DENSITIES = {
    "H2O": 0.997,
    "D2O": 1.104,
    "SiO2": 2.2,
    "Al2O3": 3.98,
    "TiO2": 4.0,
    "Si3N4": 3.2,
}


def assumed_density(formula: str) -> float:
    """A start value: a handbook's for a few compounds, else from the elements' own volumes."""
    import periodictable

    if formula in _COMMON_DENSITIES:
        return _COMMON_DENSITIES[formula]
    atoms = periodictable.formula(formula).atoms
    volume = sum(n * atom.mass / (atom.density or 1.0) for atom, n in atoms.items())
    return float(material(formula).molar_mass / volume)
