"""Private: a source's chunks become UTF-8 values for an engine."""
