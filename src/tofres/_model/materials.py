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
