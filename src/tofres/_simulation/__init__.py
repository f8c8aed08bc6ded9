"""Counts from random rays."""
