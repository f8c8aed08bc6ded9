"""A Markov chain over a fit's parameters: its intervals, its checks and its file."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tofres._base.display import Summary, finite, with_error
from tofres._base.errors import InputError, warn
from tofres._base.files import PathLike
from tofres._base.spelling import printable
from tofres._base.types import Floats, Ints
from tofres._fitting.corner_plot import corner_figure
from tofres._fitting.modes import ONE_SIGMA, Modes, Visits, central, spanning
from tofres._formats import hdf

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_TIMES_NEEDED = 50  # autocorrelation times in the chain, as emcee advises
_WORST_R_HAT = 1.05
_SPANS = "spans separate modes"


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A Markov chain over a fit's parameters, from `FitResult.sample_posterior`.

    The chain has a mode for each minimum that was known when it began. Mode 0 is that of the fit
    that began it, mode 1 that of its first rival, and so on.

    Attributes:
        names: The free parameters.
        chain: Their values in the model's units, shaped (steps, walkers, parameters).
        log_probability: Up to a constant, shaped (steps, walkers).
        interrupted: Whether Ctrl-C or SIGTERM cut the sampling short.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> model = model.updated({"film.roughness": 5, "measurement.scale": 1})
        >>> result = tofres.fit(tofres.simulate("hermes-mr", model, 1.0).reduce(), model)
        >>> posterior = result.sample_posterior(walkers=16, progress=False)
        >>> posterior.names, posterior.converged
        (('film.thickness', 'film.sld'), True)
        >>> low, median, high = posterior.intervals(0.95)["film.sld"]
        >>> round(median, 1)
        4.0
        >>> posterior.save("chain.h5")
    """

    names: tuple[str, ...]
    chain: Floats
    log_probability: Floats
    interrupted: bool = False
    _resume: dict[str, Any] = field(default_factory=dict)  # the mark, random state and modes

    @cached_property
    def _modes(self) -> Modes | None:
        table = self._resume.get("modes")
        return None if table is None else Modes.from_dict(table, len(self.names))

    @cached_property
    def _located(self) -> tuple[Ints, list[Floats]]:
        """Each walker's mode at each step, and the series that must settle.

        Quick jumps would hide a slow drift within the modes. The standard places show it.
        """
        if self._modes is None:
            return np.broadcast_to(np.int64(0), self.chain.shape[:2]), [self.chain]
        modes, places = np.empty(self.chain.shape[:2], dtype=np.int64), np.empty(self.chain.shape)
        for walker in range(self.chain.shape[1]):  # one at a time, to spare memory
            modes[:, walker], places[:, walker] = self._modes.locate(self.chain[:, walker])
        return modes, [self.chain, places]

    @cached_property
    def autocorrelation_steps(self) -> Floats:
        """For each parameter, the steps between independent samples."""
        return np.asarray(np.max([_autocorrelation(one) for one in self._located[1]], axis=0))

    @cached_property
    def _burn(self) -> int:
        steps = len(self.chain)
        return int(min(max(steps / 5, 5 * self.autocorrelation_steps.max()), steps / 2))

    @cached_property
    def _visits(self) -> Visits:
        return Visits(self._located[0][self._burn :], len(self._modes) if self._modes else 1)

    @property
    def samples(self) -> Floats:
        """The chain without its burn-in, a row for each sample."""
        return self.chain[self._burn :].reshape(-1, len(self.names))

    @property
    def sample_modes(self) -> Ints:
        """The mode that each row of `samples` belongs to."""
        return self._visits.modes.flatten()

    @property
    def mode_weights(self) -> list[tuple[float, float]]:
        """Each mode's share of the probability, and the Monte Carlo error of that share."""
        return list(zip(self._visits.weights.tolist(), self._visits.errors.tolist(), strict=True))

    @cached_property
    def r_hat(self) -> Floats:
        """The split R̂ over walkers, near 1 when they agree with each other and over time."""
        return np.asarray(np.max([_r_hat(one[self._burn :]) for one in self._located[1]], axis=0))

    @property
    def converged(self) -> bool:
        """Whether the chain is 50 autocorrelation times long, with every R̂ below 1.05.

        The walkers must also have jumped often between all modes with 1 % of the weight or more.
        """
        enough = len(self.chain) >= _TIMES_NEEDED * self.autocorrelation_steps.max()
        return bool(enough and self.r_hat.max() < _WORST_R_HAT and self._visits.mixed)

    def intervals(
        self, probability: float = ONE_SIGMA, *, mode: int | None = None
    ) -> dict[str, tuple[float, float, float]]:
        """The central credible intervals, with a warning if any spans separate modes.

        Args:
            probability: The share of the samples inside each. By default that of one sigma.
            mode: Use only the samples of this mode. By default all are used.

        Returns:
            Each parameter's (low, median, high), by name.
        """
        if mode is None and (names := self.spanning_modes(probability)):
            warn(
                f"The interval {_SPANS} for {', '.join(names)}, and may hold values that the data "
                "rule out. See mode_weights, and give mode= for the intervals within one."
            )
        return _intervals(self, probability, mode)

    def spanning_modes(self, probability: float = ONE_SIGMA) -> tuple[str, ...]:
        """Find the parameters whose interval reaches across the gap between two modes.

        Args:
            probability: As for `intervals`.

        Returns:
            Their names.
        """
        found = spanning(self.samples, self._visits, _checked(probability))
        return tuple(self.names[n] for n in found)

    def plot(self) -> "Figure":
        """Draw the corner plot, with a colour for each mode that has 1 % of the weight or more.

        Returns:
            A new figure.
        """
        return corner_figure(self.names, samples_by_mode(self), len(self.samples))

    def save(self, path: PathLike) -> None:
        """Write the chain.

        Args:
            path: The HDF5 file.
        """
        import h5py

        with hdf.created(path) as stream, h5py.File(stream, "w") as file:
            file.attrs["tofres_chain_version"] = FORMAT_VERSION
            file["chain"], file["log_probability"] = self.chain, self.log_probability
            file["about"] = json.dumps({"names": self.names, "resume": self._resume})

    @classmethod
    def load(cls, path: PathLike) -> "Posterior":
        """Read a chain that `save` or a sampling run wrote.

        Args:
            path: The HDF5 file.

        Returns:
            The chain.
        """
        with hdf.opened(path) as file:
            version = file.attrs.get("tofres_chain_version")
            if version is None:
                raise InputError(f"{path} is not a chain of tofres. Choose another name.")
            if version != FORMAT_VERSION:
                raise InputError(
                    f"{path} is a chain of version {version}; this tofres reads {FORMAT_VERSION}."
                    " Upgrade tofres."
                )
            hdf.check_contents(path, file)
            about = json.loads(file["about"][()])
            chain, weights = (
                np.array(file[key], dtype=float) for key in ("chain", "log_probability")
            )
            if chain.shape != (*weights.shape, len(about["names"])) or not chain.size:
                raise ValueError("its arrays do not match")
            posterior = cls(tuple(about["names"]), chain, weights, False, dict(about["resume"]))
            modes_of(posterior)  # so that damage is reported with the file's name
            return posterior

    def to_dict(self) -> dict[str, Any]:
        """Return the intervals, the modes and the checks of convergence as plain data for JSON."""
        narrow, wide = self.spanning_modes(), self.spanning_modes(0.95)
        parameters = {
            name: {
                **entry,
                "interval_68_spans_modes": name in narrow,
                "interval_95_spans_modes": name in wide,
                "autocorrelation_steps": finite(self.autocorrelation_steps[n]),
                "r_hat": finite(self.r_hat[n]),
            }
            for n, (name, entry) in enumerate(_entries(self, None).items())
        }
        steps, walkers, _ = self.chain.shape
        state = {"converged": self.converged, "interrupted": self.interrupted}
        table = {"steps": steps, "walkers": walkers, **state, "parameters": parameters}
        if self._modes is None:
            return table
        modes = [
            {
                "weight": weight,
                "weight_error": error,
                "minimum": dict(zip(self.names, self._modes.minima[mode].tolist(), strict=True)),
                "parameters": _entries(self, mode) if weight else None,
            }
            for mode, (weight, error) in enumerate(self.mode_weights)
        ]
        return table | {"jumps": self._visits.jumps, "modes": modes}

    @printable
    def __repr__(self) -> str:
        return f"<Posterior: {posterior_summary(self).title}>"

    def _repr_html_(self) -> str:
        return posterior_summary(self).html()


def sampler_state(posterior: Posterior) -> dict[str, Any]:
    return posterior._resume  # noqa: SLF001 - the one way in for the rest of tofres


def modes_of(posterior: Posterior) -> Modes | None:
    """None for a chain around a single minimum."""
    return posterior._modes  # noqa: SLF001 - as above


def _visits_of(posterior: Posterior) -> Visits:
    return posterior._visits  # noqa: SLF001 - as above


def samples_by_mode(posterior: Posterior) -> dict[int, Floats]:
    """For the modes whose weight is not negligible."""
    modes = posterior.sample_modes
    return {mode: posterior.samples[modes == mode] for mode in _visits_of(posterior).holding()}


def _autocorrelation(series: Floats) -> Floats:
    from emcee.autocorr import integrated_time

    if len(series) < 20:
        return np.full(series.shape[2], np.inf)
    with np.errstate(all="ignore"):  # a walker that never moved
        times = integrated_time(series[len(series) // 5 :], tol=0)
    return np.asarray(np.where(np.isfinite(times), np.maximum(times, 1), np.inf))


def _r_hat(series: Floats) -> Floats:
    half = len(series) // 2
    if half < 2:
        return np.full(series.shape[2], np.inf)
    parts = np.concatenate([series[:half], series[half : 2 * half]], axis=1)
    within = np.maximum(parts.var(axis=0, ddof=1).mean(axis=0), 1e-300)
    return np.asarray(np.sqrt(1 - 1 / half + parts.mean(axis=0).var(axis=0, ddof=1) / within))


def _checked(probability: float) -> float:
    if not 0 < probability < 1:
        raise InputError(f"The probability is {probability:g}. Give one between 0 and 1.")
    return probability


def _intervals(
    posterior: Posterior, probability: float, mode: int | None
) -> dict[str, tuple[float, float, float]]:
    samples = posterior.samples
    if mode is not None:
        visited = [n for n, (weight, _) in enumerate(posterior.mode_weights) if weight]
        if mode not in visited:
            raise InputError(
                f"The chain has no samples in mode {mode!r}. Give {' or '.join(map(str, visited))}."
            )
        samples = samples[posterior.sample_modes == mode]
    levels = central(samples, _checked(probability)).T.tolist()
    return {name: tuple(column) for name, column in zip(posterior.names, levels, strict=True)}


def _entries(posterior: Posterior, mode: int | None) -> dict[str, dict[str, Any]]:
    wide = _intervals(posterior, 0.95, mode)
    return {
        name: {"median": median, "interval_68": (low, high), "interval_95": wide[name][::2]}
        for name, (low, median, high) in _intervals(posterior, ONE_SIGMA, mode).items()
    }


def _cells(posterior: Posterior, mode: int | None) -> dict[str, tuple[str, str]]:
    """Each parameter's two intervals as text."""
    wide = _intervals(posterior, 0.95, mode)
    return {
        name: (with_error(median, (high - low) / 2), f"{wide[name][0]:.6g} to {wide[name][2]:.6g}")
        for name, (low, median, high) in _intervals(posterior, ONE_SIGMA, mode).items()
    }


def _state(posterior: Posterior) -> str:
    if posterior.converged:
        return "converged"
    needed = _TIMES_NEEDED * posterior.autocorrelation_steps.max()
    needs = f"needs {needed:.0f} steps and R̂ < {_WORST_R_HAT}"
    if not (visits := _visits_of(posterior)).mixed:
        needs += f"; {visits.jumps} jumps between modes are too few to trust their weights"
    return f"NOT converged ({needs})"


def posterior_summary(posterior: Posterior) -> Summary:
    """A parameter with an interval that spans modes has a row for each of them below its own."""
    steps, walkers, _ = posterior.chain.shape
    held = _visits_of(posterior).holding()
    within = {mode: _cells(posterior, mode) for mode in held if len(held) > 1}
    narrow, wide = posterior.spanning_modes(), posterior.spanning_modes(0.95)
    rows = []
    for n, (name, cells) in enumerate(_cells(posterior, None).items()):
        checks = f"{posterior.autocorrelation_steps[n]:.0f}", f"{posterior.r_hat[n]:.3f}"
        first, second = cells
        rows.append(
            (name, _SPANS if name in narrow else first, _SPANS if name in wide else second, *checks)
        )
        if name in narrow + wide:
            rows += [(f"… in mode {mode}", *own[name], "", "") for mode, own in within.items()]
    if modes_of(posterior):
        rows += [
            (f"weight of mode {mode}", f"{weight:.3f} ± {error:.3f}", "", "", "")
            for mode, (weight, error) in enumerate(posterior.mode_weights)
        ]
    spread = f" in {len(held)} modes" * (len(held) > 1)
    state = "interrupted, " * posterior.interrupted + _state(posterior)
    return Summary(
        f"{steps} steps of {walkers} walkers{spread}, {state}",
        rows,
        ("parameter", "median ± half of 68 %", "95 % interval", "τ (steps)", "R̂"),
    )
