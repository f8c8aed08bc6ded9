"""H_B, from a single-disk measurement or an ordinary direct beam."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import optimize

from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.types import Floats
from tofres._fitting.diagnosis import covariance
from tofres._instrument.channels import channel_table, flat
from tofres._instrument.spectrum import Spectrum
from tofres._reduction.unfolding import unfold
from tofres.calibrate._result import Calibration
from tofres.calibrate._runs import Exposure, Instruments, exposures, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def spectrum(
    run: PathLike, instrument: Instruments = None, *, form: Literal["table", "maxwellian"] = "table"
) -> Calibration:
    """The spectrum times the detector's efficiency, with the chopper's transmission undone.

    Args:
        run: The file of a direct beam or of a single-disk run.
        instrument: Its instrument, unless the file describes its own.
        form: A table is scaled to a peak of 1. A Maxwellian is as the instrument file defines it.

    Returns:
        A result whose instrument holds the spectrum. A Maxwellian also has the values
        "maxwellian_angstrom" and "efficiency_angstrom".

    Example:
        >>> tofres.simulate("hermes-mr", np.ones_like, 1.0).save("unused.txt", "beam.txt")
        >>> found = tofres.calibrate.spectrum("beam.txt", "hermes-mr", form="maxwellian")
        >>> round(found.values["maxwellian_angstrom"], 1)
        5.0
    """
    if form not in ("table", "maxwellian"):
        raise InputError(f"The spectrum's form is 'table' or 'maxwellian', not '{form}'.")
    taken, *others = exposures(run, instrument)
    if others:
        raise InputError("The spectrum comes from one run. Give only one.")
    found = unfold(taken.instrument, taken.counts, np.zeros(len(taken.counts)), keep=False)
    wavelength = found.spectrum.knots()
    level = found.spectrum(wavelength) / found.spectrum(wavelength).max()
    error = np.asarray(found.relative_error)
    result = found.spectrum.replace(intensity=[float(f"{x:.6g}") for x in level])
    values: dict[str, float] = {}
    errors: dict[str, float] = {}
    chi2, known = found.chi2_per_point, wavelength[error < 0.1]
    if len(known) < 2:
        raise InputError(f"{taken.name} holds too few counts to give the spectrum to 10 %.")
    notes = [f"The table is known to 10 % or better from {known[0]:.3g} to {known[-1]:.3g} Å."]
    if form == "maxwellian":
        result, values, errors, chi2 = _maxwellian(
            taken, (wavelength[0], wavelength[-1]), wavelength[np.argmax(level)]
        )
        notes = (
            [f"A Maxwellian fits poorly (χ²/N = {chi2:.3g}); prefer the table."] if chi2 > 3 else []
        )

    def draw(axes: "Axes") -> None:
        band = level * np.exp(np.minimum(error, 5) * [[-1], [1]])
        axes.fill_between(wavelength, *band, alpha=0.3, lw=0)
        axes.plot(wavelength, level, label=f"from the {label([taken])} counts, ± 1σ")
        if form == "maxwellian":
            axes.plot(
                wavelength, result(wavelength) / result(wavelength).max(), "--", label="Maxwellian"
            )
        axes.set(yscale="log", ylim=(1e-5, 2), xlabel="wavelength (Å)", ylabel="H$_B$ / its peak")

    return Calibration(
        values, errors, taken.instrument.replace(spectrum=result), chi2, tuple(notes), draw
    )


def _maxwellian(
    run: Exposure, span: tuple[float, float], peak: float
) -> tuple[Spectrum, dict[str, float], dict[str, float], float]:
    table = channel_table(flat(run.instrument, *span))
    lit = table.flux > 0
    counts = run.counts[lit]

    def shape(logs: Floats) -> Spectrum:
        scale, efficiency = np.exp(logs).tolist()
        return Spectrum(
            maxwellian_angstrom=scale, efficiency_angstrom=efficiency, range_angstrom=span
        )

    def misfit(logs: Floats) -> Floats:
        expected = (table.average(shape(logs)(table.marginal.wavelength)) * table.flux)[lit]
        expected = expected * counts.sum() / expected.sum()
        return np.asarray(2 * (np.sqrt(counts + 3 / 8) - np.sqrt(expected + 3 / 8)))  # Anscombe's

    fitted = optimize.least_squares(
        misfit,
        np.log([min(max(1.5 * peak, 0.2), 40.0), 2.0]),
        bounds=np.log([[0.1, 0.05], [50.0, 900.0]]),
    )
    chi2 = 2 * float(fitted.cost) / max(len(counts) - 3, 1)
    sigmas = np.exp(fitted.x) * np.sqrt(np.diag(covariance(fitted.jac)) * max(chi2, 1))
    names = "maxwellian_angstrom", "efficiency_angstrom"
    values, errors = (dict(zip(names, x.tolist(), strict=True)) for x in (np.exp(fitted.x), sigmas))
    return shape(fitted.x), values, errors, chi2
