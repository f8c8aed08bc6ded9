"""The syntax of files: text tables, HDF5 and ORSO. What they hold is for later layers."""
