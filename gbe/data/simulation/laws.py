"""Laws that are harder than the paper's, whose weak covariate effects flatter wide bandwidths."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from gbe.data.cohort import Cohort, Truth
from gbe.data.simulation.base import Simulation
from gbe.data.simulation.deletion import centred_index, data_stream
from gbe.data.simulation.distributions import Distribution, LogNormal, Weibull, WithCure
from gbe.data.validation.outcome import plain_outcome
from gbe.support import checks
from gbe.support.typing import Array


@dataclass(kw_only=True)
class Strong(Simulation):
    """Proportional hazards that vary 90-fold. The laws below each change a part of it."""

    missing: float = 0.5

    def event_law(self, x: Array) -> Distribution:
        return Weibull(1.5, np.exp(2.5 * (x[0] - 0.5) - 2 * (x[1] - 0.5)))

    def censoring_rate(self, x: Array) -> Array:
        return 0.3 + 0.3 * x[2]

    def selection_index(self, x: Array, z: Array, time: Array) -> Array:
        return centred_index(x[0] - 0.5 * x[1] - np.tanh(time), self.missing)

    def error_times(self, event_time: Array, time: Array) -> Array:
        """Up to the 95th percentile of follow-up, since the last event time may be far out or infinite."""
        return np.linspace(0, np.quantile(time, 0.95), 101)[1:]


class RhoChangesSign(Strong):
    """On Fisher's z scale, ρ runs from 1 below ``rho`` to 1 above it along x1. About 0, that is −0.76 to 0.76."""

    def dependence(self, x: Array, time: Array) -> Array:
        return np.tanh(np.arctanh(self.rho) + 2 * (x[0] - 0.5))


class RhoFades(Strong):
    """On Fisher's z scale, ρ starts at twice ``rho``, and halves in about the median time of follow-up."""

    def dependence(self, x: Array, time: Array) -> Array:
        return np.tanh(2 * np.arctanh(self.rho) * np.exp(-1.4 * time))


class NonMonotone(Strong):
    """A wave in x1 and a U in x2."""

    def event_law(self, x: Array) -> Distribution:
        return Weibull(1.3, np.exp(np.sin(2 * np.pi * x[0]) + 6 * (x[1] - 0.5) ** 2 - 0.5))


class Interaction(Strong):
    """A chequerboard in x1 and x2: neither has an effect by itself."""

    def event_law(self, x: Array) -> Distribution:
        return Weibull(1.5, np.exp(1.2 * np.sin(2 * np.pi * x[0]) * np.sin(2 * np.pi * x[1])))


class Crossing(Strong):
    """Early risk at low x1, late risk at high x1."""

    def event_law(self, x: Array) -> Distribution:
        return Weibull(0.6 * 6 ** x[0], np.exp(x[1] - 0.5))


class Correlated(Strong):
    """Ten covariates, neighbours correlated at 0.6, of which three scale a log-normal time."""

    dimension = 10

    def draw_covariates(self, rng: np.random.Generator) -> Array:
        lag = np.abs(np.subtract.outer(np.arange(self.dimension), np.arange(self.dimension)))
        return ndtr(np.linalg.cholesky(0.6**lag) @ rng.standard_normal((self.dimension, self.n)))

    def event_law(self, x: Array) -> Distribution:
        return LogNormal(1.5 * x[0] - 2 * x[1] ** 2 + 0.8 * x[2] - 0.6, 0.7)


class Cured(Strong):
    """From 8% to 62% never have the event."""

    def event_law(self, x: Array) -> Distribution:
        return WithCure(Weibull(1.8, np.exp(1.5 * x[1])), expit(3 * x[0] - 2.5))


class StudyEnd(Strong):
    """About half the cohort is censored on the study's last day."""

    study_end = 0.55


class Coarse(Strong):
    """Twelve visits: every time is rounded up to the next one."""

    study_end = 3.0
    time_step = 0.25


@dataclass(kw_only=True)
class LostAlive:
    """30% are lost alive before anyone is recorded as censored, so that no ρ describes their statuses."""

    n: int = 2000
    missing: float = 0.0  # the share of the other statuses that is deleted too

    simulated: ClassVar[bool] = True

    def load(self, seed: int) -> Cohort:
        rng, n = data_stream(seed), checks.whole(self.n, "data.n", 2)
        death, end, leaving = rng.exponential(30, n), rng.uniform(18, 25, n), rng.uniform(12, 17, n)
        lost = (rng.random(n) < 0.3) & (leaving < death)
        time, died = np.where(lost, leaving, np.minimum(death, end)), (death < end) & ~lost
        status = np.where(lost | (rng.random(n) < self.missing), np.nan, died)
        # The hazards of the study's end, and of leaving.
        censoring = np.select([time > 18, (time > 12) & (time < 17)], [1 / (25 - time), 0.3 / (5 - 0.3 * (time - 12))])
        X, times = pd.DataFrame(index=range(n)), np.linspace(0, 24, 101)[1:]
        truth = Truth(lambda _, t: np.exp(-t / 30)[None], 1 / (1 + 30 * censoring), X[:1], times)
        return Cohort(X, plain_outcome(time, status), full_status=1.0 * died, truth=truth)
