"""What tofres adds to an ORSO file, shared by its writer and its reader. See docs/formats.md."""

from dataclasses import fields

from tofres._measurement.points import Counts
from tofres._sample.spin_states import Devices

FORMAT_VERSIONS = (1, 2)  # 2 is for sums of cells, a detector with depth, and leakage
HEADER_KEY = "tofres"
RECIPE_COLUMNS = ("setting", "first_channel", "channels_merged")
CELL_COLUMN = "cell_group"
STITCH_COLUMNS = ("stitched_part", "stitched_scale_error")
LEAKAGE_COLUMNS = Devices._fields
COUNT_COLUMNS = tuple(f"counts_{column.name}" for column in fields(Counts))
