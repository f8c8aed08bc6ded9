"""From raw counts to a reflectivity whose points keep their kernels and their counts."""
