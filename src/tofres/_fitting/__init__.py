"""A model against its measurements: the likelihood, its minimum and its posterior."""
