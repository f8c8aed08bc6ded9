"""What a model may change in its measurement's kernels."""

from typing import NamedTuple


class Shifts(NamedTuple):
    offset_deg: float = 0.0  # added to the grazing angle
    waviness_deg: float = 0.0
    q_offset: float = 0.0  # added to q, in 1/Å
    width: float = 1.0  # multiplies the widths that a file states


OFFSET, WAVINESS, Q_OFFSET, WIDTH = range(4)
