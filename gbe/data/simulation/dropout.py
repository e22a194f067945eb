"""A registry in which subjects are lost to follow-up, and the treated who are lost go on to do worse."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gbe.data.cohort import Cohort
from gbe.data.simulation.competing import Entrants, outcome_of
from gbe.data.simulation.deletion import data_stream
from gbe.data.simulation.registry import Registry
from gbe.errors import InputError
from gbe.support import checks
from gbe.support.typing import Array

_STEPS = 60  # of the true curves' recursion, which is then right to about 1e-4


@dataclass(kw_only=True)
class Dropout(Registry):
    """After loss, each cause's hazard is ``after_loss`` times as high in the treated, and unchanged in the controls.

    ``loss_rate`` is yearly, at age 66 and stage I; it rises with both. Everyone else is followed to the study's end.
    """

    causes: int = 2
    after_loss: float = 3.0
    loss_rate: float = 0.04

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.between(self.after_loss, "data.after_loss", 0, np.inf)
        checks.between(self.loss_rate, "data.loss_rate", 0, np.inf)
        if self.delayed_entry:
            raise InputError("This law has no delayed entry. Use data=registry for that.")

    def censoring_rate(self, x: Array) -> Array:
        return self.loss_rate * np.exp(0.02 * (x[0] - 66) + 0.25 * x[2])

    def _ratio(self, x: Array) -> Array:
        return np.where(x[3] == 1, self.after_loss, 1.0)

    def _follow(self, rng: np.random.Generator) -> tuple[Entrants, Array, Array]:
        """The subjects with nobody lost, when each would be lost, and their planned end."""
        x = self.draw_covariates(rng)
        leaving, planned = (
            rng.exponential(1 / self.censoring_rate(x)),
            self.study_end - self.entry_period * rng.random(self.n),
        )
        deaths = []
        for law in self.cause_laws(x):
            needed, at_loss = rng.exponential(size=self.n), -np.log(np.maximum(law.survival(leaving), 1e-300))
            hazard = np.where(needed > at_loss, at_loss + (needed - at_loss) / self._ratio(x), needed)
            deaths.append(law.inverse_survival(np.exp(-hazard)))
        time = np.minimum(np.min(deaths, axis=0), planned)
        return Entrants(x, 0 * time, time, np.where(time < planned, np.argmin(deaths, axis=0), -1)), leaving, planned

    def _entrants(self, rng: np.random.Generator) -> Entrants:
        whole, leaving, _ = self._follow(rng)
        return replace(
            whole, time=np.minimum(whole.time, leaving), cause=np.where(leaving < whole.time, -1, whole.cause)
        )

    def load(self, seed: int) -> Cohort:
        cohort, (whole, leaving, planned) = super().load(seed), self._follow(data_stream(seed))
        lost = leaving < whole.time
        y = cohort.y.assign(lost=lost, planned_end=np.where(lost, planned, np.nan))
        return replace(cohort, y=y, full_outcome=outcome_of(whole, self.cause_names))

    def true_survival(self, profiles: pd.DataFrame, times: Array) -> Array:
        return 1 - self._risks(profiles, times).sum(axis=0)

    def true_incidence(self, profiles: pd.DataFrame, times: Array, cause: int) -> Array:
        return self._risks(profiles, times)[cause]

    def _risks(self, profiles: pd.DataFrame, times: Array) -> Array:
        """Causes × profiles × times. In each short step, those who are lost leave half-way through its hazard."""
        x = self.encoded(profiles)
        laws, ratio, rate = self.cause_laws(x), self._ratio(x)[:, 0], self.censoring_rate(x)[:, 0]
        grid = np.union1d(np.linspace(0, 1, _STEPS + 1) ** 2 * np.max(times, initial=0), times)
        followed, lost, risks = np.ones(len(rate)), np.zeros(len(rate)), np.zeros((len(laws), len(rate), len(times)))
        before, so_far = np.zeros((2, len(laws), len(rate)))
        for width, end in zip(np.diff(grid), grid[1:], strict=True):
            now = np.array([-np.log(np.maximum(law.survival(np.array([[end]]))[:, 0], 1e-300)) for law in laws])
            rises, alive = now - before, followed + lost
            step, leaving = rises.sum(axis=0), -np.expm1(-rate * width)
            lost = lost * np.exp(-ratio * step) + followed * leaving * np.exp(-(1 + ratio) * step / 2)
            followed = followed * (1 - leaving) * np.exp(-step)
            before, so_far = now, so_far + (alive - followed - lost) * rises / (step + 1e-300)
            risks[..., times == end] = so_far[..., None]
        return risks
