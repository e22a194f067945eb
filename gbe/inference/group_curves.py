"""The curves of the groups that a study compares: each group's own, and those adjusted for the other covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.beran.stretches import knots
from gbe.data.validation.design import ONE_CLUSTER, cluster_notes
from gbe.data.validation.rows import Rows
from gbe.data.validation.times import ROUND_OFF
from gbe.inference import intervals
from gbe.inference.averaging import Adjusted, Unadjusted
from gbe.inference.comparison import Comparison
from gbe.inference.curves import Curves
from gbe.inference.estimands import Target, after_landmark
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.grids import along_rho
from gbe.inference.intervals import NUMBERS, Reference
from gbe.inference.pooling import pooled
from gbe.inference.statistics import Request
from gbe.inference.summaries import summarize
from gbe.inference.variance import Covariances, Moments, mean_value
from gbe.support.typing import Array

WHOLE, OWN, ADJUSTED = "cohort", "unadjusted", "adjusted"  # the kinds of curve
_KNOTS = 6  # times at which an adjusted curve's variance is worked out, besides those of the tables


@dataclass(frozen=True, kw_only=True)
class GroupCurves:
    """What a study's figures show. ``targets`` are named by cause. With no ``comparison``, the cohort is one group."""

    comparison: Comparison | None
    targets: Mapping[str, Target]
    times: Array
    exact: Array  # those of the times that tables show
    level: float
    rhos: Sequence[float] | None = None  # those that are tried, if any are
    rho_range: Sequence[float] | None = None  # within which their curves are bounded; by default all

    def tables(self, sets: Sequence[Fitted], kinds: Sequence[str]) -> tuple[pd.DataFrame, Any]:
        """The curves and the medians, pooled over any completed data sets. A curve stops where follow-up does."""
        curves, medians, reference = [], [], Reference.of(sets[0].rows_)
        for kind in kinds:
            models = self._unshrunk(sets) if kind == ADJUSTED else []
            estimands = [self._estimand(self.times).for_model(each) for each in models]
            found = list(map(self._adjusted, models, estimands)) or [self._own(each, kind) for each in sets]
            tables = [table.join(self._counts(each, kind)) for (table, _), each in zip(found, sets, strict=True)]
            if self.rhos is not None:
                tables = [t.assign(**ends) for t, ends in zip(tables, self._range(sets, kind, estimands), strict=True)]
            table, alone = pooled(tables, reference, self.level), self._in_one_cluster(sets[0])
            table.loc[table["value"].isin(alone), list(NUMBERS[1:-1])] = np.nan
            curves.append(table[table.pop("followed") == 1])
            if kind != ADJUSTED:
                medians.append(pooled([median for _, median in found], reference, self.level))
                medians[-1].loc[medians[-1]["value"].isin(alone), list(NUMBERS[1:-1])] = np.nan
        return pd.concat(curves, ignore_index=True), pd.concat(medians, ignore_index=True) if medians else None

    def _in_one_cluster(self, model: Fitted) -> list[Any]:
        if self.comparison is None or not self.comparison.has_groups:
            return []
        notes = cluster_notes(model.rows_, self.comparison.groups(model.rows_).values())
        return [label for label, note in zip(self.comparison.labels, notes, strict=True) if note == ONE_CLUSTER]

    def _names(self, kind: str, times: Array) -> pd.DataFrame:
        """The keys of a table, whose rows are values × causes × times."""
        values = [None] if kind == WHOLE or self.comparison is None else self.comparison.labels
        records = [(cause, kind, value, "risk", time) for value in values for cause in self.targets for time in times]
        table = pd.DataFrame(records, columns=["cause", "kind", "value", "statistic", "time"])
        return table.astype({"value": object})  # numbers will share that column with the whole cohort's None

    def _own_curves(self, model: Fitted, kind: str) -> list[Curves]:
        column, profiles = None, np.empty((1, 0))
        if kind != WHOLE and self.comparison is not None:
            column, profiles = self.comparison.column, self.comparison.values[:, None]
        own = model.with_fits(lambda fit: fit.by_column(column))
        return [Curves(own, profiles, target, unadjusted=True) for target in self.targets.values()]

    def _own(self, model: Fitted, kind: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Kaplan–Meier's or Aalen–Johansen's estimator, on the event probabilities."""
        found = summarize(self._own_curves(model, kind), Request(self.exact, np.array([0.5]), None, self.level))
        z = Reference.of(model.rows_).critical_value(self.level)
        risks = [each.errors[0].risks(self.times, z) for each in found]
        medians = self._names(kind, np.zeros(1)).drop(columns="time").assign(statistic="quantile")
        return _with(self._names(kind, self.times), risks), _with(
            medians, [each.statistics[-1].values for each in found]
        )

    def _unshrunk(self, sets: Sequence[Fitted]) -> list[Fitted]:
        assert self.comparison is not None
        return [each.unshrunk(self.comparison.column) for each in sets]

    def _estimand(self, times: Array) -> Adjusted:
        assert self.comparison is not None
        return Adjusted(self.comparison, times, list(self.targets.values()), with_time_lost=False)

    def _adjusted(self, model: Fitted, estimand: Unadjusted) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Standardised curves. Between the few times at which the moments are known, they are linear in the risk."""
        assert self.comparison is not None
        start = next(iter(self.targets.values())).alive_at
        some = self.times[np.searchsorted(self.times[:-1], knots(model.fits_[0].smoothers, start, _KNOTS))]
        some = np.unique(np.r_[some, self.exact, self.times[-1]])
        risk, known = mean_value(estimand, model), Covariances(model.thinned(), self._estimand(some)).moments
        moments = np.zeros((4, *risk.shape))
        for k, *curve in np.ndindex(moments.shape[:3]):
            own = np.maximum.accumulate(np.interp(some, self.times, risk[*curve]))
            moments[k, *curve] = np.interp(risk[*curve], np.r_[0, own], np.r_[0, known[k + 1][*curve]])
        size = self._own_curves(model, OWN if self.comparison.has_groups else WHOLE)[0].effective_size()
        z = Reference.of(model.rows_).critical_value(self.level)
        found = intervals.proportions(Moments(risk, *moments), size[:, None, None], z).never_falling(self.times)
        columns = {name: found.column(name).ravel() for name in NUMBERS[:-1]}
        return self._names(ADJUSTED, self.times).assign(**columns), pd.DataFrame()

    def _counts(self, model: Fitted, kind: str) -> pd.DataFrame:
        """Subjects at risk; the recorded events, unknown cases and censorings so far; and ``n``, all ever at risk."""
        rows, sample = model.rows_.take(model.fits_[0].used), model.fits_[0].smoother.sample
        members = np.ones((1, len(rows.time)), dtype=bool)
        if kind != WHOLE and self.comparison is not None:
            own = sample.x[:, self.comparison.column] == self.comparison.values[:, None]
            members = own | (not self.comparison.has_groups)
        until, tables = np.searchsorted(rows.time, self.times * (1 + ROUND_OFF), side="right"), []
        for member in members:
            for target in self.targets.values():
                subjects = rows.subjects * member
                counted = subjects * after_landmark(rows.time, target.alive_at)
                counts = {"events": recorded_events(rows, target), "unknown": ~rows.known}
                counts["censored"] = rows.known & ~rows.recorded().any(axis=0)
                columns = {name: np.r_[0, np.cumsum(counted * each)][until] for name, each in counts.items()}
                columns["n"] = np.full(len(until), counted.sum())
                followed = self.times * (1 - ROUND_OFF) <= sample.risk_sets.last_time(member)
                at_risk = sample.risk_sets.at_risk_at(subjects, self.times)
                tables.append(pd.DataFrame({"n_at_risk": at_risk, **columns, "followed": 1.0 * followed}).round(6))
        return pd.concat(tables, ignore_index=True)

    def _range(self, sets: Sequence[Fitted], kind: str, estimands: Sequence[Adjusted]) -> list[dict[str, Array]]:
        """The least and the greatest estimate over the range of ρ, in each data set."""
        assert self.rhos is not None
        grid = along_rho(sets, self.rhos)
        low, high = self.rho_range or grid.points["rho"][[0, -1]]

        def risks(models: list[Fitted]) -> Array:
            if kind == ADJUSTED:
                return np.array([mean_value(*pair) for pair in zip(estimands, models, strict=True)])
            each = ([1 - own.survival(self.times) for own in self._own_curves(model, kind)] for model in models)
            return np.array([np.stack(by_cause, axis=1) for by_cause in each])

        models = self._unshrunk(sets) if kind == ADJUSTED else [e.with_fits(TwoStageFit.without_guide) for e in sets]
        estimands = [own if own.merged else own.by_cells(each) for own, each in zip(estimands, models, strict=False)]
        found = grid.estimates.of(models, risks)[(low <= grid.points["rho"]) & (grid.points["rho"] <= high)].clip(0, 1)
        return [{"rho_smallest": own.min(0).ravel(), "rho_largest": own.max(0).ravel()} for own in found.swapaxes(0, 1)]


def _with(names: pd.DataFrame, by_cause: Sequence[intervals.Estimates]) -> pd.DataFrame:
    return names.assign(**{name: np.stack([e.column(name) for e in by_cause], axis=1).ravel() for name in NUMBERS[:-1]})


def recorded_events(rows: Rows, target: Target) -> Array:
    """Whether each row has a recorded event of the target. A failure of unknown cause is an event of "all"."""
    if target.cause is not None:
        return rows.recorded()[target.cause]
    return rows.recorded().sum(axis=0) + (rows.cause is not None) * ~rows.known
