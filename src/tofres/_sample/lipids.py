"""Common lipids, as a head (with the glycerol and the carbonyls) and a pair of hydrocarbon tails.

The formulas are those of the ions, without a counter-ion. The volumes, and the references for
them, are as compiled in refnx 0.1.68:

    N  Nagle and Tristram-Nagle, Biochim. Biophys. Acta 1469 (2000) 159
    C  Chiu et al., Biophys. J. 77 (1999) 2462
    G  Greenwood et al., Chem. Phys. Lipids 143 (2006) 1
    P  Pabst et al., Biophys. J. 93 (2007) 513
    S  Petrache et al., Biophys. J. 86 (2004) 1574

Deuteration is taken to leave a volume as it is.
"""

from typing import NamedTuple

from tofres._base.errors import InputError, suggest


class Group(NamedTuple):
    formula: str
    volume: float  # Å³
    exchangeable: int = 0  # hydrogens on O or N


class Molecule(NamedTuple):
    head: Group
    tails: Group
    state: str  # to which the tails' volume belongs


_PC = Group("C10H18NO8P", 319)  # N
_PC_D13 = _PC._replace(formula="C10H5D13NO8P")
_PG = Group("C8H12O10P", 257, 2)  # P
_PE = Group("C7H12NO8P", 252, 3)  # N
_PS = Group("C8H11NO10P", 244, 3)  # S


def _dimyristoyl(formula: str) -> tuple[Group, str]:
    return Group(formula, 782), "fluid, at 30 °C"  # N


def _dipalmitoyl(formula: str) -> tuple[Group, str]:
    return Group(formula, 825), "a gel, at 20 °C"  # N


def _palmitoyl_oleoyl(formula: str) -> tuple[Group, str]:
    return Group(formula, 944), "fluid, at room temperature"  # C


LIPIDS = {
    "DMPC": Molecule(_PC, *_dimyristoyl("C26H54")),
    "d54-DMPC": Molecule(_PC, *_dimyristoyl("C26D54")),
    "d67-DMPC": Molecule(_PC_D13, *_dimyristoyl("C26D54")),
    "DMPG": Molecule(_PG, *_dimyristoyl("C26H54")),
    "d54-DMPG": Molecule(_PG, *_dimyristoyl("C26D54")),
    "DPPC": Molecule(_PC, *_dipalmitoyl("C30H62")),
    "d62-DPPC": Molecule(_PC, *_dipalmitoyl("C30D62")),
    "d75-DPPC": Molecule(_PC_D13, *_dipalmitoyl("C30D62")),
    "DPPG": Molecule(_PG, *_dipalmitoyl("C30H62")),
    "d62-DPPG": Molecule(_PG, *_dipalmitoyl("C30D62")),
    "POPC": Molecule(_PC, *_palmitoyl_oleoyl("C32H64")),
    "d31-POPC": Molecule(_PC, *_palmitoyl_oleoyl("C32H33D31")),
    "d77-POPC": Molecule(_PC_D13, *_palmitoyl_oleoyl("C32D64")),
    "POPE": Molecule(_PE, *_palmitoyl_oleoyl("C32H64")),
    "d31-POPE": Molecule(_PE, *_palmitoyl_oleoyl("C32H33D31")),
    "POPG": Molecule(_PG, *_palmitoyl_oleoyl("C32H64")),
    "d31-POPG": Molecule(_PG, *_palmitoyl_oleoyl("C32H33D31")),
    "POPS": Molecule(_PS, *_palmitoyl_oleoyl("C32H64")),
    "d31-POPS": Molecule(_PS, *_palmitoyl_oleoyl("C32H33D31")),
    "DOPC": Molecule(_PC, Group("C34H66", 975), "fluid, at room temperature"),  # G
}


def lipid_named(name: str) -> Molecule:
    """In any letter case. "h-DMPC" is the plain one."""
    wanted = name.strip().lower().removeprefix("h-")
    for known, molecule in LIPIDS.items():
        if known.lower() == wanted:
            return molecule
    raise InputError(
        f"'{name[:60]}' is not in the table of lipids. {suggest(name, LIPIDS)} Or give the "
        "formulas and volumes of its head and tails."
    )
