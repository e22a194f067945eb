"""Drawing a cohort from a law, together with what only the simulation knows."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from gbe.data import limits
from gbe.data.cohort import Cohort, Truth
from gbe.data.deletion import data_stream, delete_statuses
from gbe.data.distributions import Distribution
from gbe.data.outcome import outcome
from gbe.support import checks
from gbe.support.typing import Array


@dataclass(kw_only=True)
class Simulation(ABC):
    """A law gives the event time, the rate of exponential censoring, and the selection index.

    In all three, ``x[j]`` is covariate j + 1 of every subject.
    """

    n: int = 2000
    rho: float = 0.5
    copula: str = "gaussian"

    simulated: ClassVar[bool] = True
    dimension: ClassVar[int] = 3
    has_instrument: ClassVar[bool] = False  # whether a uniform, selection-only z is drawn
    study_end: ClassVar[float] = np.inf
    time_step: ClassVar[float] = 0.0  # times are rounded up to its multiples

    def __post_init__(self) -> None:
        self.n = checks.whole(self.n, "data.n", 2, limits.ROWS)
        checks.between(self.rho, "data.rho", -1, 1)

    @abstractmethod
    def event_law(self, x: Array) -> Distribution: ...

    @abstractmethod
    def censoring_rate(self, x: Array) -> Array: ...

    @abstractmethod
    def selection_index(self, x: Array, z: Array, time: Array) -> Array: ...

    def draw_covariates(self, rng: np.random.Generator) -> Array:
        return rng.random((self.dimension, self.n))

    def error_times(self, event_time: Array, time: Array) -> Array:
        """Where the MISE is taken: the paper's 100 times, from the first to the last event time."""
        return np.linspace(event_time.min(), event_time.max(), 100)

    @property
    def names(self) -> list[str]:
        return [f"x{j + 1}" for j in range(self.dimension)]

    def true_survival(self, profiles: pd.DataFrame, times: Array) -> Array:
        x = profiles[self.names].to_numpy(dtype=float).T[:, :, None]
        if self.time_step:
            times = np.floor(times / self.time_step + 1e-9) * self.time_step
        return self.event_law(x).survival(times[None, :])

    def load(self, seed: int) -> Cohort:
        rng = data_stream(seed)
        x = self.draw_covariates(rng)
        z, for_event, for_recording = rng.random((3, self.n))
        law, rate = self.event_law(x), self.censoring_rate(x)
        event_time = self._rounded(law.inverse_survival(1 - for_event))
        censoring_time = np.minimum(self._rounded(rng.exponential(1 / rate)), self.study_end)
        time, event = np.minimum(event_time, censoring_time), event_time <= censoring_time
        probability = self._event_probability(law, rate, time)
        index = self.selection_index(x, z, time)
        status = delete_statuses(event, probability, index, self.copula, self.rho, for_recording)

        X = pd.DataFrame(x.T, columns=self.names)
        grid = pd.DataFrame(itertools.product([0.25, 0.5, 0.75], repeat=3), columns=self.names[:3])
        profiles = grid.reindex(columns=self.names, fill_value=0.5)
        return Cohort(
            X=X.assign(z=z) if self.has_instrument else X,
            y=outcome(time, status),
            selection_only=("z",) if self.has_instrument else (),
            full_status=event.astype(float),
            truth=Truth(self.true_survival, probability, profiles, self.error_times(event_time, time)),
        )

    def _rounded(self, time: Array) -> Array:
        return np.ceil(time / self.time_step) * self.time_step if self.time_step else time

    def _event_probability(self, law: Distribution, rate: Array, time: Array) -> Array:
        """P(δ = 1 | T, X): the event's share of all that can happen at T."""
        if not self.time_step:
            hazard = law.hazard(time)
            return np.where(time < self.study_end, hazard / (hazard + rate), 0.0)
        hazard = 1 - law.survival(time) / law.survival(time - self.time_step)
        censoring = np.where(time < self.study_end, -np.expm1(-rate * self.time_step), 1.0)
        return hazard / (hazard + (1 - hazard) * censoring)
