"""What tofres adds to an ORSO file, shared by its writer and its reader. See docs/formats.md."""

from dataclasses import fields

from tofres._measurement.points import Counts

FORMAT_VERSION = 1
HEADER_KEY = "tofres"
RECIPE_COLUMNS = ("setting", "first_channel", "channels_merged")
COUNT_COLUMNS = tuple(f"counts_{column.name}" for column in fields(Counts))
