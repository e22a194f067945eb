"""The findings, and the methods paragraph."""
