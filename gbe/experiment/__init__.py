"""Jobs and sweeps. Only this package imports Hydra."""
