"""Private: all that knows URLs, agents and responses."""
