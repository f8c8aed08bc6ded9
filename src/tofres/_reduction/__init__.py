"""From runs to a measurement."""
