"""Fitting models to measurements, and saying how far to trust the result."""
