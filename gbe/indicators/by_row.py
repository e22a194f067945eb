"""What a user's model gave for the rows of a fit. With it, a saved model needs none of their code."""

from dataclasses import dataclass

import numpy as np

from gbe.support.typing import Array


def row_keys(matrix: Array) -> Array:
    """A 64-bit digest of each row, by SplitMix64. Saved models hold these, so it never changes."""
    keys = np.zeros(len(matrix), dtype=np.uint64)
    for column in np.ascontiguousarray(matrix.T + 0.0, dtype=float).view(np.uint64):  # adding 0 turns −0 into 0
        keys = (keys ^ column) + np.uint64(0x9E3779B97F4A7C15)
        keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        keys ^= keys >> np.uint64(31)
    return keys


@dataclass(frozen=True)
class ByRow:
    keys: Array  # of distinct inputs, sorted
    values: Array

    @classmethod
    def of(cls, inputs: Array, values: Array) -> "ByRow":
        keys, first = np.unique(row_keys(inputs), return_index=True)
        return cls(keys, values[first])

    def find(self, inputs: Array) -> Array | None:
        """The values of these rows, or None if any of them is new."""
        keys = row_keys(inputs)
        position = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return self.values[position] if (self.keys[position] == keys).all() else None
