"""Reduced curves in files of any kind, read as measurements or written for other programs."""
