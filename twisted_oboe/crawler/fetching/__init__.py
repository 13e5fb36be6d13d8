"""Private: one attempt at one page, and what follows from it."""
