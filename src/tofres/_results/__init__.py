"""`fit` and `compare`, and what they return to the user."""
