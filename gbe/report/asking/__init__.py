"""Asking a fitted model all that a run reports."""
