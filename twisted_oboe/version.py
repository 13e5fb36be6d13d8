"""The version, beneath all that shows it."""

__version__ = "0.3.0"
