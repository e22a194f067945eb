"""What is estimated: functions of the hazards, evaluated alike on the fit and inside each draw."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from gbe.beran.hazards import Hazards, step_values
from gbe.support.typing import Array

Estimand = Callable[[Hazards], Array]  # profiles × values


def evaluate(estimand: Estimand, blocks: Iterable[Hazards]) -> Array:
    return np.concatenate([estimand(hazards) for hazards in blocks])


@dataclass(frozen=True)
class SurvivalAt:
    times: Array

    def __call__(self, hazards: Hazards) -> Array:
        return step_values(hazards.times, hazards.survival, self.times)
