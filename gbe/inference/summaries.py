"""Numbers read off the curves, and their differences, with intervals."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gbe.beran.few_events import FEW_EVENTS_NOTE
from gbe.data.validation.cells import as_list
from gbe.errors import InputError
from gbe.inference.estimands import quantile_time, restricted_mean
from gbe.inference.grouped_curves import AnyCurves
from gbe.inference.intervals import NUMBERS, Estimates, Reference
from gbe.inference.statistics import OfGroup, Request, Statistic, statistics
from gbe.support import checks
from gbe.support.typing import Array

__all__ = ["Summaries", "cumulative_hazard", "quantile_time", "request_for", "restricted_mean", "summarize"]


def cumulative_hazard(survival: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 0.0 - np.log(survival)


def request_for(
    sets: Sequence[AnyCurves], times: Array, quantiles: Sequence[float], horizon: float | None, level: float
) -> Request:
    level = checks.between(level, "level", 0, 1)
    shares = np.array([checks.between(share, "Each quantile", 0, 1) for share in as_list(quantiles)])
    end = float(min(curves.follow_up_end.min() for curves in sets))
    horizon = end if horizon is None else checks.between(horizon, "horizon", 0, np.inf)
    if horizon > end * (1 + 1e-9):
        raise InputError(f"The horizon {horizon:g} is past the end of follow-up. Choose one up to {end:g}.")
    return Request(times, shares, horizon, level)


def summarize(each: Sequence[AnyCurves], request: Request) -> list["Summaries"]:
    """Summarise curves that differ only in their target. Statistics are taken on the exact step curves."""
    groups = list(zip(*(curves.parts for curves in each), strict=True))
    by_group = [statistics(parts, request, len(groups) > 1) for parts in groups]
    return [Summaries(curves, parts, request.level) for curves, *parts in zip(each, *by_group, strict=True)]


def with_own_quantiles(table: pd.DataFrame, curves: AnyCurves) -> pd.DataFrame:
    """Where the only covariate forms groups, a quantile's note gives that of the group's own subjects.

    The curves share one model, so that their medians can even lie in the other order.
    """
    smoother = (part := curves.parts[0]).fits[0].smoother
    x = smoother.sample.x
    if part.fits[0].after_loss:  # the note would name an estimator that takes the lost as censored
        return table
    if part is not curves or smoother.guide is None or x.shape[1] != 1 or not np.isin(part.profiles, x).all():
        return table
    if not smoother.sample.levels[0] and len(np.unique(x)) > 2:
        return table
    own = part.with_models([part.model.with_fits(lambda fit: fit.by_column(0))]).survival(part.jump_times)
    name = "Aalen–Johansen" if part.target.as_risk else "Kaplan–Meier"
    for index, row in table[table["statistic"] == "quantile"].iterrows():
        time = float(quantile_time(part.jump_times, own[row["profile"]], row["at"]))
        if not np.isclose(time, row["estimate"], equal_nan=True):
            said = f"{name}: {'not reached' if np.isnan(time) else format(time, '.6g')}"
            table.loc[index, "note"] = "; ".join(filter(None, [row["note"], said]))
    return table


class Summaries:
    def __init__(self, curves: AnyCurves, by_group: Sequence[OfGroup], level: float) -> None:
        self.errors = [errors for errors, _ in by_group]
        self.statistics = [_joined(curves, parts) for parts in zip(*(own for _, own in by_group), strict=True)]
        self.curves, self.profiles, self.target = curves, np.arange(len(curves)), curves.target
        self.reference, self.level = Reference.of(*(part.rows for part in curves.parts)), level
        # Near 1, a ratio of smoothed survivals is their difference, and like it needs the sides' skew to cover.
        self._skewed = not curves.target.as_risk and any(part.is_smoothed for part in curves.parts)

    def table(self) -> pd.DataFrame:
        rows = ((each.name, each.at, each.values) for each in self._shown())
        return self._noted(_frame(rows, self.profiles), with_first=False).drop(columns="p_value")

    def differences(self) -> pd.DataFrame:
        rows = ((each.name, each.at, self._difference(each)) for each in self._shown())
        return self._noted(_frame(rows, self.profiles[1:]), with_first=True)

    def _noted(self, table: pd.DataFrame, with_first: bool) -> pd.DataFrame:
        """Mark what rests on few events. A difference does if either of its sides does."""
        rows = table[(table["statistic"] != "quantile") & (table["note"] == "")]
        if len(rows):
            times, column = np.unique(rows["at"], return_inverse=True)
            few = self.curves.few_events(times)
            either = few | few[0] if with_first else few
            table.loc[rows.index[either[rows["profile"], column]], "note"] = FEW_EVENTS_NOTE
        return table

    def compared_curves(self) -> pd.DataFrame:
        """At each time: every curve, then each later one's difference from the first, then its ratio to it."""
        shown, tables = [each for each in self._shown() if each.name == self.target.measure], []
        for name, profiles, read in (
            (self.target.measure, self.profiles, lambda each: each.values),
            ("difference", self.profiles[1:], self._difference),
            ("ratio", self.profiles[1:], lambda each: each.values.ratios(self.reference, self.level, self._skewed)),
        ):
            tables += [_frame(((name, each.at, read(each)) for each in shown), profiles)] * bool(len(profiles))
        return pd.concat(tables, ignore_index=True).drop(columns="note").rename(columns={"at": "time"})

    def _shown(self) -> Iterator[Statistic]:
        for each in self.statistics:
            if each.name == "quantile" or self.target.as_risk:
                yield replace(each, name="incidence") if each.name == "risk" else each
            elif each.name == "time_lost":
                yield replace(each, name="restricted_mean", values=each.values.scaled(-1, each.at))
            else:
                survival = each.values.scaled(-1, 1)
                yield replace(each, name="survival", values=survival)
                yield replace(each, name="cumulative_hazard", values=survival.logarithm(self._skewed).scaled(-1))

    def _difference(self, statistic: Statistic) -> Estimates:
        """Each later profile minus the first."""
        most = 1.0 if statistic.name == self.target.measure else np.inf
        return statistic.values.differences(self.reference, self.level, most)


def _joined(curves: AnyCurves, parts: Sequence[Statistic]) -> Statistic:
    """One statistic of each group's model, as one of all profiles. Groups are independent, but for shared clusters."""
    first = parts[int(curves.join([np.full(len(part), k) for k, part in enumerate(curves.parts)])[0])]

    def correlation(part: Statistic) -> Array:
        if part is first and part.values.correlation is not None:
            return part.values.correlation
        count = min(part.loadings.shape[1], first.loadings.shape[1])  # a group may lack some resamples
        return (part.loadings[:, :count] @ first.loadings[0, :count]).clip(-1, 1)

    names = ("estimate", "std_error", "lower", "upper", "sides")
    joined = {name: curves.join([part.values.column(name) for part in parts], axis=-1) for name in names}
    correlations = np.where(curves.same_as_first(), 1.0, curves.join([correlation(part) for part in parts]))
    return replace(first, values=Estimates(**joined, correlation=correlations))


def _frame(rows: Iterable[tuple[str, float, Estimates]], profiles: Array) -> pd.DataFrame:
    records = []
    for statistic, at, values in rows:
        numbers = map(values.column, NUMBERS)
        for profile, estimate, lower, upper, error, p_value in zip(profiles, *numbers, strict=True):
            note = ""
            if statistic == "quantile":
                note = "not reached" if np.isnan(estimate) else "limit not reached" * bool(np.isnan(lower + upper))
            elif np.isnan(estimate):
                note, lower, upper, error = "past follow-up", np.nan, np.nan, np.nan
            records.append((profile, statistic, at, estimate, lower, upper, note, error, p_value))
    columns = ["profile", "statistic", "at", "estimate", "lower", "upper", "note", "std_error", "p_value"]
    return pd.DataFrame(records, columns=columns).sort_values("profile", kind="stable", ignore_index=True)
