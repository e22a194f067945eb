"""Adjusted risks: the cohort's risk under each value of one covariate, and how those differ."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.times import ROUND_OFF
from gbe.inference import intervals
from gbe.inference.assumptions import at_each_rho, rhos_to_try
from gbe.inference.averaging import CHANGE, ESTIMATE, CohortAverage, RisksAt, unshrunk
from gbe.inference.bootstrap import bootstrap, sharing_draws
from gbe.inference.comparison import Comparison
from gbe.inference.estimands import Target
from gbe.inference.fit import FittedModel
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
        self.average = partial(CohortAverage, comparison=comparison, estimand=RisksAt(times, list(targets.values())))
        sample = model.fits_[0].smoother.sample
        with serial_blas():
            comparison.warn_if_apart(sample)
            self.fits = [fit.with_smoothers(unshrunk) for fit in model.fits_]
            self.estimate = np.mean([self.average(fit, fineness=ESTIMATE)() for fit in self.fits], axis=0)
        members = (sample.x[:, comparison.column] == comparison.values[:, None]) | (not comparison.has_groups)
        self.sizes, self.ends = members @ sample.weight, sample.risk_sets.last_time(members)

    def table(self, level: float) -> pd.DataFrame:
        critical = intervals.critical_value(checks.between(level, "level", 0, 1), degrees_of_freedom(self.rows))
        draws: list[Array] = []
        with serial_blas():
            centre = bootstrap(self.fits, self.rows, partial(self.average, fineness=CHANGE), draws.append)
            rough = np.mean([self.average(fit, fineness=CHANGE)() for fit in sharing_draws(self.fits)], axis=0)
        centre, drawn = self._corrected(centre, rough), self._corrected(np.array(draws), rough)
        sizes = self.sizes[:, None, None, None]
        lower, upper = intervals.limits(self.estimate, centre, drawn.var(axis=0, ddof=1), sizes, critical)
        arrays = {"estimate": self.estimate, "lower": lower, "upper": upper, "centre": centre, "draws": drawn}
        return self._frame(arrays, critical)

    def over_rho(self, rhos: Sequence[float] | None) -> pd.DataFrame:
        values, _ = rhos_to_try(self.fits, rhos)
        moved, rough = [], []
        with serial_blas():
            for fit in self.fits:
                average = self.average(fit, fineness=CHANGE)
                moved.append([average(fit.refit(each)) for each in at_each_rho(fit, self.rows, values)])
                rough.append(average())
        tables = []
        for rho, estimate in zip(values, self._corrected(np.mean(moved, axis=0), np.mean(rough, axis=0)), strict=True):
            arrays = dict.fromkeys(("estimate", "lower", "upper", "centre"), estimate)
            tables.append(self._frame(arrays | {"draws": np.array([estimate] * 2)}, 0.0).assign(rho=rho))
        return pd.concat(tables, ignore_index=True)[[*_COLUMNS[:4], "rho", "estimate"]]

    def _corrected(self, values: Array, rough: Array) -> Array:
        """From a coarse average to the fine one, by a shift of the odds, which keeps a risk between 0 and 1."""
        up, down = values * self.estimate * (1 - rough), (1 - values) * (1 - self.estimate) * rough
        return np.where(up + down > 0, up / np.maximum(up + down, 1e-300), values)

    def _frame(self, arrays: dict[str, Array], critical: float) -> pd.DataFrame:
        records, labels = [], self.comparison.labels
        prefixes = ["", "unadjusted_"] if self.comparison.has_groups else [""]
        for (k, cause), (kind, prefix) in itertools.product(enumerate(self.causes), enumerate(prefixes)):
            for j, time in enumerate(self.times):
                risk, lost = ({key: a[..., kind, :, k, j, m] for key, a in arrays.items()} for m in (0, 1))
                found = _statistics(
                    Statistic(name="risk", at=time, **risk),
                    Statistic(name="time_lost", at=time, **{key: time * share for key, share in lost.items()}),
                    critical,
                )
                past = time * (1 - ROUND_OFF) > self.ends
                for name, numbers in found:
                    first = len(labels) - len(numbers[0])  # the reference is compared with nothing
                    for v, row in enumerate(zip(*numbers, strict=True), start=first):
                        note = "past follow-up" if past[v] or (first and past[0]) else ""
                        shown = [np.nan] * 3 if note else row
                        note = note or "no events" * bool(np.isnan(row).any())
                        records.append((cause, labels[v], prefix + name, time, *shown, note))
        return pd.DataFrame(records, columns=_COLUMNS)


def _statistics(risk: Statistic, lost: Statistic, critical: float) -> Iterator[tuple[str, Any]]:
    """Names, each with its estimates, lower limits and upper limits."""
    yield "risk", (risk.estimate, risk.lower, risk.upper)
    yield "difference", np.clip(_difference(risk, critical), -1, 1)
    with np.errstate(over="ignore"):
        ratio = np.exp(_difference(risk.logarithm(), critical))
    yield "ratio", np.where(risk.estimate[0] > 0, ratio, np.nan)
    yield "time_lost", (lost.estimate, lost.lower, lost.upper)
    yield "time_lost_difference", _difference(lost, critical)


def _difference(statistic: Statistic, critical: float) -> tuple[Array, Array, Array]:
    with np.errstate(invalid="ignore"):  # the logarithm of a risk of 0
        gap = statistic.estimate[1:] - statistic.estimate[0]
        limits = statistic.lower, statistic.upper
        low, high = intervals.difference_limits(statistic.draws, statistic.centre, *limits, critical)
    return gap, np.minimum(low, gap), np.maximum(high, gap)
