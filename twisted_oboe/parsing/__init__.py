"""Private: one parse from start to end, with no reactor."""
