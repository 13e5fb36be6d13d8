"""Private: engine events become calls of listeners, and their results become edits."""
