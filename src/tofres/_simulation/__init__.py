"""Counts from random rays, and the experiment of the paper made of them."""
