"""Private: patterns of all three kinds, compiled to one lazy automaton."""
