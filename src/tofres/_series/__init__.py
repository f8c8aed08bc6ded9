"""Many runs or curves, each by itself: kinetics and temperature series."""
