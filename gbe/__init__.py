"""Survival curves S(t | x) when event statuses are missing not at random."""

__version__ = "0.1.0"
