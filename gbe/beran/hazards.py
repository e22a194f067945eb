"""What stage 2 yields. Curves, and all that is read off them, derive from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbe.data.times import ROUND_OFF
from gbe.support.typing import Array


@dataclass(frozen=True)
class Hazards:
    """The chance of failing of each cause at each time, given survival up to it."""

    times: Array
    increments: Array  # profiles × times × causes

    @cached_property
    def survival(self) -> Array:
        """Of all causes together: profiles × times."""
        factors = 1 - self.increments[..., 0]
        for cause in range(1, self.increments.shape[-1]):
            factors -= self.increments[..., cause]
        return np.cumprod(np.maximum(factors, 0, out=factors), axis=1, out=factors)


def step_values(jump_times: Array, values: Array, times: Array, initial: float = 1.0) -> Array:
    """A right-continuous step function at ``times``."""
    position = np.searchsorted(jump_times, times * (1 + ROUND_OFF), side="right") - 1
    return np.where(position < 0, initial, values[..., position])
