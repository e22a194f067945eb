"""Cohorts, simulated or read from files, and the validation of what users bring."""
