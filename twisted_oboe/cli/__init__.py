"""Private: the `oboe` command."""

from .command import main

__all__ = ["main"]
