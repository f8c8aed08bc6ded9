"""Plots, pages and the figures of the paper."""
