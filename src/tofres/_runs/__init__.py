"""Raw counts as every facility delivers them, and the readers of their files."""
