"""Adjusted risks: the cohort's risk under each value of one covariate, and how those differ."""

import copy
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from gbe.beran.smoother import Smoother
from gbe.data.times import ROUND_OFF
from gbe.inference import intervals
from gbe.inference.averaging import CohortAverage
from gbe.inference.comparison import Comparison
from gbe.inference.estimands import Target
from gbe.inference.fit import Fitted
from gbe.inference.intervals import Estimates, Reference
from gbe.inference.variance import Covariances, covariances
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

# In the order of a table's rows, each with the first value that it has: the reference is compared with nothing.
_STATISTICS = {"risk": 0, "difference": 1, "ratio": 1, "time_lost": 0, "time_lost_difference": 1}


class Standardised:
    """A question, as ``over_rho`` takes it. ``targets`` are named by their causes. With no ``level``, no limits."""

    def __init__(
        self, model: Fitted, comparison: Comparison, times: Array, targets: Mapping[str, Target], level: float | None
    ) -> None:
        self.comparison, self.times, self.causes, self.level = comparison, times, list(targets), level
        self.reference, sample = Reference.of(model.rows_), model.fits_[0].smoother.sample
        self.z = np.nan if level is None else self.reference.critical_value(level)
        self.average = CohortAverage(comparison, times, list(targets.values()))
        self.alive_at = next(iter(targets.values())).alive_at
        with serial_blas():
            comparison.warn_if_apart(sample)
            self.models = [model.with_fits(lambda fit: fit.with_smoothers(Smoother.unshrunk))]
        members = (sample.x[:, comparison.column] == comparison.values[:, None]) | (not comparison.has_groups)
        self.ends, self.prefixes = sample.risk_sets.last_time(members), ["", "unadjusted_"][: 1 + comparison.has_groups]
        own = model.fits_[0].by_column(comparison.column if comparison.has_groups else None).smoother
        self.sizes = own.effective_size(comparison.values[:, None], self.alive_at)

    def table(self, models: Sequence[Fitted] | None = None) -> pd.DataFrame:
        (model,) = models or self.models
        if self.level is None:
            with serial_blas():
                return self._names().assign(estimate=self._compared(self.average.estimate(model)))
        with serial_blas():
            estimate, derivative = self.average.with_derivative(model)
        found = self._with_limits(model, estimate, covariances(model, estimate, derivative, self.average.estimate))
        numbers = {name: self._rows(found, name) for name in ("estimate", "lower", "upper", "std_error", "p_value")}
        table, past = self._names().assign(**numbers), self._past_follow_up()
        no_events = np.isnan(numbers["std_error"])  # of a ratio with none on one side
        table.insert(7, "note", np.select([past, no_events], ["past follow-up", "no events"], ""))
        table.loc[past, list(numbers)] = np.nan
        return table

    def without_limits(self) -> "Standardised":
        plain = copy.copy(self)
        plain.level = None
        return plain

    def sketches(self, models: Iterable[Sequence[Fitted]]) -> Array:
        sketch = self.average.sketcher(self.models[0].fits_[0])
        return np.array([self._compared(np.mean([sketch(fit) for fit in model.fits_], axis=0)) for (model,) in models])

    def _with_limits(self, model: Fitted, estimate: Array, errors: Covariances) -> list[Estimates]:
        level = self.level or 0.0
        arrays, sizes = (
            np.array([estimate, errors.variance, errors.shift, errors.with_first]),
            self.sizes[:, None, None],
        )
        (risk, variance, shift, covariance), of_time = np.split(arrays, 2, axis=-1)
        error = intervals.proportion_error(risk, variance, sizes)
        risks = intervals.Proportions(risk, error, shift, sizes).over_time(self.z, self.times).paired(covariance)
        (lost, variance, shift, covariance), rows = of_time, model.rows_
        spans = np.array([rows.time_at_risk(time, self.alive_at) for time in self.times])
        times_lost = intervals.time_lost(lost, variance, shift, spans, sizes, self.z).paired(covariance)
        compared = risks.differences(self.reference, level, 1.0), risks.ratios(self.reference, level)
        return [risks, *compared, times_lost, times_lost.differences(self.reference, level)]

    def _compared(self, estimate: Array) -> Array:
        risk, lost = np.split(estimate, 2, axis=-1)
        ratio = risk[1:] / np.where(risk[0] > 0, risk[0], np.nan)
        values = _in_row_order([risk, risk[1:] - risk[0], ratio, lost, lost[1:] - lost[0]])
        return np.where(self._past_follow_up(), np.nan, values)

    def _past_follow_up(self) -> Array:
        past = (self.times * (1 - ROUND_OFF) > self.ends[:, None])[:, None].repeat(
            len(self.causes) * len(self.prefixes), 1
        )
        return _in_row_order([past[1:] | past[0] if first else past for first in _STATISTICS.values()])

    def _rows(self, found: Sequence[Estimates], name: str) -> Array:
        columns = [getattr(each, name) for each in found]
        return _in_row_order(
            [each.estimate * np.nan if own is None else own for each, own in zip(found, columns, strict=True)]
        )

    def _names(self) -> pd.DataFrame:
        records = [
            (cause, label, prefix + name, time)
            for cause in self.causes
            for prefix in self.prefixes
            for time in self.times
            for name, first in _STATISTICS.items()
            for label in self.comparison.labels[first:]
        ]
        return pd.DataFrame(records, columns=["cause", "value", "statistic", "at"])


def _in_row_order(statistics: Sequence[Array]) -> Array:
    """Each is values × causes, adjusted and not × times."""
    return np.moveaxis(np.concatenate(statistics), 0, -1).ravel()
