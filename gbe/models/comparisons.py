"""The questions that are about the cohort as a whole, and not about chosen profiles."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from gbe.data.validation import cells
from gbe.data.validation.accepted import Code, Times
from gbe.data.validation.causes import ANY_CAUSE
from gbe.errors import InputError
from gbe.inference.asking import Asked, Query
from gbe.inference.comparison import Comparison
from gbe.inference.estimands import Target
from gbe.inference.fit import Fitted
from gbe.inference.standardize import Standardised
from gbe.models.inputs import asked_times
from gbe.support import checks
from gbe.support.docstrings import documented

ONE_EVENT = "event"  # what the tables of a model without causes have as their cause


class Comparisons(ABC):
    """Each table covers every cause, unless ``cause`` names one or a list. Groups get a column of their own."""

    @property
    @abstractmethod
    def last_time(self) -> float:
        """Where the default grid of times ends."""

    @property
    def cause_names(self) -> list[str]:
        """Empty for a model of one event."""
        return []

    @abstractmethod
    def _tabulate(self, ask: Callable[[list[Fitted]], pd.DataFrame]) -> pd.DataFrame:
        """Ask the model, or each group's. ``ask`` is given that of each completed data set."""

    def _answer(self, query: Callable[[Fitted], Query], level: float, method: str = "delta") -> pd.DataFrame:
        checks.between(level, "level", 0, 1)
        return self._tabulate(lambda sets: Asked(query, [each.by(method) for each in sets], level).table())

    @documented
    def standardize(
        self,
        covariate: str,
        times: Times,
        reference: Code = None,
        *,
        values: Sequence[Code] | None = None,
        cause: str | Sequence[str] | None = None,
        level: float = 0.95,
        alive_at: float | None = None,
        method: str = "delta",
    ) -> pd.DataFrame:
        """The cohort's risk if everyone had each value of one covariate, and kept their other covariates.

        It is the effect of setting that value only if the model holds every common cause of the covariate and the
        outcome, holds nothing that the covariate itself changes, and every subject could have had each value.

        Parameters
        ----------
        cause
            One name or a list; by default every cause.

        Returns
        -------
        DataFrame
            ``cause``, ``value``, ``statistic``, ``at``, ``estimate``, ``lower``, ``upper``, ``note``, ``std_error``
            (of the logarithm, for a ratio) and ``p_value``. The statistics are ``risk``, ``difference``, ``ratio``,
            ``time_lost`` up to that time, and ``time_lost_difference``. With the prefix ``unadjusted_``, they are those
            of each value's own subjects.

        Examples
        --------
        >>> model.standardize("arm", times=[5], reference="control")
        """
        asked = self._standardising(covariate, times, {"reference": reference, "values": values}, cause, alive_at)
        return self._answer(asked, level, method)

    def target(self, cause: str | None = None, alive_at: float | None = None) -> Target:
        """Internal. Check which curve is asked for."""
        if alive_at is not None:
            given = asked_times(alive_at, "alive_at")
            if len(given) != 1 or given[0] >= self.last_time:
                raise InputError(f"alive_at must be one time before the end of follow-up, {self.last_time:g}.")
            alive_at = float(given[0])
        if not self.cause_names:
            if cause not in (None, ONE_EVENT):
                raise InputError(f"This model has one event, and no cause {cause!r}. Fit gbe.CompetingRisks.")
            return Target(alive_at=alive_at)
        keys = [*map(cells.label_key, self.cause_names), ANY_CAUSE]
        key = keys[0] if cause is None else cells.label_key(cause)
        if key not in keys:
            names = cells.listing(map(repr, self.cause_names), 20)
            raise InputError(f"There is no cause {cause!r}. Choose one of {names}, or {ANY_CAUSE!r} for any.")
        return Target(as_risk=True, cause=None if key == ANY_CAUSE else keys.index(key), alive_at=alive_at)

    def targets(self, causes: Any = None, alive_at: float | None = None) -> dict[str, Target]:
        """Internal. The same for a list, or for every cause, by name."""
        names = self.cause_names or [ONE_EVENT]
        found = [self.target(cause, alive_at) for cause in cells.as_list(causes) or names]
        return {ANY_CAUSE if t.as_risk and t.cause is None else names[t.cause or 0]: t for t in found}

    def _standardising(
        self, covariate: str, times: Any, compared: dict[str, Any], causes: Any, alive_at: float | None
    ) -> Callable[[Fitted], Standardised]:
        targets, times = self.targets(causes, alive_at), asked_times(times)
        if not len(times):
            raise InputError("times is empty. Give at least one time.")
        return lambda model: Standardised(model, Comparison.of(model, covariate, **compared), times, targets)
