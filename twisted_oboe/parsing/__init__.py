"""Private: from bytes to matches, without I/O."""
