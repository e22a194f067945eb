"""Adjusted risks: the cohort's risk under each value of one covariate, and how those differ."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gbe.beran.smoother import Smoother
from gbe.data.times import ROUND_OFF
from gbe.indicators.assumption import Dependence
from gbe.inference import intervals
from gbe.inference.assumptions import moved
from gbe.inference.averaging import CHANGE, CohortAverage, RisksAt, estimate_and_strata
from gbe.inference.bootstrap import bootstrap, sharing_draws
from gbe.inference.comparison import Comparison
from gbe.inference.estimands import Target
from gbe.inference.fit import FittedModel, TwoStageFit
from gbe.inference.resampling import degrees_of_freedom
from gbe.inference.statistics import Statistic
from gbe.support import checks
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

_COLUMNS = ["cause", "value", "statistic", "at", "estimate", "lower", "upper", "note"]


class Standardised:
    """Its arrays are laid out as :class:`CohortAverage` gives them. ``targets`` are named by their causes."""

    def __init__(self, model: FittedModel, comparison: Comparison, times: Array, targets: Mapping[str, Target]) -> None:
        self.rows, self.comparison, self.times, self.causes = model.rows_, comparison, times, list(targets)
        self.estimand = RisksAt(times, list(targets.values()))
        self.covariates, sample = model.covariates_, model.fits_[0].smoother.sample
        with serial_blas():
            comparison.warn_if_apart(sample)
            self.fits = [fit.with_smoothers(Smoother.unshrunk) for fit in model.fits_]
            self.estimate, self.strata = estimate_and_strata(self.fits, comparison, self.estimand)
        members = (sample.x[:, comparison.column] == comparison.values[:, None]) | (not comparison.has_groups)
        self.sizes, self.ends = members @ sample.weight, sample.risk_sets.last_time(members)

    @cached_property
    def rough(self) -> Array:
        return self._rough_of(self.fits)

    def table(self, level: float) -> pd.DataFrame:
        return self._resampled(self.fits, self.estimate, level)

    def table_at(self, rho: Dependence, level: float) -> pd.DataFrame:
        """As if it had been assumed."""
        with serial_blas():
            fits = moved(self.fits, self.rows, rho)
        return self._resampled(fits, self._corrected(self._rough_of(fits)), level)

    def estimates_under(self, probabilities: Callable[[TwoStageFit], Iterable[Array]]) -> list[pd.DataFrame]:
        """A table with no limits, for each set of event probabilities."""
        with serial_blas():
            found = [self._average(fit).under(probabilities(fit)) for fit in sharing_draws(self.fits)]
        estimates = self._corrected(np.mean(found, axis=0))
        return [self._frame({"estimate": each}, _estimates)[_COLUMNS[:5]] for each in estimates]

    def _average(self, fit: TwoStageFit) -> CohortAverage:
        return CohortAverage(fit, self.strata, self.estimand, CHANGE)

    def _rough_of(self, fits: Sequence[TwoStageFit]) -> Array:
        with serial_blas():
            return np.mean([self._average(fit).as_fitted() for fit in sharing_draws(fits)], axis=0)

    def _resampled(self, fits: Sequence[TwoStageFit], estimate: Array, level: float) -> pd.DataFrame:
        critical = intervals.critical_value(checks.between(level, "level", 0, 1), degrees_of_freedom(self.rows))
        draws: list[Array] = []
        with serial_blas():
            centre = bootstrap(fits, self.rows, lambda fit: self._average(fit).of_draws, draws.append)
        centre, drawn = self._corrected(centre), self._corrected(np.concatenate(draws))
        sizes = self.sizes[:, None, None, None]
        lower, upper = intervals.limits(estimate, centre, drawn.var(axis=0, ddof=1), sizes, critical)
        arrays = {"estimate": estimate, "lower": lower, "upper": upper, "centre": centre, "draws": drawn}
        return self._frame(arrays, partial(_with_limits, critical))

    def _corrected(self, values: Array) -> Array:
        """From a coarse average to the fine one, by a shift of the odds, which keeps a risk between 0 and 1."""
        up, down = values * self.estimate * (1 - self.rough), (1 - values) * (1 - self.estimate) * self.rough
        return np.where(up + down > 0, up / np.maximum(up + down, 1e-300), values)

    def _frame(self, arrays: dict[str, Array], statistics: Callable[..., Iterator[tuple[str, Any]]]) -> pd.DataFrame:
        records, labels = [], self.comparison.labels
        prefixes = ["", "unadjusted_"] if self.comparison.has_groups else [""]
        for (k, cause), (kind, prefix) in itertools.product(enumerate(self.causes), enumerate(prefixes)):
            for j, time in enumerate(self.times):
                risk, lost = ({key: a[..., kind, :, k, j, m] for key, a in arrays.items()} for m in (0, 1))
                found = statistics(time, risk, {key: time * share for key, share in lost.items()})
                past = time * (1 - ROUND_OFF) > self.ends
                for name, numbers in found:
                    first = len(labels) - len(numbers[0])  # the reference is compared with nothing
                    for v, row in enumerate(zip(*numbers, strict=True), start=first):
                        note = "past follow-up" if past[v] or (first and past[0]) else ""
                        shown = [np.nan] * 3 if note else row
                        note = note or "no events" * bool(np.isnan(row).any())
                        records.append((cause, labels[v], prefix + name, time, *shown, note))
        return pd.DataFrame(records, columns=_COLUMNS)


def _estimates(time: float, risks: dict[str, Array], times_lost: dict[str, Array]) -> Iterator[tuple[str, Any]]:
    """As :func:`_with_limits`, with each estimate in place of its limits."""
    risk, lost = risks["estimate"], times_lost["estimate"]
    ratio = risk[1:] / (risk[0] or np.nan)
    found = {"risk": risk, "difference": risk[1:] - risk[0], "ratio": ratio, "time_lost": lost}
    for name, values in (found | {"time_lost_difference": lost[1:] - lost[0]}).items():
        yield name, (values,) * 3


def _with_limits(
    critical: float, time: float, risks: dict[str, Array], times_lost: dict[str, Array]
) -> Iterator[tuple[str, Any]]:
    """Names, each with its estimates, lower limits and upper limits."""
    risk, lost = Statistic(name="risk", at=time, **risks), Statistic(name="time_lost", at=time, **times_lost)
    yield "risk", (risk.estimate, risk.lower, risk.upper)
    yield "difference", np.clip(risk.difference(critical), -1, 1)
    yield "ratio", risk.ratio(critical)
    yield "time_lost", (lost.estimate, lost.lower, lost.upper)
    yield "time_lost_difference", lost.difference(critical)
