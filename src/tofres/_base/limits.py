"""Sizes beyond which input is refused, before anything large is allocated."""

TEXT_BYTES = 200_000_000
TOML_BYTES = 5_000_000
UPLOAD_BYTES = 500_000_000  # dropped on the app's page at once
ARRAY_VALUES = 100_000_000  # in one HDF5 data set, or one scan point of a detector
CHANNELS = 100_000  # also the points of a curve
PIXELS = 10_000  # across the beam
LAYERS = 20_000  # with repeats written out
DISKS = 16
WINDOWS = 64  # on one disk
SPECTRUM_POINTS = 20_000
PULSE_PATHS = 2_000  # ways through the windows and frames of one chopper
