"""Stage 2: from times, event probabilities and covariates to curves. NumPy and Numba only."""
