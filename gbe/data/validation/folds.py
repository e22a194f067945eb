"""Random parts of a cohort, to hold out from a fit."""

from dataclasses import replace

import numpy as np

from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.support.typing import Array

_MOST_DRAWN = 10**9 - 1  # numpy's limit


def split(rows: Rows, shares: Array, rng: np.random.Generator, setting: str) -> Array:
    """Each part's weight in each row: parts × rows. A cluster stays whole.

    The subjects of one row may go to several parts. Were identical subjects held out together, the rest would hold
    the opposite statuses, and mislead.
    """
    if rows.cluster is None:
        noun, unit = "subjects", np.arange(len(rows.time))
        counts = np.ceil(rows.subjects).clip(1, _MOST_DRAWN // len(unit)).astype(int)
    else:
        noun, unit = "clusters", np.unique(rows.cluster, return_inverse=True)[1]
        counts = np.ones(unit.max() + 1, dtype=int)
    sizes = np.diff(np.round(np.cumsum([0, *shares]) * counts.sum())).astype(int)
    if not sizes.all():
        raise InputError(f"{counts.sum()} {noun} are too few to be split as {setting} asks. Choose another value.")
    left, parts = counts.copy(), []
    for size in sizes:
        parts.append(rng.multivariate_hypergeometric(left, size))
        left -= parts[-1]
    return (np.array(parts) / counts)[:, unit] * rows.weight


def part_of(rows: Rows, weight: Array) -> Rows:
    """The rows that have any of this weight."""
    return replace(rows, weight=weight).take(weight > 0)
