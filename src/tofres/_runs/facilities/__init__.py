"""One module for each facility. `tofres._runs.readers` finds them here."""
