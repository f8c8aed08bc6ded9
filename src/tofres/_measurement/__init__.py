"""A reflectivity whose points keep their kernels and their counts, and its own file."""
