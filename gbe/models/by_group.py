"""One model for each group, as the paper fits study centres."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from gbe.data.validation import cells
from gbe.data.validation import covariates as columns
from gbe.data.validation.accepted import Column, Table
from gbe.data.validation.levels import as_levels
from gbe.errors import InputError
from gbe.indicators.assumption import Assumption
from gbe.indicators.base import Indicator
from gbe.indicators.mnar import CopulaIndicator
from gbe.inference.after_loss import AfterLoss
from gbe.inference.fit import Fitted
from gbe.inference.grouped_curves import GroupedCurves
from gbe.inference.score import brier_score, scored_times
from gbe.inference.tables import with_groups
from gbe.models.base import SurvivalModel
from gbe.models.generalized_beran import GeneralizedBeran, seed_of
from gbe.models.inputs import Subjects, naming_its_columns
from gbe.support import progress
from gbe.support.docstrings import documented
from gbe.support.typing import Array
from gbe.support.warning import collected, warn


@contextmanager
def in_group(label: str) -> Iterator[None]:
    """Say which group an error or a warning is about."""
    try:
        with collected() as caught:
            yield
    except InputError as error:
        raise InputError(f"In {label}: {error.text.marked}") from None
    for warning in caught:
        warn(f"In {label}: {warning.text.marked}", type(warning))


@documented
class ByGroup(SurvivalModel):
    """Fit ``estimator`` apart on each level of the column ``by`` of X. Profiles must have that column too.

    It answers all that the estimator does. Profiles of different groups share one grid of times, and a
    contrast between them takes the groups to be independent, but for any clusters that they share.

    Parameters
    ----------
    estimator
        A :class:`GeneralizedBeran` or :class:`CompetingRisks`, which is cloned for each group.
    by
        The column of X that names the groups.

    Attributes
    ----------
    models_
        The fitted estimator of each level.
    bandwidth_, indicator_
        Each level's, in a dict.
    event_probability_, n_dropped_, causes_
        Of the whole cohort.

    Examples
    --------
    >>> groups = gbe.ByGroup(gbe.CompetingRisks(gbe.Impute(0.5)), by="arm")
    """

    def __init__(self, estimator: GeneralizedBeran, by: str) -> None:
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
    ) -> ByGroup:
        """As ``GeneralizedBeran.fit``. A cluster may span several groups.

        Returns
        -------
        model
            Itself.

        Examples
        --------
        >>> gbe.ByGroup(gbe.CompetingRisks(gbe.Impute(0.5)), "arm").fit(df[["arm"]], y)
        """
        return self.fit_subjects(Subjects.checked(X, y, sample_weight, sampling_weight, cluster))

    def fit_subjects(self, subjects: Subjects) -> ByGroup:
        """Internal. As ``fit``, on inputs that are checked already."""
        names = list(subjects.table.columns)
        if len(by := cells.as_list(self.by)) != 1:
            raise InputError(
                f"by takes one column, not {len(by)}. To group by several, join them into one, as in "
                "X['arm'].astype(str) + ', ' + X['grade'].astype(str)."
            )
        position = cells.find_column(names, by[0], "X")
        values = subjects.table.iloc[:, position]
        group = columns.Covariate(str(names[position]), tuple(as_levels(values).cat.categories))
        estimator, codes = naming_its_columns(self.estimator, names), group.encode(values)
        for setting in ("selection_only", "auxiliary"):
            if group.name in cells.as_list(getattr(estimator.indicator, setting, ())):
                raise InputError(f"Column {self.by!r} is both the group and {setting}. Use it once.")

        if subjects.cluster is not None:  # groups then resample the same clusters
            estimator = clone(estimator).set_params(random_state=seed_of(estimator.random_state))

        models = {}
        for code, level in enumerate(progress.track(group.levels, "Groups")):
            part = subjects.take(codes == code)
            part = replace(part, table=part.table.drop(columns=names[position]), named=True)
            with in_group(f"{group.name} {level}"):
                own = clone(estimator)
                if isinstance(own.indicator, CopulaIndicator) and own.indicator.rho_by is not None:
                    own.indicator.set_params(**own.indicator.assumption.within(group, level).as_parameters())
                models[level] = own.fit_subjects(part)

        self.group_, self.group_position_ = group, position
        self.row_group_: Array | None = codes.astype(np.int64)  # format 1 lacks it
        self._keep_models(models, len(codes))
        self._set_feature_names(subjects)
        return self

    @property
    def bandwidth_(self) -> dict[str, Array]:
        return {level: model.bandwidth_ for level, model in self._fitted_models().items()}

    @property
    def indicator_(self) -> dict[str, Indicator]:
        return {level: model.indicator_ for level, model in self._fitted_models().items()}

    @property
    def n_dropped_(self) -> int:
        return sum(model.n_dropped_ for model in self._fitted_models().values())

    @property
    def n_features_in_(self) -> int:
        return len(self._columns())

    @property
    def cause_names(self) -> list[str]:
        return next(iter(self._fitted_models().values())).cause_names

    @property
    def causes_(self) -> list[str]:
        if not self.cause_names:
            raise AttributeError("Only groups of CompetingRisks have causes_.")
        return self.cause_names

    @property
    def last_time(self) -> float:
        return max(model.last_time for model in self._fitted_models().values())

    def profile_table(self, profiles: Any) -> pd.DataFrame:
        """Internal. The columns of ``profiles`` that the model reads, under its own names."""
        return columns.select(profiles, self._columns(), hasattr(self, "feature_names_in_"))

    def curves_at(self, profiles: Any = None) -> GroupedCurves:
        """Internal. Checks and encodes profiles once, for several questions."""
        table = self.profile_table(profiles)
        codes, parts = self.group_.encode(table[self.group_.name]).astype(int), []
        for code in np.unique(codes):
            level = self.group_.levels[code]
            with in_group(f"{self.group_.name} {level}"):
                parts.append(self.models_[level].curves_at(table[codes == code]))
        return GroupedCurves(parts, codes)

    @documented
    def score(
        self, X: Table | None, y: pd.DataFrame, sample_weight: Column | None = None, *, cause: str | None = None
    ) -> float:
        """As ``GeneralizedBeran.score``: the mean over all subjects, at times that the groups share.

        Returns
        -------
        float
            Higher is better.

        Examples
        --------
        >>> gbe.ByGroup(gbe.CompetingRisks(gbe.Impute(0.5)), "arm").fit(df[["arm"]], y).score(df, y)
        """
        names = [covariate.name for covariate in self._columns()]
        subjects = Subjects.checked(X, y, sample_weight).with_columns(names, hasattr(self, "feature_names_in_"))
        subjects = subjects.take(subjects.weight > 0)
        codes = self.group_.encode(subjects.table[self.group_.name]).astype(int)
        scored = {}
        for code in np.unique(codes):
            level, part = self.group_.levels[code], subjects.take(codes == code)
            with in_group(f"{self.group_.name} {level}"):
                scored[level] = self.models_[level].rows_to_score(part)
        times = scored_times(list(scored.values()))
        errors = [brier_score(self.models_[level], rows, times, self.target(cause)) for level, rows in scored.items()]
        return -float(np.average(errors, weights=[rows.weight.sum() for rows in scored.values()]))

    def _keep_models(self, models: dict[str, GeneralizedBeran], rows: int) -> None:
        self.models_, self.event_probability_ = models, np.full(rows, np.nan)
        for code, model in enumerate(models.values() if self.row_group_ is not None else ()):
            self.event_probability_[self.row_group_ == code] = model.event_probability_

    def _assuming(self, assumption: Assumption) -> Self:
        models, moved = {}, copy.copy(self)
        for level, model in self.models_.items():
            with in_group(f"{self.group_.name} {level}"):
                models[level] = model._assuming(assumption.within(self.group_, level))
        parameters = {f"indicator__{key}": value for key, value in assumption.as_parameters().items()}
        moved.estimator = clone(self.estimator).set_params(**parameters)
        moved._keep_models(models, len(self.event_probability_))
        return moved

    def _after_loss(self, stated: AfterLoss) -> Self:
        moved = copy.copy(self)
        moved.models_ = {
            level: own._after_loss(stated.within(self.group_, level)) for level, own in self.models_.items()
        }
        return moved

    def for_each_group(self, of_level: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
        """Internal. Each level's table, one under another."""
        tables = {}
        for level in self._fitted_models():
            with in_group(f"{self.group_.name} {level}"):
                tables[level] = of_level(level)
        return with_groups(tables, self.group_.name)

    def _tabulate(self, ask: Callable[[list[Fitted]], pd.DataFrame]) -> pd.DataFrame:
        return self.for_each_group(lambda level: self.models_[level]._tabulate(ask))

    def _saved_types(self) -> tuple[type, ...]:
        return ByGroup, *self.estimator._saved_types()

    def _fitted_models(self) -> dict[str, GeneralizedBeran]:
        check_is_fitted(self)
        return self.models_

    def _columns(self) -> list[columns.Covariate]:
        """Those of X, in its order."""
        covariates = columns.given(next(iter(self._fitted_models().values())).covariates_)
        covariates.insert(self.group_position_, self.group_)
        return covariates


Model = GeneralizedBeran | ByGroup


def models_of(model: SurvivalModel) -> dict[str, GeneralizedBeran]:
    """Each group's model, of the first completed data set. A cohort that was fitted whole has one, named ""."""
    check_is_fitted(model)
    first = model.completed[0]
    return first.models_ if isinstance(first, ByGroup) else {"": first}


def group_of(model: SurvivalModel) -> columns.Covariate | None:
    return first.group_ if isinstance(first := model.completed[0], ByGroup) else None


def completed_of(model: SurvivalModel) -> dict[str, list[GeneralizedBeran]]:
    """Each group's model in every completed data set."""
    return {level: [models_of(each)[level] for each in model.completed] for level in models_of(model)}
