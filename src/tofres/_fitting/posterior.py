"""A Markov chain over a fit's parameters: its intervals, its checks and its file."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tofres._base.display import Summary, finite, literal, new_figure, with_error
from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.spelling import printable
from tofres._base.types import Floats
from tofres._formats import hdf

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_TIMES_NEEDED = 50  # autocorrelation times in the chain, as emcee advises
_WORST_R_HAT = 1.05


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A Markov chain over a fit's parameters, from `FitResult.sample_posterior`.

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
    _resume: dict[str, Any] = field(default_factory=dict)  # the problem's mark and the random state

    @cached_property
    def autocorrelation_steps(self) -> Floats:
        """For each parameter, the steps between independent samples."""
        from emcee.autocorr import integrated_time

        if len(self.chain) < 20:
            return np.full(len(self.names), np.inf)
        with np.errstate(all="ignore"):  # a walker that never moved
            times = integrated_time(self.chain[len(self.chain) // 5 :], tol=0)
        return np.asarray(np.where(np.isfinite(times), np.maximum(times, 1), np.inf))

    @cached_property
    def _settled(self) -> Floats:
        burn = min(
            max(len(self.chain) / 5, 5 * self.autocorrelation_steps.max()), len(self.chain) / 2
        )
        return self.chain[int(burn) :]

    @property
    def samples(self) -> Floats:
        """The chain without its burn-in, a row for each sample."""
        return self._settled.reshape(-1, len(self.names))

    @cached_property
    def r_hat(self) -> Floats:
        """The split R̂ over walkers, near 1 when they agree with each other and over time."""
        half = len(self._settled) // 2
        if half < 2:
            return np.full(len(self.names), np.inf)
        parts = np.concatenate([self._settled[:half], self._settled[half : 2 * half]], axis=1)
        within = np.maximum(parts.var(axis=0, ddof=1).mean(axis=0), 1e-300)
        return np.asarray(np.sqrt(1 - 1 / half + parts.mean(axis=0).var(axis=0, ddof=1) / within))

    @property
    def converged(self) -> bool:
        """Whether the chain is 50 autocorrelation times long, with every R̂ below 1.05."""
        enough = len(self.chain) >= _TIMES_NEEDED * self.autocorrelation_steps.max()
        return bool(enough and self.r_hat.max() < _WORST_R_HAT)

    def intervals(self, probability: float = 0.6827) -> dict[str, tuple[float, float, float]]:
        """The central credible intervals.

        Args:
            probability: The share of the samples inside each. By default that of one sigma.

        Returns:
            Each parameter's (low, median, high), by name.
        """
        if not 0 < probability < 1:
            raise InputError(f"The probability is {probability:g}. Give one between 0 and 1.")
        levels = np.quantile(
            self.samples, [(1 - probability) / 2, 0.5, (1 + probability) / 2], axis=0
        )
        return {
            name: tuple(column) for name, column in zip(self.names, levels.T.tolist(), strict=True)
        }

    def plot(self) -> "Figure":
        """Draw the corner plot.

        Returns:
            A new figure.
        """
        import corner

        side = max(1.9 * len(self.names) + 0.8, 4.0)
        figure = new_figure(side, side, arranged=False)
        samples = self.samples[:: max(len(self.samples) // 50_000, 1)]
        labels = [literal(name).replace(".", ".\n", 1) for name in self.names]
        corner.corner(
            samples,
            labels=labels,
            fig=figure,
            quantiles=[0.16, 0.5, 0.84],
            quiet=True,
            max_n_ticks=3,
            labelpad=0.08,
            plot_datapoints=False,
        )
        figure.subplots_adjust(left=1.25 / side, bottom=1.25 / side)
        return figure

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
            return cls(tuple(about["names"]), chain, weights, False, dict(about["resume"]))

    def to_dict(self) -> dict[str, Any]:
        """Return the intervals and the checks of convergence as plain data for JSON."""
        narrow, wide = self.intervals(), self.intervals(0.95)
        parameters = {
            name: {
                "median": narrow[name][1],
                "interval_68": narrow[name][::2],
                "interval_95": wide[name][::2],
                "autocorrelation_steps": finite(self.autocorrelation_steps[n]),
                "r_hat": finite(self.r_hat[n]),
            }
            for n, name in enumerate(self.names)
        }
        steps, walkers, _ = self.chain.shape
        state = {"converged": self.converged, "interrupted": self.interrupted}
        return {"steps": steps, "walkers": walkers, **state, "parameters": parameters}

    @printable
    def __repr__(self) -> str:
        return f"<Posterior: {posterior_summary(self).title}>"

    def _repr_html_(self) -> str:
        return posterior_summary(self).html()


def sampler_state(posterior: Posterior) -> dict[str, Any]:
    return posterior._resume  # noqa: SLF001 - the one way in for the rest of tofres


def posterior_summary(posterior: Posterior) -> Summary:
    steps, walkers, _ = posterior.chain.shape
    needed = _TIMES_NEEDED * posterior.autocorrelation_steps.max()
    state = "converged"
    if not posterior.converged:
        state = f"NOT converged (needs {needed:.0f} steps and R̂ < {_WORST_R_HAT})"
    wide = posterior.intervals(0.95)
    rows = [
        (
            name,
            with_error(median, (high - low) / 2),
            f"{wide[name][0]:.6g} to {wide[name][2]:.6g}",
            f"{posterior.autocorrelation_steps[n]:.0f}",
            f"{posterior.r_hat[n]:.3f}",
        )
        for n, (name, (low, median, high)) in enumerate(posterior.intervals().items())
    ]
    return Summary(
        f"{steps} steps of {walkers} walkers, {'interrupted, ' * posterior.interrupted}{state}",
        rows,
        ("parameter", "median ± half of 68 %", "95 % interval", "τ (steps)", "R̂"),
    )
