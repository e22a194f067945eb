"""A manuscript's tables."""
