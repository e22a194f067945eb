"""Seeding a user's scikit-learn object."""

from typing import Any

from sklearn.base import clone


def seeded_clone(estimator: Any, seed: int) -> Any:
    """An unfitted copy, in which every ``random_state`` that was left at None is ``seed``."""
    copy = clone(estimator, safe=False)
    if not hasattr(copy, "set_params"):
        return copy
    unseeded = [key for key, value in copy.get_params().items() if key.endswith("random_state") and value is None]
    return copy.set_params(**dict.fromkeys(unseeded, seed))
