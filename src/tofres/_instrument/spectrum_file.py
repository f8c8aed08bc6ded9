"""Text files of a spectrum: wavelength and intensity."""

import re

import numpy as np

from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._formats.table import read_table

_NAMES = {
    "wavelength": r"(wavelength|lambda|λ|wl|l)(angstroms?|ang|a|å|nm)?",
    "intensity": r"intensity|flux|counts|hb|h|i|spectrum",
}


def read_spectrum(path: PathLike) -> dict[str, list[float]]:
    """The keys of a [spectrum] table. Wavelengths are in Å unless their heading says nm."""
    table = read_table(path)
    if table.values.shape[1] < 2:
        raise InputError(f"{path} has one column. A spectrum needs wavelength and intensity.")
    roles, names = table.columns(_NAMES)
    first = roles.get("wavelength", int(roles.get("intensity") == 0))
    values = table.values[:, [first, roles.get("intensity", int(first == 0))]]
    if (bad := np.flatnonzero(~(np.isfinite(values) & (values >= 0)).all(axis=1))).size:
        raise InputError(
            f"{path}, line {table.lines[bad[0]]}: a value is negative, infinite or missing."
            " Mend it."
        )
    wavelength, intensity = values[np.argsort(values[:, 0])].T
    if names and re.search(r"(?<![a-z])nm\b", names[first]):
        wavelength = wavelength * 10
    return {"wavelength_angstrom": wavelength.tolist(), "intensity": intensity.tolist()}
