"""The spread of q in each channel, and the smearing of a reflectivity through it."""
