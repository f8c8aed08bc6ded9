"""Arrays whose rows have named fields, which compiled loops read as `panel["low"]`."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tofres._base.types import Floats

Record: TypeAlias = Any  # one row, and a view of it: writing to a field changes the array
Records: TypeAlias = NDArray[Any]


def record_type(**fields: Any) -> np.dtype[np.void]:
    """A row's type. A field is `float`, `int` or `bool`, or `(float, n)` for n numbers."""
    return np.dtype(list(fields.items()), align=True)


INTERVAL = record_type(low=float, high=float)


def as_intervals(rows: Floats) -> Records:
    """Rows of (low, high) as an array of `INTERVAL`."""
    return np.ascontiguousarray(rows).view(INTERVAL).reshape(len(rows))
