"""Stacks of slabs and their reflectivity. Nothing here knows the hardware."""
