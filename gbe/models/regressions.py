"""Cox models and tests, which use the event probabilities and no curve."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from gbe.data.validation import cells
from gbe.data.validation.accepted import Code, Names
from gbe.data.validation.causes import ANY_CAUSE
from gbe.errors import InputError
from gbe.inference.cox_terms import CoxChoices
from gbe.inference.fit import Fitted
from gbe.inference.group_tests import GroupTests
from gbe.inference.hazard_ratios import HazardRatios
from gbe.inference.proportional import Proportionality
from gbe.inference.ratio_curve import RatioCurve, Spline, recorded_values
from gbe.models.comparisons import Comparisons
from gbe.support.docstrings import documented


class Regressions(Comparisons):
    @documented
    def hazard_ratios(
        self,
        cause: str | Sequence[str] | None = None,
        *,
        reference: Mapping[str, Code] | None = None,
        level: float = 0.95,
        method: str = "delta",
        covariates: Names = None,
        strata: Names = None,
        per: Mapping[str, float] | None = None,
        smooth: Names = None,
        ties: str = "breslow",
        model: str = "cause_specific",
        censoring_by: Names = None,
        alive_at: float | None = None,
        periods: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """From an unpenalised Cox model of each cause, λₖ(t | x) = λ₀ₖ(t)·exp(βᵀx), on the event probabilities.

        Parameters
        ----------
        cause
            One name or a list; by default every cause. ``"all"`` is a failure of any cause.
        reference
            The reference level of any covariate, by its name; by default its first.
        model
            ``"cause_specific"`` compares rates among those still free of any event. ``"fine_gray"`` compares
            subdistribution hazards, which move as the cause's risk does.
        periods
            Times at which follow-up is cut. Each period gets ratios of its own, and the columns ``period_start`` and
            ``period_end``. An event at a cut belongs to the period that ends there.

        Returns
        -------
        DataFrame
            ``cause``, ``covariate``, ``value``, ``hazard_ratio``, ``lower``, ``upper``, ``std_error``,
            ``changes_with_time``, ``note``, ``reference`` and ``p_value``; ``p_joint``, Wald's test of all levels of
            the covariate; ``per``; and the subjects and recorded events on each side: ``n``, ``events``,
            ``n_reference`` and ``events_reference``. The error is that of the logarithm. It is robust, and allows for
            stage 1, weights and clusters. A ratio that clearly changes with time is only an average over follow-up.

        Examples
        --------
        >>> model.hazard_ratios("cancer", reference={"arm": "treated"}, ties="efron")
        """
        choices = CoxChoices(reference=reference, covariates=covariates, strata=strata, per=per, smooth=smooth)
        choices = replace(choices, ties=ties, model=model, censoring_by=censoring_by, alive_at=alive_at)
        each = (self._cox(cause, own) for own in self._checked(cause, choices)[1].by_period(periods, self.last_time))
        tables = [self._answer(query, level, method) for query in each]
        return pd.concat(tables, ignore_index=True)

    @documented
    def test_proportional(
        self,
        cause: str | Sequence[str] | None = None,
        *,
        covariates: Names = None,
        strata: Names = None,
        smooth: Names = None,
        ties: str = "breslow",
        model: str = "cause_specific",
        censoring_by: Names = None,
        alive_at: float | None = None,
    ) -> pd.DataFrame:
        """Whether the ratios of :meth:`hazard_ratios` drift with time. If one does, ask for its ``periods``.

        Parameters
        ----------
        cause
            One name or a list; by default every cause.
        model
            ``"cause_specific"`` or ``"fine_gray"``.

        Returns
        -------
        DataFrame
            ``cause``, ``covariate``, ``chi_square``, ``df``, ``p_value`` and ``note``. Each cause's last row, ``all
            together``, tests them at once. A ratio that rises and then falls may pass.

        Examples
        --------
        >>> model.test_proportional("cancer")
        """
        choices = CoxChoices(covariates=covariates, strata=strata, smooth=smooth, ties=ties)
        choices = replace(choices, model=model, censoring_by=censoring_by, alive_at=alive_at)
        return self._answer(self._cox(cause, choices, Proportionality), 0.95)

    @documented
    def ratio_curve(
        self,
        covariate: str,
        cause: str | Sequence[str] | None = None,
        *,
        at: Sequence[float] | None = None,
        reference: float | None = None,
        level: float = 0.95,
        method: str = "delta",
        covariates: Names = None,
        strata: Names = None,
        smooth: Names = None,
        ties: str = "breslow",
        model: str = "cause_specific",
        censoring_by: Names = None,
        alive_at: float | None = None,
    ) -> pd.DataFrame:
        """The hazard ratio along a number, by a restricted cubic spline in the model of :meth:`hazard_ratios`.

        Parameters
        ----------
        covariate
            The number.
        cause
            One name or a list; by default every cause.
        at
            Its values to give ratios at; by default, a grid over the middle 95% of the cohort.
        reference
            The value that the others are compared with; by default its median.
        model
            ``"cause_specific"`` or ``"fine_gray"``.

        Returns
        -------
        DataFrame
            ``cause``, ``covariate``, ``position``, ``reference_position``, ``hazard_ratio``, ``lower``, ``upper``,
            ``std_error`` and ``note``. ``p_joint`` tests that the number has no effect, and ``p_linear`` that the log
            ratio is a straight line.

        Examples
        --------
        >>> by_age = gbe.CompetingRisks(gbe.Impute(0.3)).fit(df[["arm", "age"]], y)
        >>> by_age.ratio_curve("age", "cancer", at=[50, 70], reference=60)
        """
        choices = CoxChoices(covariates=covariates, strata=strata, smooth=smooth, ties=ties)
        choices = replace(choices, model=model, censoring_by=censoring_by, alive_at=alive_at)
        landmark = self._checked(cause, choices)[1].alive_at
        recorded = self._tabulate(lambda sets: recorded_values(sets[0], covariate, landmark))
        spline = Spline.of(covariate, recorded, at, reference)
        return self._answer(self._cox(cause, choices, partial(RatioCurve, spline=spline)), level, method)

    @documented
    def subgroup_ratios(
        self,
        covariate: str,
        by: str | Sequence[str],
        cause: str | Sequence[str] | None = None,
        *,
        reference: Mapping[str, Code] | None = None,
        level: float = 0.95,
        method: str = "delta",
        covariates: Names = None,
        strata: Names = None,
        per: Mapping[str, float] | None = None,
        smooth: Names = None,
        ties: str = "breslow",
        model: str = "cause_specific",
        censoring_by: Names = None,
        alive_at: float | None = None,
    ) -> pd.DataFrame:
        """A covariate's hazard ratio within each level of another.

        One Cox model holds the other covariates, ``by``, and the covariate within each level of ``by``.

        Parameters
        ----------
        by
            The covariate whose levels are the subgroups. With a list, each gets a model of its own.
        cause
            One name or a list; by default every cause.
        reference
            The reference level of any covariate, by its name; by default its first.
        model
            ``"cause_specific"`` compares rates among those still free of any event. ``"fine_gray"`` compares
            subdistribution hazards, which move as the cause's risk does.

        Returns
        -------
        DataFrame
            The columns of :meth:`hazard_ratios`, with ``by``, ``subgroup`` and ``p_interaction``: Wald's test that
            the ratio is the same in all subgroups in which it can be estimated.

        Examples
        --------
        >>> model.subgroup_ratios("arm", "stage", "cancer")
        """
        choices = CoxChoices(reference=reference, covariates=covariates, strata=strata, per=per, smooth=smooth)
        choices = replace(choices, ties=ties, model=model, censoring_by=censoring_by, alive_at=alive_at)
        if not cells.as_list(by):
            raise InputError("Name the covariate whose levels are the subgroups in by.")
        each = (self._cox(cause, replace(choices, within=(covariate, name))) for name in cells.as_list(by))
        return pd.concat([self._answer(query, level, method) for query in each], ignore_index=True)

    @documented
    def test_groups(
        self,
        covariate: str,
        cause: str | Sequence[str] | None = None,
        strata: Names = None,
        *,
        alive_at: float | None = None,
        compare: str = "all",
    ) -> pd.DataFrame:
        """Whether a covariate's groups differ, with no adjustment but for the strata.

        The log-rank test compares the rates of a cause among those still free of any event. Gray's compares its
        cumulative incidences, which the other causes move too.

        Parameters
        ----------
        cause
            One name or a list; by default every cause. ``"all"`` tests overall survival.
        compare
            ``"all"`` tests all groups at once. ``"pairs"`` tests each two, with the columns ``value``, ``reference``
            and Holm's ``p_adjusted``. ``"trend"`` scores the levels 0, 1, 2, … in the order that its ``note`` names.

        Returns
        -------
        DataFrame
            ``cause``, ``test`` (``log_rank`` or ``gray``), ``chi_square``, ``df``, ``p_value`` and ``note``.

        Examples
        --------
        >>> model.test_groups("arm", "cancer")
        """
        targets = self.targets(cause, alive_at)
        return self._answer(lambda model: GroupTests(model, covariate, targets, strata, compare), 0.95)

    def _cox(
        self, causes: Any, choices: CoxChoices, query: Callable[..., HazardRatios] = HazardRatios
    ) -> Callable[[Fitted], HazardRatios]:
        positions, choices = self._checked(causes, choices)
        return lambda model: query(model, positions, choices)

    def _checked(self, causes: Any, choices: CoxChoices) -> tuple[dict[int | None, str], CoxChoices]:
        targets = self.targets(causes, choices.alive_at)
        choices = replace(choices, alive_at=next(iter(targets.values())).alive_at)
        if ANY_CAUSE in targets and choices.model == "fine_gray":
            raise InputError("Nothing competes with a failure of any cause. Leave model as cause_specific for it.")
        return {target.cause if target.as_risk else 0: name for name, target in targets.items()}, choices
