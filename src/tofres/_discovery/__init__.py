"""Finding how many layers a sample has, and what they are, from its two outer media alone."""
