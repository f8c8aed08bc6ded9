"""What a new worker process does before it is given fits or forecasts."""

from tofres._fitting import solution  # noqa: F401 - loading it is the point
from tofres._resolution.resolution import Resolution
from tofres._sample.sample import Sample


def warm_up() -> None:
    """Load the libraries and the machine code."""
    Resolution.gaussian(0.1, 0.0).smear(Sample.from_slabs([[0.0] * 4] * 2))
