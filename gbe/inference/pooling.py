"""Rubin's rules: one answer from those of several completed data sets. That of a single one passes through."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from gbe.inference.intervals import Reference
from gbe.inference.scales import SHARE, Scale, scales_of
from gbe.inference.wald import JOINT_P_VALUES, TEST, Wald
from gbe.support.typing import Array

_ESTIMATES = ("estimate", "hazard_ratio", "incidence", "survival")  # the first that a table has is its main one
_NORMAL = 1e12  # degrees of freedom at which Student's t is the normal law


def pooled(tables: Sequence[pd.DataFrame], reference: Reference, level: float | None) -> pd.DataFrame:
    """Pool tables that have the same rows. Counts and estimates are averaged, ratios on the log scale."""
    table = tables[0].copy()
    if len(tables) == 1:
        return table

    def stacked(name: str) -> Array:
        return np.array([each[name].to_numpy() for each in tables])

    for name in table.select_dtypes("number"):
        values = stacked(name)
        table[name] = table[name] if (values == values[0]).all() else values.mean(axis=0)
    for name in table.columns.intersection([TEST, *JOINT_P_VALUES]):
        table[name] = _pooled_tests(stacked(name))
    if "note" in table:
        table["note"] = [next(filter(None, notes), "") for notes in stacked("note").T]
    if "changes_with_time" in table:
        table["changes_with_time"] = stacked("changes_with_time").mean(axis=0) > 0.5
    for main, name, limits in _estimates_of(table):
        rubin = _Rubin(stacked(name), scales_of(table, name) if name in _ESTIMATES else SHARE, reference)
        table[name] = rubin.estimate
        if level is None or not limits:
            continue
        error = stacked("std_error") if main and "std_error" in table else rubin.errors_from(stacked(limits[0]), level)
        for limit in limits:
            table[limit] = rubin.limit(stacked(limit), error, level, limit.endswith("upper"))
        if main:
            table = rubin.with_errors(table, error, level)
    return table


def _estimates_of(table: pd.DataFrame) -> list[tuple[bool, str, list[str]]]:
    """Each column of estimates: whether it is the main one, its name, and those of its limits."""
    if "smallest" in table:
        return [(False, "smallest", ["lower"]), (False, "largest", ["upper"])]
    names = [name for name in _ESTIMATES if name in table]
    own = [["lower", "upper", "band_lower", "band_upper"], ["survival_lower", "survival_upper"]]
    return [(not k, name, [limit for limit in own[k] if limit in table]) for k, name in enumerate(names[:2])]


def _pooled_tests(tests: Array) -> list[Wald]:
    """Pool ``tests``, data sets × rows. One that some data set cannot make has no answer."""
    found: dict[int, Wald] = {}
    for each in tests.T:
        if id(each[0]) not in found:
            alike = len({len(test.estimate) for test in each}) == 1
            found[id(each[0])] = Wald.pooled(each) if alike else Wald(np.empty(0), np.empty((0, 0)), each[0].reference)
    return [found[id(test)] for test in tests[0]]


class _Rubin:
    """Rubin's variance T = W + (1 + 1/m)·B, from the mean variance W and the variance B of m estimates.

    Each side of an interval is pooled by itself, so that a skewed one stays so. Arrays are data sets × rows.
    """

    def __init__(self, estimates: Array, scale: Scale, reference: Reference) -> None:
        self.count, self.reference, self.scale = len(estimates), reference, scale
        self.as_log = scale.is_ratio & (estimates > 0).all(axis=0)
        self.values = self._scaled(estimates)
        with np.errstate(invalid="ignore"):  # a cumulative hazard may be infinite
            self.centre, self.between = self.values.mean(axis=0), (1 + 1 / self.count) * self.values.var(axis=0, ddof=1)
        self.estimate = self._unscaled(self.centre)

    def _scaled(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.as_log, np.log(values), values)

    def _unscaled(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.scale.clip(np.where(self.as_log, np.exp(values), values))

    def errors_from(self, limits: Array, level: float) -> Array:
        with np.errstate(invalid="ignore"):
            return np.abs(self._scaled(limits) - self.values) / self.reference.critical_value(level)

    def _share(self, errors: Array) -> Array:
        """λ = (1 + 1/m)·B / T."""
        return np.nan_to_num(self.between / np.maximum(np.mean(errors**2, axis=0) + self.between, 1e-300))

    def _freedom(self, errors: Array) -> Array:
        """(m − 1)/λ², joined by Satterthwaite's rule to that of any clusters, which it may not exceed."""
        share, complete = self._share(errors), self.reference.clusters - 1
        return np.minimum(complete, 1 / (share**2 / (self.count - 1) + (1 - share) ** 2 / complete + 1 / _NORMAL))

    def limit(self, limits: Array, errors: Array, level: float, is_upper: bool) -> Array:
        within = np.mean((self.errors_from(limits, level) * self.reference.inflation) ** 2, axis=0)
        half = stdtrit(self._freedom(errors), 0.5 + level / 2) * np.sqrt(within + self.between)
        with np.errstate(invalid="ignore"):
            return self._unscaled(self.centre + (half if is_upper else -half))

    def with_errors(self, table: pd.DataFrame, errors: Array, level: float) -> pd.DataFrame:
        share, freedom = self._share(errors), self._freedom(errors)
        table["std_error"] = np.sqrt(np.mean(errors**2, axis=0) + self.between)
        if "p_value" in table:  # from the limit that faces no effect, so that the two agree
            facing = self._scaled(np.where(self.centre > 0, table["lower"], table["upper"]))
            with np.errstate(all="ignore"):
                evidence = np.abs(self.centre / (facing - self.centre)) * stdtrit(freedom, 0.5 + level / 2)
            usable = (
                table["p_value"].notna() & np.isfinite(evidence) & (self.as_log | np.logical_not(self.scale.is_ratio))
            )
            table["p_value"] = np.where(usable, 2 * stdtr(freedom, -evidence), table["p_value"])
        missing = share + (1 - share) * 2 / (freedom + 3) * (share > 1e-12)
        return table.assign(missing_information=np.where(table["std_error"].isna(), np.nan, missing))
