"""What goes to disk: saved models, cached fits and tables. Nothing is pickled."""
