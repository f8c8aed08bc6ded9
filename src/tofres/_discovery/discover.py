"""From measurements and two outer media to the layers between them."""

from collections.abc import Sequence
from numbers import Integral
from typing import Unpack

from tofres._base.display import progress_bar
from tofres._base.errors import InputError, collected, warn
from tofres._base.options import checked_seed, filled, takes
from tofres._base.unused import used
from tofres._discovery.advice import INTERRUPTED, Findings
from tofres._discovery.bounds import bounds_for
from tofres._discovery.family import Family
from tofres._discovery.ladder import Ladder, has_enough_points
from tofres._discovery.media import Medium, side
from tofres._discovery.options import SILICON, DiscoveryOptions
from tofres._discovery.ranking import ranked
from tofres._discovery.result import Discovery
from tofres._fitting.minimise import checked_effort
from tofres._fitting.options import FitOptions
from tofres._measurement.measurement import Measurement
from tofres._sample.materials import Radiation

_MOST_LAYERS = 12  # the search is seldom sure of more than seven, and each takes longer


@takes(DiscoveryOptions)
def discover(
    measurements: Measurement | Sequence[Measurement],
    fronting: Medium | Sequence[Medium] = 0.0,
    backing: Medium | Sequence[Medium] = SILICON,
    method: str | None = None,
    **options: Unpack[DiscoveryOptions],
) -> Discovery:
    """Fit none, one, two … free layers between two media, and rank those fits.

    The rank is by the Bayesian information criterion, with error bars scaled to the closest fit.
    Ctrl-C returns the candidates so far.

    Args:
        measurements: One, or several of one sample.
        fronting: The medium that the beam comes from: an SLD in 1e-6/Å², a range to fit it in
            such as "5.8..6.4", or a formula such as "Si", "D2O" or, with a density in g/cm³,
            "SiO2@2.2". A list gives one for each measurement.
        backing: The medium on the far side, likewise. By default silicon, for neutrons.
        method: The resolution's method, as in `fit`.
        {options}

    Returns:
        A fit for each number of layers, the best of them, and how far their profiles agree.

    Example:
        >>> film = tofres.Sample.from_slabs([[0, 0, 0, 0], [180, 5.0, 0, 4], [0, 2.07, 0, 3]])
        >>> measurement = tofres.simulate("hermes-mr", film, angle_deg=1.0).reduce()
        >>> found = tofres.discover(measurement, fronting=0.0, backing="Si", max_layers=2)
        >>> found.layers, len(found.candidates), round(found.best.values["layer1.sld"], 1)
        (1, 3, 5.0)
    """
    data, most = _checked_data(measurements), _checked_count(options["max_layers"])
    used("max_layers")
    checked_seed(options["seed"])
    checked_effort(options["effort"])
    family = _family(data, fronting, backing, options)
    ladder = Ladder(data, family, method, filled(FitOptions, {**options, "progress": False}))
    # Each candidate keeps its own warnings, and most concern a model that is then not chosen.
    with collected(), progress_bar("numbers of layers", most + 1, options["progress"]) as advance:
        if not has_enough_points(bare := ladder.problem(0)):
            raise InputError(
                f"{bare.points} points are too few to fit even a bare interface. Give more of the "
                "curve."
            )
        ladder.climb(most, advance)
    if ladder.interrupted:
        warn(INTERRUPTED)
    solutions, notes = ladder.solutions, _notes(family, data[0].probe)
    return Discovery(
        Findings(
            solutions,
            ranked(solutions),
            family.bounds,
            most,
            ladder.brief,
            ladder.interrupted,
            notes,
        )
    )


def _checked_data(given: Measurement | Sequence[Measurement]) -> list[Measurement]:
    data = list(given) if isinstance(given, Sequence) else [given]
    if not data or not all(isinstance(one, Measurement) and len(one) for one in data):
        raise InputError(
            "Give a Measurement with points, or a list of them, from tofres.reduce or tofres.load."
        )
    if len({one.probe for one in data}) > 1:
        raise InputError(
            "Neutrons and X-rays see different SLDs in a layer of unknown make-up. Discover the "
            "layers from each alone, and then fit both with one model."
        )
    return data


def _checked_count(most: int) -> int:
    if isinstance(most, bool) or not isinstance(most, Integral) or not 0 <= most <= _MOST_LAYERS:
        raise InputError(
            f"--max-layers (max_layers) is {most!r}. Give a whole number from 0 to {_MOST_LAYERS}. "
            "For a multilayer, write a model with a repeat."
        )
    return int(most)


def _family(
    data: list[Measurement],
    fronting: Medium | Sequence[Medium],
    backing: Medium | Sequence[Medium],
    options: DiscoveryOptions,
) -> Family:
    radiation = Radiation(data[0].probe)
    front = side("fronting", fronting, len(data), radiation)
    back = side("backing", backing, len(data), radiation)
    if front.own and back.own:
        raise InputError(
            "Both outer media differ between the data sets, but only one can be the solvent. Give "
            "one fronting or one backing for all, and only data that were measured from one side."
        )
    return Family(front, back, bounds_for(data, front.extremes + back.extremes, options))


def _notes(family: Family, probe: str) -> list[str]:
    if probe == "x-ray" and family.backing.table == {"sld": SILICON}:
        return [
            f"The backing's SLD, {SILICON}, is silicon's for neutrons, but these data are X-rays. "
            "Give the backing as a formula, such as Si."
        ]
    return []
