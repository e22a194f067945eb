"""One model for each completed data set, pooled by Rubin's rules."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from gbe.data.validation import cells
from gbe.data.validation.accepted import Column, Table
from gbe.data.validation.stacks import BOOKKEEPING, ID_COLUMNS, Stack
from gbe.errors import GBEWarning, InputError
from gbe.indicators.assumption import Assumption
from gbe.inference.after_loss import AfterLoss
from gbe.inference.fit import Fitted
from gbe.inference.grouped_curves import AnyCurves
from gbe.models.base import SurvivalModel
from gbe.models.by_group import ByGroup, models_of
from gbe.models.generalized_beran import GeneralizedBeran, seed_of
from gbe.models.inputs import Subjects, naming_its_columns
from gbe.support import progress
from gbe.support.docstrings import documented
from gbe.support.warning import collected, warn


@documented
class MultiplyImputed(SurvivalModel):
    """Fit ``estimator`` to each of several completed data sets, and pool its answers by Rubin's rules.

    It answers all that the estimator does. Tables gain ``missing_information``, the share of each estimate's variance
    that is due to the gaps. Impute with the time and the status in the model, or effects are shrunk towards none.

    Parameters
    ----------
    estimator
        A :class:`GeneralizedBeran`, :class:`CompetingRisks` or :class:`ByGroup`.
    by
        The column of X that numbers the data sets: mice's ``.imp``, Stata's ``_mi_m`` or SAS's ``_Imputation_``. A
        data set 0 that still has its gaps is the original, and is not fitted. ``.id`` and ``_mi_id`` pair the
        subjects, and are no covariates.

    Attributes
    ----------
    models_
        The fitted estimator of each data set, by its number.
    event_probability_
        In input order; NaN for the rows of the original.

    Examples
    --------
    >>> pooled = gbe.MultiplyImputed(gbe.CompetingRisks(gbe.Impute(0.5)), ".imp")
    """

    def __init__(self, estimator: GeneralizedBeran | ByGroup, by: str) -> None:
        self.estimator = estimator
        self.by = by

    @documented
    def fit(
        self,
        X: Table | None,
        y: pd.DataFrame,
        sample_weight: Column | None = None,
        *,
        sampling_weight: Column | None = None,
        cluster: Column | None = None,
    ) -> MultiplyImputed:
        """As ``GeneralizedBeran.fit``, on the whole stack. One whose subjects or outcomes differ is refused.

        Returns
        -------
        model
            Itself.

        Examples
        --------
        >>> stack = df.loc[df.index.repeat(2)].assign(number=[1, 2] * len(df))
        >>> pooled = gbe.MultiplyImputed(gbe.CompetingRisks(gbe.Impute()), "number")
        >>> pooled.fit(stack[["number", "arm"]], y.loc[stack.index])
        """
        if not isinstance(self.estimator, GeneralizedBeran | ByGroup):
            raise InputError(f"estimator must be a model such as gbe.CompetingRisks(...), not {self.estimator!r}.")
        subjects = Subjects.checked(X, y, sample_weight, sampling_weight, cluster)
        table = subjects.table
        numbers = table.iloc[:, cells.find_column(list(table.columns), self.by, "X")]
        covariates = table.drop(columns=[numbers.name, *BOOKKEEPING], errors="ignore")
        stack = Stack.of(numbers, covariates, next((table[name] for name in ID_COLUMNS if name in table), None))
        stack.check_alike(subjects.fixed())
        subjects = replace(subjects, table=covariates)
        estimator = _with_one_seed(naming_its_columns(self.estimator, list(table.columns)))

        models, said = {}, dict[tuple[type, str], GBEWarning]()
        self.rows_of_ = stack.sets
        for name, rows in progress.track(list(stack.sets.items()), "Completed data sets"):
            with collected() as caught:
                try:
                    models[name] = clone(estimator).fit_subjects(subjects.at(rows))
                except InputError as error:
                    raise InputError(f"In data set {name}: {error.text.marked}") from None
            for warning in caught:  # each would give much the same ones
                said.setdefault((type(warning), "".join(filter(str.isalpha, warning.text.shared))), warning)
        _check_levels(models)
        self._keep_models(models, len(table))
        self._set_feature_names(subjects)
        for warning in said.values():
            warn(warning.text.marked, type(warning))
        return self

    @property
    def completed(self) -> list[Any]:
        check_is_fitted(self, "models_")
        return list(self.models_.values())

    @property
    def cause_names(self) -> list[str]:
        return self.completed[0].cause_names

    @property
    def causes_(self) -> list[str]:
        return self.completed[0].causes_

    @property
    def last_time(self) -> float:
        return self.completed[0].last_time

    def profile_table(self, profiles: Any) -> pd.DataFrame:
        """Internal. The columns of ``profiles`` that the model reads, under its own names."""
        return self.completed[0].profile_table(profiles)

    def curves_at(self, profiles: Any = None) -> AnyCurves:
        """Internal. Those of the first data set alone."""
        return self.completed[0].curves_at(profiles)

    @documented
    def score(
        self, X: Table | None, y: pd.DataFrame, sample_weight: Column | None = None, *, cause: str | None = None
    ) -> float:
        """The mean of each data set's ``score``.

        Returns
        -------
        float
            Higher is better.

        Examples
        --------
        >>> model.score(df[["arm", "stage"]], y)
        """
        return float(np.mean([model.score(X, y, sample_weight, cause=cause) for model in self.completed]))

    def _keep_models(self, models: dict[str, Any], rows: int) -> None:
        self.models_, self.event_probability_ = models, np.full(rows, np.nan)
        for name, model in models.items():
            self.event_probability_[self.rows_of_[name]] = model.event_probability_

    def _assuming(self, assumption: Assumption) -> Self:
        moved = copy.copy(self)
        models = {name: model._assuming(assumption) for name, model in self.models_.items()}
        moved._keep_models(models, len(self.event_probability_))
        moved.estimator = clone(moved.completed[0])
        return moved

    def _after_loss(self, stated: AfterLoss) -> Self:
        moved = copy.copy(self)
        moved.models_ = {name: model.assuming(after_loss=stated) for name, model in self.models_.items()}
        return moved

    def _tabulate(self, ask: Callable[[list[Fitted]], pd.DataFrame]) -> pd.DataFrame:
        first, each = self.completed[0], [models_of(model) for model in self.completed]

        def of_level(level: str) -> pd.DataFrame:
            return ask([Fitted.of(models[level]) for models in each])

        return first.for_each_group(of_level) if isinstance(first, ByGroup) else of_level("")

    def _saved_types(self) -> tuple[type, ...]:
        return MultiplyImputed, *self.estimator._saved_types()


def _with_one_seed(estimator: Any) -> Any:
    """So that the data sets differ only in their data."""
    key = "estimator__random_state" if isinstance(estimator, ByGroup) else "random_state"
    return clone(estimator).set_params(**{key: seed_of(estimator.get_params()[key])})


def _check_levels(models: dict[str, Any]) -> None:
    def levels(model: Any) -> set[tuple[str, str]]:
        parts = models_of(model).items()
        return {
            (c.name, f"{group} {level}".strip())
            for group, part in parts
            for c in part.covariates_
            for level in c.levels or [""]
        }

    (first, expected), *others = ((name, levels(model)) for name, model in models.items())
    for name, found in others:
        if differing := sorted(found ^ expected):
            raise InputError(
                f"{differing[0][0]!r} has the level {differing[0][1]!r} in only one of the data sets {first} and "
                f"{name}, so their answers cannot be pooled. Merge that level with another."
            )
