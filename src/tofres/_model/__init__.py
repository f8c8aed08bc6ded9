"""Layer models with free, tied and shared parameters."""
