"""Drawing a cohort from a law, together with what only the simulation knows."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from gbe.data.cohort import Cohort, Truth
from gbe.data.simulation.deletion import data_stream, delete_statuses
from gbe.data.simulation.distributions import Distribution
from gbe.data.simulation.true_ratios import LogRatios, proportional_effects
from gbe.data.validation import limits
from gbe.data.validation.covariates import Covariate
from gbe.data.validation.outcome import plain_outcome
from gbe.data.validation.tracing import check_share, recovered
from gbe.support import checks
from gbe.support.typing import Array

_POPULATION, _POPULATION_SEED = 100_000, 2**32  # a seed that no replicate will have


@dataclass(kw_only=True)
class Simulation(ABC):
    """A law gives the event time, the rate of exponential censoring, and the selection index.

    In all three, ``x[j]`` is covariate j + 1 of every subject.
    """

    n: int = 2000
    rho: float = 0.5
    copula: str = "gaussian"
    traced_share: float = 0.0  # of the deleted statuses, recovered at random

    simulated: ClassVar[bool] = True
    dimension: ClassVar[int] = 3
    has_instrument: ClassVar[bool] = False  # whether a uniform, selection-only z is drawn
    study_end: ClassVar[float] = np.inf
    entry_period: ClassVar[float] = 0.0  # subjects enter uniformly over it, and are followed that much less
    survivors_certain: ClassVar[bool] = False  # whether a censoring by the study's end is always recorded
    levels: ClassVar[dict[str, tuple[str, ...]]] = {}  # of categorical covariates, which ``x`` holds by position
    time_step: ClassVar[float] = 0.0  # times are rounded up to its multiples
    treatment: ClassVar[str | None] = None  # the covariate whose values ``evaluate`` compares, unless told another

    def __post_init__(self) -> None:
        self.n = checks.whole(self.n, "data.n", 2, limits.ROWS)
        checks.between(self.rho, "data.rho", -1, 1)
        check_share(self.traced_share)

    @abstractmethod
    def event_law(self, x: Array) -> Distribution: ...

    @abstractmethod
    def censoring_rate(self, x: Array) -> Array: ...

    @abstractmethod
    def selection_index(self, x: Array, z: Array, time: Array) -> Array: ...

    def dependence(self, x: Array, time: Array) -> float | Array:
        """The true ρ, which a law may let vary by subject."""
        return self.rho

    def draw_covariates(self, rng: np.random.Generator) -> Array:
        return rng.random((self.dimension, self.n))

    def error_times(self, event_time: Array, time: Array) -> Array:
        """Where the MISE is taken: the paper's 100 times, from the first to the last event time."""
        return np.linspace(event_time.min(), event_time.max(), 100)

    def error_profiles(self) -> pd.DataFrame:
        """Where the MISE is taken: the paper's 27 profiles, with any further covariates at 0.5."""
        grid = pd.DataFrame(itertools.product([0.25, 0.5, 0.75], repeat=3), columns=self.names[:3])
        return grid.reindex(columns=self.names, fill_value=0.5)

    @property
    def names(self) -> list[str]:
        return [f"x{j + 1}" for j in range(self.dimension)]

    def encoded(self, profiles: pd.DataFrame) -> Array:
        """As ``x``, with a last axis that times can spread over."""
        codes = {name: Covariate(name, levels).encode(profiles[name]) for name, levels in self.levels.items()}
        return profiles[self.names].assign(**codes).to_numpy(dtype=float).T[:, :, None]

    def table(self, x: Array) -> pd.DataFrame:
        X = pd.DataFrame(x.T, columns=self.names)
        return X.assign(**{name: pd.Categorical.from_codes(X[name].astype(int), v) for name, v in self.levels.items()})

    def true_survival(self, profiles: pd.DataFrame, times: Array) -> Array:
        if self.time_step:
            times = np.floor(times / self.time_step + 1e-9) * self.time_step
        return self.event_law(self.encoded(profiles)).survival(times[None, :])

    def cause_laws(self, x: Array) -> Sequence[Distribution]:
        return [self.event_law(x)]

    @cached_property
    def population(self) -> Cohort:
        """So many subjects that a true risk, which is a mean over them, is off by less than 0.002."""
        return replace(self, n=_POPULATION).load(_POPULATION_SEED)

    def evaluation_times(self) -> Array:
        """Where ``evaluate`` scores, unless told otherwise: the quartiles of follow-up, to two digits."""
        return np.unique([float(f"{time:.2g}") for time in self.population.y["time"].quantile([0.25, 0.5, 0.75])])

    def true_log_hazard_ratios(self, cause: int) -> LogRatios:
        """Of a cause, counted from 0. They exist where the hazards are proportional, with no interaction."""
        times = self.evaluation_times()

        def log_hazard(profiles: pd.DataFrame) -> Array:
            hazard = self.cause_laws(self.encoded(profiles))[cause].hazard(times[None, :])
            return np.log(np.broadcast_to(hazard, (len(profiles), len(times))))

        return proportional_effects(log_hazard, self.population.X[self.names].head(_POPULATION // 20))

    def load(self, seed: int) -> Cohort:
        rng = data_stream(seed)
        x = self.draw_covariates(rng)
        z, for_event, for_recording = rng.random((3, self.n))
        law, rate = self.event_law(x), self.censoring_rate(x)
        event_time = self._rounded(law.inverse_survival(1 - for_event))
        lost = self._rounded(rng.exponential(1 / rate))
        end = self.study_end - (self.entry_period * rng.random(self.n) if self.entry_period else 0.0)
        censoring_time = np.minimum(lost, end)
        time, event = np.minimum(event_time, censoring_time), event_time <= censoring_time
        certain = self.survivors_certain & ~event & (end <= lost)
        probability = np.where(certain, 0.0, self._event_probability(law, rate, time))
        status, doubtful = event.astype(float), ~certain
        index = self.selection_index(x[:, doubtful], z[doubtful], time[doubtful])
        rho = self.dependence(x[:, doubtful], time[doubtful])
        status[doubtful] = delete_statuses(
            event[doubtful], probability[doubtful], index, self.copula, rho, for_recording[doubtful]
        )
        status, traced = recovered(status, event, self.traced_share, seed)

        X = self.table(x)
        return Cohort(
            X=X.assign(z=z) if self.has_instrument else X,
            y=plain_outcome(time, status, certain=certain, traced=traced),
            selection_only=("z",) if self.has_instrument else (),
            full_status=event.astype(float),
            truth=Truth(self.true_survival, probability, self.error_profiles(), self.error_times(event_time, time)),
        )

    def _rounded(self, time: Array) -> Array:
        return np.ceil(time / self.time_step) * self.time_step if self.time_step else time

    def _event_probability(self, law: Distribution, rate: Array, time: Array) -> Array:
        """P(δ = 1 | T, X): the event's share of all that can happen at T."""
        if self.entry_period and not self.survivors_certain:  # the study's end is then one more way to be censored
            left = np.maximum(self.study_end - time, 1e-300)
            rate = rate + np.where(left < self.entry_period, 1 / left, 0.0)
        if not self.time_step:
            hazard = law.hazard(time)
            return np.where(time < self.study_end, hazard / (hazard + rate), 0.0)
        hazard = 1 - law.survival(time) / law.survival(time - self.time_step)
        censoring = np.where(time < self.study_end, -np.expm1(-rate * self.time_step), 1.0)
        return hazard / (hazard + (1 - hazard) * censoring)
