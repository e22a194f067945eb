"""Net survival, which needs a life table and no cause of death."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.reading.dates import parse_dates
from gbe.data.reading.life_tables.life_table import LifeTable
from gbe.data.reading.life_tables.matching import YEAR, Population
from gbe.data.validation import cells
from gbe.data.validation.accepted import Code, Column, Table, Times
from gbe.data.validation.design import check_whole_counts
from gbe.data.validation.gaps import MISSING
from gbe.data.validation.levels import as_levels
from gbe.data.validation.times import days_in
from gbe.errors import InputError
from gbe.inference.net import FollowUp
from gbe.inference.net_tables import NetGroup, Standard, within
from gbe.models.inputs import Subjects, asked_times
from gbe.support.docstrings import documented
from gbe.support.typing import Array

EVERYONE = "all"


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
        times, groups = asked_times(times), self._groups(by, period)
        return _stacked({name: each.curves(times, standard).table(level) for name, each in groups.items()})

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
        times, groups = asked_times(times), self._groups(by, period)
        if len(names := list(groups)) < 2:
            raise InputError(f"{by!r} has only one group, so there is nothing to compare.")
        base = names[0 if reference is None else cells.find_column(names, reference, f"the levels of {by}")]
        of_base = groups.pop(base).curves(times, standard)
        table = _stacked({name: each.curves(times, standard).minus(of_base, level) for name, each in groups.items()})
        table.insert(1, "reference", base)
        return table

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
        return _stacked({name: each.deaths(level) for name, each in self._groups(by, period).items()})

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
        everyone, y = self._groups(None, None)[EVERYONE], self.y_
        if "cause" not in y or y["event"].notna().all():
            raise InputError("There is no death of unknown cause, so there is no share to imply.")
        return everyone.implied_share(y["event"].isna().to_numpy(), (y["cause"].cat.codes > 0).to_numpy(), level)

    def _groups(self, by: str | None, period: Sequence[int] | None) -> dict[Any, NetGroup]:
        if not hasattr(self, "rows_"):
            raise InputError("This NetSurvival is not fitted. Call fit(X, y) first.")
        members: dict[Any, Array] = {EVERYONE: np.ones(len(self.y_), dtype=bool)}
        if by is not None:
            levels = as_levels(self.X_.iloc[:, cells.find_column(list(self.X_), by, "X")])
            codes, names = levels.cat.codes.to_numpy(), dict(enumerate(levels.cat.categories)) | {-1: MISSING}
            members = {name: codes == k for k, name in names.items() if (codes == k).any()}
        rows, kept = within(self.rows_, period)
        return {name: NetGroup.of(rows, member & kept, self.years_) for name, member in members.items()}


def _stacked(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    named = [pd.DataFrame({"group": name, **table}) for name, table in tables.items()]
    return pd.concat(named, ignore_index=True)


def _deaths(y: pd.DataFrame) -> Array:
    if "cause" in y:
        return (y["cause"].notna() | y["event"].isna()).to_numpy()
    if not y["event"].isin([0, 1]).all() or (y["certain"].any() and (~y["certain"] & (y["event"] == 0)).any()):
        raise InputError(
            "Net survival needs to know who died, of whatever cause. Give the outcome its causes (data.causes), or "
            "make every death an event."
        )
    return (y["event"] == 1).to_numpy()
