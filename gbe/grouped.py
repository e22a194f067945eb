"""One model for each group, as the paper fits study centres."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from gbe import progress
from gbe.data import cells
from gbe.data import covariates as columns
from gbe.data.outcome import check_outcome, check_weights
from gbe.errors import GBEWarning, InputError
from gbe.estimator import GeneralizedBeran, save_model
from gbe.typing import Array


@contextmanager
def in_group(label: str) -> Iterator[None]:
    """Say which group an error or a warning is about."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GBEWarning)
            yield
    except InputError as error:
        raise InputError(f"In {label}: {error}") from None
    for warning in caught:
        warnings.warn(f"In {label}: {warning.message}", warning.category, stacklevel=3)


class ByGroup(BaseEstimator):
    """Fit ``estimator`` apart on each level of the column ``by`` of X. Profiles must have that column too.

    Attributes
    ----------
    models_
        The fitted ``GeneralizedBeran`` of each level, which answers any further question.
    """

    def __init__(self, estimator: GeneralizedBeran, by: str) -> None:
        self.estimator = estimator
        self.by = by

    def fit(self, X: pd.DataFrame, y: Any, sample_weight: Any = None) -> "ByGroup":
        y = check_outcome(y, X=X, sample_weight=sample_weight).set_axis(X.index)
        weight, name = (
            check_weights(sample_weight, len(y)),
            X.columns[cells.find_column(X.columns, self.by, "X")],
        )
        levels = tuple(columns.typed(X[name], categorical=True).cat.categories)
        self.group_ = columns.Covariate(str(name), levels)
        codes, models = self.group_.encode(X[name]), {}
        self.event_probability_ = np.empty(len(y))
        for code, level in enumerate(progress.track(levels, "Groups")):
            rows = codes == code
            with in_group(f"{name} {level}"):
                models[level] = clone(self.estimator).fit(X[rows].drop(columns=name), y[rows], weight[rows])
            self.event_probability_[rows] = models[level].event_probability_
        self.models_: dict[str, GeneralizedBeran] = models
        return self

    def predict_survival_function(self, profiles: Any, times: Any) -> Array:
        return self._gather(profiles, lambda model, rows: model.predict_survival_function(rows, times))

    def predict_interval(self, profiles: Any, times: Any, level: float = 0.95, **options: Any) -> tuple[Array, Array]:
        both = self._gather(profiles, lambda m, rows: np.stack(m.predict_interval(rows, times, level, **options), 1))
        return both[:, 0], both[:, 1]

    def n_at_risk(self, profiles: Any, times: Any) -> Array:
        return self._gather(profiles, lambda model, rows: model.n_at_risk(rows, times))

    def save(self, path: str | Path) -> None:
        save_model(self, path)

    def _gather(self, profiles: Any, ask: Callable[[GeneralizedBeran, pd.DataFrame], Array]) -> Array:
        table = columns.as_table(profiles)
        codes = self.group_.encode(columns.by_name(table, [self.group_.name], "the profiles").iloc[:, 0]).astype(int)
        answers = []
        for code in np.unique(codes):
            level = self.group_.levels[code]
            with in_group(f"{self.group_.name} {level}"):
                answers.append(ask(self.models_[level], table[codes == code]))
        return np.concatenate(answers)[np.argsort(np.argsort(codes, kind="stable"))]
