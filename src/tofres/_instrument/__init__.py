"""The hardware: chopper, slits, detector and spectrum. Nothing here knows q."""
