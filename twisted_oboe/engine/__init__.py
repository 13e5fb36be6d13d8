"""Private: the contract of an engine, and the two that fulfil it."""
