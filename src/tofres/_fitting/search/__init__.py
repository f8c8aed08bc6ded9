"""The global search: thousands of cheap descents, of which the best are polished exactly."""
