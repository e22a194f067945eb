"""Laws with several causes of failure, some of which go unrecorded."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbe.data.cohort import Cohort, Truth
from gbe.data.simulation.base import Simulation
from gbe.data.simulation.deletion import data_stream, delete_statuses
from gbe.data.simulation.distributions import Distribution
from gbe.data.validation.outcome import outcome
from gbe.data.validation.tracing import draw_traced
from gbe.support.typing import Array

_NODES = 48  # of the quadrature of an incidence, which is then exact to about 1e-9 for Weibull hazards


@dataclass(frozen=True)
class Entrants:
    """Subjects before any cause is lost. ``cause`` counts from 0, and is −1 for a censoring."""

    x: Array
    start: Array
    time: Array
    cause: Array


@dataclass(kw_only=True)
class CompetingCauses(Simulation):
    """A law gives each cause's hazard, as the distribution that it would have alone. Survivors are certain.

    The copula joins "the cause is the first" to "the cause is recorded", among those who failed.
    """

    @property
    @abstractmethod
    def cause_names(self) -> list[str]: ...

    @abstractmethod
    def cause_laws(self, x: Array) -> Sequence[Distribution]: ...

    def event_law(self, x: Array) -> Distribution:
        return self.cause_laws(x)[0]

    def censoring_times(self, x: Array, rng: np.random.Generator) -> Array:
        return rng.exponential(1 / self.censoring_rate(x))

    def entry_times(self, rng: np.random.Generator) -> Array:
        """Of n subjects. Those who fail earlier are never seen."""
        return np.zeros(self.n)

    def true_survival(self, profiles: pd.DataFrame, times: Array) -> Array:
        return np.prod([law.survival(times) for law in self.cause_laws(self.encoded(profiles))], axis=0)

    def true_incidence(self, profiles: pd.DataFrame, times: Array, cause: int) -> Array:
        """∫ S(u) λₖ(u) du, over u = t·v³, which smooths the start."""
        laws, total = self.cause_laws(self.encoded(profiles)), np.zeros((len(profiles), len(times)))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        for v, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            alive = np.prod([law.survival(times * v**3) for law in laws], axis=0)
            total += weight * 3 * v**2 * times * alive * laws[cause].hazard(times * v**3)
        return total

    def load(self, seed: int) -> Cohort:
        rng = data_stream(seed)
        subjects = self._entrants(rng)
        died, time = subjects.cause >= 0, subjects.time
        hazards = np.array([law.hazard(time) for law in self.cause_laws(subjects.x)])
        probability = np.where(died, hazards[0] / hazards.sum(axis=0), 0.0)
        auxiliary, probability, shift = self.draw_auxiliary(subjects, probability, seed)
        lost = np.zeros(self.n, dtype=bool)
        if died.any():
            lost[died] = self.lose_causes(subjects, probability, shift, rng.random(int(died.sum())))
        if (traced := draw_traced(lost, self.traced_share, seed)) is not None:
            lost &= ~traced
        names = self.cause_names
        truth = Truth(
            self.true_survival, probability, self.error_profiles(), self.error_times(time, time), self.true_incidence
        )
        return Cohort(
            X=self.table(subjects.x).assign(**auxiliary),
            auxiliary=tuple(auxiliary),
            y=outcome_of(subjects, names, lost, traced),
            full_outcome=outcome_of(subjects, names),
            truth=truth,
            treatment=self.treatment,
        )

    def draw_auxiliary(
        self, subjects: Entrants, probability: Array, seed: int
    ) -> tuple[dict[str, Array], Array, Array]:
        """Auxiliary variables, the first cause's probability given them, and their term of the selection index."""
        return {}, probability, np.zeros(self.n)

    def lose_causes(self, subjects: Entrants, probability: Array, shift: Array, uniform: Array) -> Array:
        """Whether each failure's cause goes unrecorded. ``uniform`` has one draw for each failure."""
        died = subjects.cause >= 0
        index = self.selection_index(subjects.x[:, died], uniform, subjects.time[died]) + shift[died]
        is_first = subjects.cause[died] == 0
        rho = self.dependence(subjects.x[:, died], subjects.time[died])
        return np.isnan(delete_statuses(is_first, probability[died], index, self.copula, rho, uniform))

    def _entrants(self, rng: np.random.Generator) -> Entrants:
        """The first n who live to enter."""
        batches: list[tuple[Array, ...]] = []
        while sum(len(batch[1]) for batch in batches) < self.n:
            x = self.draw_covariates(rng)
            deaths = np.array([law.inverse_survival(1 - rng.random(self.n)) for law in self.cause_laws(x)])
            end = self.study_end - self.entry_period * rng.random(self.n)
            censoring = np.minimum(self.censoring_times(x, rng), end)
            start, time = self.entry_times(rng), np.minimum(deaths.min(axis=0), censoring)
            cause = np.where(time < censoring, deaths.argmin(axis=0), -1)
            batches.append(tuple(values[..., time > start] for values in (x, start, time, cause)))
        return Entrants(*(np.concatenate(parts, axis=-1)[..., : self.n] for parts in zip(*batches, strict=True)))


def outcome_of(
    subjects: Entrants, names: list[str], lost: Array | bool = False, traced: Array | None = None
) -> pd.DataFrame:
    died, start = subjects.cause >= 0, subjects.start if subjects.start.any() else None
    codes = np.where(died & np.logical_not(lost), np.array(names, dtype=object)[subjects.cause], "")
    return outcome(subjects.time, codes, causes=names, ended=died, start=start, traced=traced)
