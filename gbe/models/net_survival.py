"""Net survival, which needs a life table and no cause of death."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.reading.dates import parse_dates
from gbe.data.reading.life_tables.life_table import LifeTable
from gbe.data.reading.life_tables.matching import YEAR, Population
from gbe.data.validation import cells
from gbe.data.validation.accepted import Code, Column, Table, Times
from gbe.data.validation.design import ONE_CLUSTER, check_whole_counts, effective_size
from gbe.data.validation.gaps import MISSING
from gbe.data.validation.levels import as_levels
from gbe.data.validation.times import ROUND_OFF, days_in
from gbe.errors import InputError
from gbe.inference.hazard_ratios import FEW_EVENTS
from gbe.inference.intervals import Reference
from gbe.inference.net import STATISTICS, Estimate, FollowUp, net_curves, ratio_of_sums
from gbe.models.inputs import Subjects, asked_times
from gbe.support import checks
from gbe.support.docstrings import documented
from gbe.support.typing import Array

# The International Cancer Survival Standards (Corazziari, Quinn and Capocaccia, 2004), by each age group's first year.
STANDARDS = {
    name: dict(zip((0, 45, 55, 65, 75), weights, strict=True))
    for name, weights in {
        "icss1": (7, 12, 23, 29, 29),
        "icss2": (28, 17, 21, 20, 14),
        "icss3": (60, 10, 10, 10, 10),
    }.items()
}
EVERYONE, NOBODY = "all", "nobody at risk"
Standard = str | Mapping[float, float] | None


class NetSurvival:
    """Survival if the disease were the only cause of death, by Pohar Perme's estimator. Every death counts.

    Parameters
    ----------
    life_table
        Its strata, such as sex, are matched to the columns of X by name.
    born, entry
        The columns of X that hold the dates of birth, and of time 0.
    unit
        Of the outcome's times, such as ``"days"``.
    date_format, date_origin, missing_day
        As for :func:`gbe.follow_up`.

    Examples
    --------
    >>> table = gbe.LifeTable({"age": ["0-59", "60-79", "80+"], "rate": [0.002, 0.02, 0.12]})
    >>> X = df.assign(born="1950-06-01", diagnosed="2015-01-01")
    >>> net = gbe.NetSurvival(table, born="born", entry="diagnosed", unit="years").fit(X, y)
    >>> net.summarize([1, 5], by="stage")
    """

    def __init__(
        self,
        life_table: LifeTable,
        born: str = "born",
        entry: str = "entry",
        unit: str | None = None,
        *,
        date_format: str | None = None,
        date_origin: str | datetime.date | None = None,
        missing_day: int | None = None,
    ) -> None:
        self.life_table, self.born, self.entry, self.unit = life_table, born, entry, unit
        self.date_format, self.date_origin, self.missing_day = date_format, date_origin, missing_day

    @documented
    def fit(
        self,
        X: Table,
        y: pd.DataFrame,
        sample_weight: Column | None = None,
        *,
        sampling_weight: Column | None = None,
        cluster: Column | None = None,
    ) -> NetSurvival:
        """Match each subject to the life table. ``y`` is a :func:`gbe.outcome`, with all deaths as events or causes.

        Parameters
        ----------
        X
            A table with the two dates, the life table's strata, and any column that is to form groups.

        Returns
        -------
        NetSurvival
            Itself.

        Examples
        --------
        >>> table = gbe.LifeTable({"age": [0, 60, 80], "rate": [0.002, 0.02, 0.12]})
        >>> net = gbe.NetSurvival(table, unit="years").fit(df.assign(born="1950-06-01", entry="2015-01-01"), y)
        """
        if not isinstance(self.life_table, LifeTable):
            raise InputError("life_table must be a gbe.LifeTable, as from gbe.LifeTable.read(path).")
        self.years_ = days_in(self.unit, "Net survival") / YEAR  # in one unit of time
        given = Subjects.checked(X, y, sample_weight, sampling_weight, cluster)
        given = given.take(given.weight > 0)
        check_whole_counts(given.weight)
        self.X_, self.y_ = table, y = given.table, given.y
        columns = [table.iloc[:, cells.find_column(list(table), name, "X")] for name in (self.born, self.entry)]
        born, entered = (
            each.values for each in parse_dates(columns, self.date_format, self.date_origin, self.missing_day)
        )
        time = y["time"].to_numpy() * self.years_
        clusters = None if given.cluster is None else given.cluster.remove_unused_categories()
        self.rows_ = FollowUp(
            population=Population.of(self.life_table, table, born, entered, time),
            start=y["start"].to_numpy() * self.years_ if "start" in y else np.zeros(len(y)),
            time=time,
            died=_deaths(y),
            subjects=given.weight,
            weight=given.weight * (1.0 if given.sampling_weight is None else given.sampling_weight),
            cluster=None if clusters is None else np.asarray(clusters.codes, dtype=int),
            cluster_count=0 if clusters is None else len(clusters.categories),
        )
        return self

    def summarize(
        self,
        times: Times,
        by: str | None = None,
        standard: Standard = None,
        period: Sequence[int] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Net survival, and the crude probabilities of death from the disease and from the population's causes.

        Parameters
        ----------
        times
            In the outcome's unit.
        by
            A column of X, whose levels each get their own rows.
        standard
            Weights of the age groups at time 0: ``"icss1"``, ``"icss2"``, ``"icss3"``, or your own by each group's
            first age, as in ``{0: 0.3, 65: 0.7}``.
        period
            A first and a last calendar year. Only the follow-up within them counts.
        level
            Of the intervals.

        Returns
        -------
        DataFrame
            ``group``, ``statistic`` (``net_survival``, ``crude_disease`` or ``crude_population``), ``at``,
            ``estimate``, ``lower``, ``upper``, ``std_error``, ``n_at_risk``, ``events`` (deaths so far) and ``note``.

        Examples
        --------
        >>> table = gbe.LifeTable({"age": [0, 60, 80], "rate": [0.002, 0.02, 0.12]})
        >>> net = gbe.NetSurvival(table, unit="years").fit(df.assign(born="1950-06-01", entry="2015-01-01"), y)
        >>> net.summarize([5], standard={0: 1}, period=(2015, 2020))
        """
        times, z = asked_times(times), self._reference.critical_value(level)
        tables = []
        for name, rows in self._groups(by, period).items():
            found, table = self._curves(rows, times, standard)
            estimate, error = (
                found.value.ravel(),
                np.where(table["note"] == ONE_CLUSTER, np.nan, found.std_error.ravel()),
            )
            is_net = table["statistic"] == STATISTICS[0]  # it may exceed 1, and its limits are set on the log scale
            limits = [
                np.where(is_net, estimate * np.exp(each / np.where(is_net, estimate, np.inf)), estimate + each)
                for each in (-z * error, z * error)
            ]
            numbers = {"estimate": estimate, "lower": limits[0], "upper": limits[1], "std_error": error}
            tables.append(pd.DataFrame({"group": name, **table.iloc[:, :2], **numbers, **table.iloc[:, 2:]}))
        return pd.concat(tables, ignore_index=True)

    def contrast(
        self,
        times: Times,
        by: str,
        standard: Standard = None,
        period: Sequence[int] | None = None,
        level: float = 0.95,
        *,
        reference: Code = None,
    ) -> pd.DataFrame:
        """Each group's figures of :meth:`summarize`, minus those of the ``reference``, by default the first.

        Parameters
        ----------
        times, by, standard, period, level
            As for :meth:`summarize`.
        reference
            A level of ``by``.

        Returns
        -------
        DataFrame
            ``group``, ``reference``, ``statistic``, ``at``, ``estimate``, its limits and error, ``p_value``, ``note``.

        Examples
        --------
        >>> table = gbe.LifeTable({"age": [0, 60, 80], "rate": [0.002, 0.02, 0.12]})
        >>> net = gbe.NetSurvival(table, unit="years").fit(df.assign(born="1950-06-01", entry="2015-01-01"), y)
        >>> net.contrast([5], "stage")
        """
        times, law = asked_times(times), self._reference
        curves = {name: self._curves(rows, times, standard) for name, rows in self._groups(by, period).items()}
        if len(curves) < 2:
            raise InputError(f"{by!r} has only one group, so there is nothing to compare.")
        base = list(curves)[
            0 if reference is None else cells.find_column(list(curves), reference, f"the levels of {by}")
        ]
        (first, of_first), tables = curves.pop(base), []
        for name, (found, table) in curves.items():
            gap = Estimate.combined([found, first], [1.0, -1.0])
            notes = pd.DataFrame({"own": table["note"], "first": of_first["note"]})
            error = np.where((notes == ONE_CLUSTER).any(axis=1), np.nan, gap.std_error.ravel())
            estimate, half = gap.value.ravel(), law.critical_value(level) * error
            numbers = {"estimate": estimate, "lower": estimate - half, "upper": estimate + half, "std_error": error}
            rest = {"p_value": law.p_value(estimate, error), "note": notes.max(axis=1)}
            tables.append(pd.DataFrame({"group": name, "reference": base, **table.iloc[:, :2], **numbers, **rest}))
        return pd.concat(tables, ignore_index=True)

    def deaths(self, by: str | None = None, period: Sequence[int] | None = None, level: float = 0.95) -> pd.DataFrame:
        """The deaths, against those that the population's rates would give.

        Parameters
        ----------
        by, period, level
            As for :meth:`summarize`.

        Returns
        -------
        DataFrame
            ``group``, ``observed``, ``expected``, and their ratio as the ``estimate``, with its limits, the
            ``std_error`` of its logarithm, and ``note``.

        Examples
        --------
        >>> table = gbe.LifeTable({"age": [0, 60, 80], "rate": [0.002, 0.02, 0.12]})
        >>> net = gbe.NetSurvival(table, unit="years").fit(df.assign(born="1950-06-01", entry="2015-01-01"), y)
        >>> net.deaths(by="stage")
        """
        records, z = [], self._reference.critical_value(level)
        for name, rows in self._groups(by, period).items():
            ratio = ratio_of_sums(rows, 1.0 * rows.died, expected := rows.expected())
            note = _note(rows, float(rows.subjects @ rows.died))
            value = ratio.value[0]
            error = ratio.std_error[0] / value if value > 0 and note != ONE_CLUSTER else np.nan
            limits = value * np.exp([-z * error, z * error])
            records.append((name, rows.weight @ rows.died, rows.weight @ expected, value, *limits, error, note))
        names = ["group", "observed", "expected", "estimate", "lower", "upper", "std_error", "note"]
        return pd.DataFrame(records, columns=names)

    @documented
    def implied_share(self, level: float = 0.95) -> pd.DataFrame:
        """The share of the deaths of unknown cause that are of the first cause, if all others are the population's.

        It is 1 − (expected deaths − recorded deaths of other causes) / unknown deaths, and may lie outside 0 to 1.

        Returns
        -------
        DataFrame
            One row: ``estimate``, ``lower``, ``upper`` and ``std_error``.

        Examples
        --------
        >>> table = gbe.LifeTable({"age": [0, 60, 80], "rate": [0.002, 0.02, 0.12]})
        >>> net = gbe.NetSurvival(table, unit="years").fit(df.assign(born="1950-06-01", entry="2015-01-01"), y)
        >>> net.implied_share()
        """
        rows, y = self._groups(None, None)[EVERYONE], self.y_
        if "cause" not in y or not (unknown := 1.0 * y["event"].isna().to_numpy()).any():
            raise InputError("There is no death of unknown cause, so there is no share to imply.")
        share = ratio_of_sums(rows, unknown + (y["cause"].cat.codes > 0).to_numpy() - rows.expected(), unknown)
        half = self._reference.critical_value(level) * share.std_error
        limits = {"lower": share.value - half, "upper": share.value + half}
        return pd.DataFrame({"estimate": share.value, **limits, "std_error": share.std_error})

    @property
    def _reference(self) -> Reference:
        if not hasattr(self, "rows_"):
            raise InputError("This NetSurvival is not fitted. Call fit(X, y) first.")
        if self.rows_.cluster is None:
            return Reference()
        return Reference(max(2.0, effective_size(np.bincount(self.rows_.cluster, self.rows_.weight))))

    def _groups(self, by: str | None, period: Sequence[int] | None) -> dict[Any, FollowUp]:
        rows, kept = _within(self.rows_, period)
        if by is None:
            return {EVERYONE: rows.take(kept)}
        levels = as_levels(self.X_.iloc[:, cells.find_column(list(self.X_), by, "X")])
        codes, names = levels.cat.codes.to_numpy(), dict(enumerate(levels.cat.categories)) | {-1: MISSING}
        return {name: rows.take(kept & (codes == k)) for k, name in names.items() if (codes == k).any()}

    def _curves(self, rows: FollowUp, times: Array, standard: Standard) -> tuple[Estimate, pd.DataFrame]:
        """With the other columns of its table."""
        (ages, weights), (rising, place) = age_groups(standard), np.unique(times * self.years_, return_inverse=True)
        band = np.searchsorted(ages, rows.population.age + 1 / YEAR, "right") - 1  # a birthday may be a day off
        if (band < 0).any():
            raise InputError(f"The standard starts at age {ages[0]:g}, and {(band < 0).sum()} subjects are younger.")
        parts = [net_curves(rows.take(band == k), rising) for k in range(len(ages))]
        found = Estimate.combined(parts, list(weights))
        labels = [f"{low:g} to {high - 1:g}" for low, high in pairwise(ages)] + [f"{ages[-1]:g}+"]
        records = []
        for k, time in enumerate(rising):
            deaths = rows.subjects @ (rows.died & (rows.time <= time * (1 + ROUND_OFF)))
            empty = [label for label, part in zip(labels, parts, strict=True) if np.isnan(part.value[0, k])]
            note = NOBODY + f" aged {', '.join(empty)}" * (standard is not None) if empty else _note(rows, deaths)
            at_risk = (rows.time >= time * (1 - ROUND_OFF)) & ((rows.start < time) | (rows.start == 0))
            records.append((rows.subjects @ at_risk, deaths, note))
        table = pd.DataFrame(records, columns=["n_at_risk", "events", "note"]).iloc[np.tile(place, len(STATISTICS))]
        table.insert(0, "statistic", np.repeat(STATISTICS, len(times)))
        table.insert(1, "at", np.tile(times, len(STATISTICS)))
        return replace(found, value=found.value[:, place], spread=found.spread[..., place]), table.reset_index(
            drop=True
        )


def _note(rows: FollowUp, deaths: float) -> str:
    if rows.cluster is not None and len(np.unique(rows.cluster)) == 1:
        return ONE_CLUSTER
    return "few events" * bool(deaths < FEW_EVENTS)


def _deaths(y: pd.DataFrame) -> Array:
    if "cause" in y:
        return (y["cause"].notna() | y["event"].isna()).to_numpy()
    if not y["event"].isin([0, 1]).all() or (y["certain"].any() and (~y["certain"] & (y["event"] == 0)).any()):
        raise InputError(
            "Net survival needs to know who died, of whatever cause. Give the outcome its causes (data.causes), or "
            "make every death an event."
        )
    return (y["event"] == 1).to_numpy()


def age_groups(standard: Standard) -> tuple[Array, Array]:
    """Each one's first age, and its weight."""
    if standard is None:
        return np.zeros(1), np.ones(1)
    if not isinstance(standard, Mapping):
        checks.one_of(str(standard).lower(), "standard, unless it gives weights by age,", tuple(STANDARDS))
    given: Mapping[Any, Any] = standard if isinstance(standard, Mapping) else STANDARDS[standard.lower()]
    table = np.array([(cells.as_number(age), cells.as_number(weight)) for age, weight in given.items()], dtype=float)
    if not len(table) or not np.isfinite(table).all() or table.min() < 0 or not table[:, 1].all():
        raise InputError("standard gives each age group's first age a weight above 0, as in {0: 0.3, 65: 0.7}.")
    ages, weights = table[table[:, 0].argsort()].T
    return ages, weights / weights.sum()


def _within(rows: FollowUp, period: Sequence[int] | None) -> tuple[FollowUp, Array]:
    """Period analysis is delayed entry at its start, and censoring at its end. With the rows that are left."""
    if period is None:
        return rows, np.ones(len(rows.time), dtype=bool)
    years = [checks.whole(year, "Each year of period", 1800, 2200) for year in cells.as_list(period)]
    if len(years) != 2 or years[0] > years[1]:
        raise InputError(f"period is a first and a last calendar year, as in (2015, 2019), not {period!r}.")
    entered: Any = rows.population.entered
    opens, closes = (
        (np.datetime64(f"{year}-01-01") - entered) / np.timedelta64(1, "D") / YEAR for year in (years[0], years[1] + 1)
    )
    start, time = np.maximum(rows.start, opens), np.minimum(rows.time, closes)
    inside = rows.time < closes * (1 - ROUND_OFF)
    kept = (time > start * (1 + ROUND_OFF)) | ((rows.time == 0) & (start == 0) & inside)
    if not kept.any():
        raise InputError(f"Nobody was followed from {years[0]} to {years[1]}. Choose another period.")
    return replace(rows, start=start, time=time, died=rows.died & inside), kept
