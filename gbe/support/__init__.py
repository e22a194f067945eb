"""Small tools that know nothing of survival curves."""
