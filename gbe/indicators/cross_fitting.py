"""A classifier's probability for each row, from the folds that lack it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri
from sklearn.utils.validation import has_fit_parameter

from gbe.data.validation.folds import part_of
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.by_row import ByRow, row_keys
from gbe.indicators.inputs import PlainInputs
from gbe.support.seeds import seeded_clone
from gbe.support.typing import Array


@dataclass(frozen=True)
class CrossFitted:
    """It stands where a fitted network would."""

    inputs: PlainInputs
    table: ByRow  # the probabilities of the fit's own rows
    least: float  # no probability comes nearer to 0 or 1: half a subject's share
    models: tuple[Any, ...] = ()  # one for each fold. A saved model leaves them out

    @classmethod
    def fit(cls, estimator: Any, rows: Rows, target: Array, folds: Array, seed: int) -> "CrossFitted":
        """``folds`` has each fold's weight in each row. Rows whose ``target`` is NaN are only predicted."""
        inputs = PlainInputs.standardised(rows)
        matrix, labelled = inputs.matrix(rows), ~np.isnan(target)
        models, total = [], np.zeros(len(matrix))
        for k, held_out in enumerate(folds):
            weight = np.delete(folds, k, axis=0).sum(axis=0) * labelled
            if not weight.any():
                raise InputError("Too few statuses are recorded to leave any out for cross-fitting. Use gbe.Impute.")
            own, asked = part_of(rows, weight), held_out > 0
            models.append(_fitted(seeded_clone(estimator, seed), matrix[weight > 0], target[weight > 0], own))
            total[asked] += held_out[asked] * _probability(models[-1], matrix[asked])
        # Subjects who differ only in their status must share one probability, so theirs are averaged.
        alike = np.unique(row_keys(matrix), return_inverse=True)[1]
        mean = np.bincount(alike, total) / np.bincount(alike, rows.weight)
        return cls(inputs, ByRow.of(matrix, mean[alike]), 0.5 / max(2.0, rows.subjects.sum()), tuple(models))

    def index(self, rows: Rows) -> Array:
        """Φ⁻¹ of the probability. New rows get the mean over the folds' models."""
        matrix = self.inputs.matrix(rows)
        if (found := self.table.find(matrix)) is None:
            if not self.models:
                raise InputError(
                    "This asks the classifier about new subjects, but a saved model holds only its answers for its "
                    "own cohort. Fit it again. Curves, intervals and sensitivity analyses need no classifier."
                )
            found = np.mean([_probability(model, matrix) for model in self.models], axis=0)
        return ndtri(found.clip(self.least, 1 - self.least))


def _fitted(model: Any, matrix: Array, target: Array, rows: Rows) -> Any:
    """A row for each subject, since few classifiers treat a weight as so many rows, and some take none."""
    from sklearn.dummy import DummyClassifier

    counts = np.ceil(rows.subjects.round(9)).clip(min=1).astype(int)
    matrix, target, weight = (np.repeat(each, counts, axis=0) for each in (matrix, target, rows.weight / counts))
    if np.ptp(target) == 0:  # most classifiers refuse a single class
        model = DummyClassifier()
    is_weighted = np.ptp(weight) > 1e-9 * weight.max()
    options = {_weight_argument(model): weight / weight.mean()} if is_weighted else {}
    try:
        return model.fit(matrix, target.astype(int), **options)
    except ValueError as error:
        raise InputError(f"{type(model).__name__} could not be fitted to {len(target)} subjects: {error}") from error


def _weight_argument(model: Any) -> str:
    from sklearn.pipeline import Pipeline

    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return f"{name}__{_weight_argument(last)}"
    if not has_fit_parameter(model, "sample_weight"):
        raise InputError(
            f"The subjects have unequal weights, but {type(model).__name__}.fit takes no sample_weight. "
            "Choose a classifier that does."
        )
    return "sample_weight"


def _probability(model: Any, matrix: Array) -> Array:
    found = np.asarray(model.predict_proba(matrix), dtype=float) @ (np.asarray(model.classes_) == 1)
    if not np.isfinite(found).all():
        raise InputError(f"{type(model).__name__} gave probabilities that are not finite. Check its settings.")
    return found
