"""Scattering length densities from chemical formulas. Every use of periodictable is here."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.types import Floats

NEUTRON_WAVELENGTH = 4.75  # Å, typical of a cold source
CU_K_ALPHA = 1.5406  # Å, the usual line of a laboratory's X-ray tube
SLD_PER_BOHR_MAGNETON = 26.991  # in 1 Å³, in 1e-6/Å²: m μₙ μ₀ μB / 2πħ² is 2.6991 fm
AVOGADRO = 0.602214076  # per mole, in cm³/Å³
ASSUMED_WAVELENGTH = (
    "No X-ray wavelength is stated, so the SLDs of formulas are those for Cu K-alpha, "
    f"{CU_K_ALPHA} Å. For another, give wavelength_angstrom under [measurement] in a model file."
)
WATER_DENSITIES = {"H2O": 0.997, "D2O": 1.104}  # g/cm³, at 25 °C
_LONGEST_FORMULA = 200
_lock = threading.RLock()


class Material(NamedTuple):
    sld: float  # 1e-6/Å² at 1 g/cm³
    isld: float
    density: float | None  # g/cm³, where the formula is an element or says "@2.2"
    molar_mass: float

    @property
    def volume_at_unit_density(self) -> float:
        """Of one formula unit, in Å³."""
        return self.molar_mass / AVOGADRO


class Radiation(NamedTuple):
    """What a formula's SLD is wanted for."""

    probe: str = "neutron"
    wavelength: float | None = None  # Å; if None, Cu Kα or a cold source's typical one


NEUTRONS = Radiation()


class Resonance(NamedTuple):
    """A nucleus whose scattering length depends on the wavelength, with its table if it has one."""

    name: str
    wavelengths: Floats  # rising, in Å. Beyond either end, periodictable holds the last value.
    lengths: np.ndarray  # complex, in fm


@contextmanager
def _periodictable() -> Iterator[Any]:
    """One thread at a time: the tables fill on first use, and a second would see them half full."""
    with _lock:
        import periodictable

        yield periodictable


@contextmanager
def _parsed(formula: Any) -> Iterator[tuple[Any, Any]]:
    """periodictable, and a formula as its compound."""
    with _periodictable() as tables:
        try:
            text = isinstance(formula, str)
            compound = tables.formula(formula[:_LONGEST_FORMULA] if text else formula)
            if text and not compound.atoms:
                raise ValueError("it names no element")
            yield tables, compound
        except Exception as error:  # the parser raises its own kinds, and others for missing data
            raise InputError(
                f"Unknown formula {str(formula)[:60]!r} ({str(error)[:60]}). Write it like 'SiO2', "
                "'D2O' or 'Ni[58]', or give sld instead."
            ) from None


@lru_cache(maxsize=4096)
def material(formula: str, radiation: Radiation = NEUTRONS) -> Material:
    """Neutron absorption falls as 1/v, so away from a resonance one wavelength serves for all."""
    wavelength = radiation.wavelength or CU_K_ALPHA
    with _parsed(formula) as (_, compound):
        if radiation.probe == "neutron":
            sld, isld, _ = neutron_sld(compound, 1.0, radiation.wavelength)
        else:
            sld, isld = xray_sld(compound, 1.0, wavelength)
        found = Material(float(sld), abs(float(isld)), compound.density, float(compound.mass))
    if radiation.probe != "neutron" and not isfinite(found.sld + found.isld):
        raise InputError(
            f"The X-ray tables do not cover {formula[:60]} at {wavelength:g} Å. Check the "
            "wavelength, or give sld instead."
        )
    return found


def neutron_sld(compound: Any, density: float | None, wavelength: float | None = None) -> Any:
    """The real, imaginary and incoherent SLD of anything that periodictable takes for a formula."""
    with _periodictable() as tables:
        wavelength = wavelength or NEUTRON_WAVELENGTH
        return tables.neutron_sld(compound, density=density, wavelength=wavelength)


def xray_sld(compound: Any, density: float | None, wavelength: float) -> Any:
    """The real and imaginary SLD, which are NaN at a wavelength that the tables lack."""
    with _periodictable() as tables:
        return tables.xray_sld(compound, density=density, wavelength=wavelength)


@lru_cache(maxsize=256)
def resonances(formula: str) -> tuple[Resonance, ...]:
    """The formula's nuclei that have a resonance near thermal energies."""
    return _resonances(formula)


def _resonances(formula: Any) -> tuple[Resonance, ...]:
    with _parsed(formula) as (_, compound):
        return tuple(
            Resonance(str(atom), *(atom.neutron.nsf_table or (np.empty(0), np.empty(0))))
            for atom in compound.atoms
            if atom.neutron.is_energy_dependent or atom.neutron.nsf_table is not None
        )


def one_sld_warning(
    nuclei: Iterable[Resonance], advice: str = "Keep to a narrow band, and fit sld and isld."
) -> str | None:
    """For nuclei that are computed at one wavelength only."""
    if not (names := " and ".join(dict.fromkeys(nucleus.name for nucleus in nuclei))):
        return None
    return (
        f"The neutron scattering length of {names} depends on the wavelength, but "
        f"one SLD, that for {NEUTRON_WAVELENGTH:g} Å, is used at all wavelengths. The reflectivity "
        f"can be far off, most of all below 3 Å. {advice}"
    )


def warn_of_wavelength_dependence(formula: Any) -> None:
    """For a text or a periodictable formula whose neutron SLD is about to be used."""
    if message := one_sld_warning(_resonances(formula)):
        warn(message)


def water_slds(radiation: Radiation) -> tuple[Floats, Floats]:
    """The real and imaginary SLD of H2O, and those of D2O."""
    light, heavy = (
        density * np.array(material(formula, radiation)[:2])
        for formula, density in WATER_DENSITIES.items()
    )
    return light, heavy


def hydrogen_atoms(formula: str) -> float:
    """Not counting deuterium."""
    with _parsed(formula) as (tables, compound):
        return float(compound.atoms.get(tables.H, 0) + compound.atoms.get(tables.H[1], 0))


def deuteration_gain() -> float:
    """What one hydrogen's exchange for deuterium adds to a scattering length, in fm."""
    with _periodictable() as tables:
        return float(tables.D.neutron.b_c - tables.H.neutron.b_c)


def deuterated(formula: str, share: float) -> str | None:
    """The formula with this share of its hydrogen as deuterium, or None if it has no hydrogen."""
    with _parsed(formula) as (tables, compound):
        atoms = dict(compound.atoms)
        hydrogen = atoms.pop(tables.H, 0) + atoms.pop(tables.H[1], 0)
        if not hydrogen:
            return None
        atoms[tables.H] = (1 - share) * hydrogen
        atoms[tables.D] = share * hydrogen + atoms.get(tables.D, 0)
        return "".join(
            _symbol(atom) + f"{count:.10f}".rstrip("0").rstrip(".")
            for atom, count in atoms.items()
            if count
        )


def _symbol(atom: Any) -> str:
    isotope = getattr(atom, "isotope", None)
    return (
        f"{atom.symbol}[{isotope}]"
        if isotope and atom.symbol not in ("D", "T")
        else str(atom.symbol)
    )


_MOLAR_VOLUME = 24_055.0  # cm³, of an ideal gas at 20 °C and 1 atm
_ATOMS_IN_A_GAS_MOLECULE = {
    **dict.fromkeys((1, 7, 8, 9, 17), 2),  # by atomic number: H, N, O, F and Cl
    **dict.fromkeys((2, 10, 18, 36, 54, 86), 1),  # the noble gases
}
_GASEOUS_COMPOUNDS = ("CO2", "CH4", "CD4", "NH3", "ND3", "N2O", "SF6", "N8O2")


@lru_cache(maxsize=256)
def gas_density(formula: str) -> float | None:
    """In g/cm³ at 20 °C and 1 atm, if it is a gas then. The tables hold the liquid's density."""
    with _parsed(formula) as (_, compound):
        if formula in _GASEOUS_COMPOUNDS:
            return float(compound.mass) / _MOLAR_VOLUME
        atom, *others = compound.atoms
        if others or "@" in formula or atom.number not in _ATOMS_IN_A_GAS_MOLECULE:
            return None
        return float(atom.mass * _ATOMS_IN_A_GAS_MOLECULE[atom.number] / _MOLAR_VOLUME)


class Guess(NamedTuple):
    """A density in g/cm³, and the factors on it between which the true one lies."""

    density: float
    lowest: float = 0.6  # films are often porous, and liquids pack loosely
    highest: float = 1.3


_COMMON_DENSITIES = {
    **WATER_DENSITIES,
    "SiO2": 2.2,
    "Al2O3": 3.98,
    "TiO2": 4.0,
    "Si3N4": 3.2,
}
# Å³ that a non-metal's atom roughly takes in a compound, by atomic number. The element's own
# volume is no guide: hydrogen's is that of the liquid, four times as large.
_BOUND_VOLUMES = {
    1: 6.5,
    6: 14.0,
    7: 11.0,
    8: 10.0,
    9: 12.0,
    14: 20.0,
    15: 25.0,
    16: 25.0,
    17: 28.0,
}
_HIGHEST_MOLECULAR = 1.8  # hydrogen bonds and covalent networks pack more tightly than polymers
_HIGHEST_IONIC = 2.5  # a metal's ion can be far smaller than its atom: LiF needs 2.1


def assumed_density(formula: str) -> Guess:
    """A start value: a handbook's for a few compounds, else from the volumes of the atoms."""
    if formula in _COMMON_DENSITIES:
        return Guess(_COMMON_DENSITIES[formula])
    with _parsed(formula) as (_, compound):
        bound = [atom.number in _BOUND_VOLUMES for atom in compound.atoms]
        volume = sum(
            count * AVOGADRO * _BOUND_VOLUMES[atom.number]
            if atom.number in _BOUND_VOLUMES
            else count * atom.mass / (atom.density or 1.0)
            for atom, count in compound.atoms.items()
        )
        density = float(compound.mass / volume)
    if not any(bound):  # an alloy
        return Guess(density)
    return Guess(density, highest=_HIGHEST_MOLECULAR if all(bound) else _HIGHEST_IONIC)
