"""The exact resolution inside other programs: `tofres.adapters.refnx` and `.refl1d`."""

__all__: list[str] = []
