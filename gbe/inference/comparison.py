"""The values of one covariate that are to be compared, and whether the cohort can compare them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge

from gbe.beran.sample import SAMPLED_ROWS, Sample
from gbe.data.validation import cells
from gbe.data.validation.covariates import MOST_GROUPS, Covariate
from gbe.data.validation.rows import Rows
from gbe.errors import ExtrapolationWarning, InputError
from gbe.inference.fit import FittedModel
from gbe.splines.basis import Basis
from gbe.support.batches import evenly_spaced
from gbe.support.typing import Array
from gbe.support.warning import muted, warn

# A subject is unlike a group whose share among such subjects is below this part of its share in the cohort; or,
# for a measurement, whose own expected value is this many standard deviations away. The warning comes when more than
# the last share of the cohort is. Laxer values stay silent where the model alone carries the comparison.
_RARELY, _FAR, _TOO_MANY = 0.05, 3.0, 0.05


@dataclass(frozen=True)
class Comparison:
    covariate: Covariate
    column: int  # among the kernel's covariates
    values: Array  # encoded, the reference first
    labels: list[Any]
    has_groups: bool  # whether each value has subjects of its own

    @classmethod
    def of(cls, model: FittedModel, name: Any, reference: Any, values: Any) -> "Comparison":
        covariates = [each for each in model.covariates_ if each.in_curves]
        if not covariates:
            raise InputError("Standardising compares the values of a covariate, and this model has none.")
        column = cells.find_column([each.name for each in covariates], name, "the model's covariates")
        covariate, present = covariates[column], np.unique(model.fits_[0].smoother.sample.x[:, column])
        if covariate.fill is not None or covariate.gaps_of is not None:
            raise InputError(
                f"{covariate.name!r} is a number with gaps, so its values cannot be set apart from them. Declare it "
                "as categories, or leave it out of keep_missing."
            )
        few = bool(covariate.levels) or len(present) <= MOST_GROUPS

        def encoded(asked: Any) -> Array:
            found = covariate.encode(pd.Series(cells.as_list(asked), name=covariate.name, dtype=object))
            nearest = present[np.abs(found[:, None] - present).argmin(axis=1)]
            return np.where(np.isclose(found, nearest, rtol=1e-9, atol=1e-12), nearest, found)

        if values is None and not few:
            raise InputError(
                f"{covariate.name!r} is a measurement with {len(present)} values. Say which to compare, as in "
                "values=[60, 70] (predict.values)."
            )
        chosen = pd.unique(np.r_[encoded(reference), present if values is None else encoded(values)])
        if len(chosen) < 2:
            raise InputError(f"There is only one value of {covariate.name!r} to compare. Give at least two.")
        decoded = covariate.decode(chosen).tolist()
        labels = decoded if covariate.levels else [float(f"{value:.12g}") for value in decoded]
        return cls(covariate, column, chosen, labels, few and bool(np.isin(chosen, present).all()))

    def groups(self, rows: Rows) -> dict[str, Array]:
        """The rows of each value, by its name in a message."""
        members = rows.for_curves().x[:, self.column] == self.values[:, None]
        return dict(zip(map(self.covariate.stated, self.values), members, strict=True))

    def warn_if_apart(self, sample: Sample) -> None:
        sample = sample.take(evenly_spaced(len(sample.time), SAMPLED_ROWS))
        shares = np.average(self._unlike(sample), axis=0, weights=sample.weight)
        found = [
            f"{share:.0%} of the cohort are unlike anyone with {self.covariate.stated(value)}"
            for value, share in zip(self.values, shares, strict=True)
            if share > _TOO_MANY
        ]
        if found:
            warn(
                f"The groups do not overlap: {'; '.join(found)}. Their risk under that value is the model's "
                "extrapolation. Restrict the cohort to subjects who could have had each value.",
                ExtrapolationWarning,
            )

    def _unlike(self, sample: Sample) -> Array:
        """Whether each row is unlike the subjects who have each value, by a propensity model: rows × values."""
        own, others = sample.x[:, self.column], np.delete(sample.x, self.column, axis=1)
        weight = sample.weight / sample.weight.mean()
        basis = Basis.fit(others, np.delete(sample.levels, self.column), weight)
        design = np.column_stack([np.zeros(len(own)), basis.matrix(others)])
        if not self.has_groups:
            expected = Ridge().fit(design, own, sample_weight=weight).predict(design)
            spread = np.sqrt(np.average((own - expected) ** 2, weights=weight))
            outside = (self.values < own.min()) | (self.values > own.max())
            return outside | (np.abs(self.values - expected[:, None]) > _FAR * spread)
        unlike = np.zeros((len(own), len(self.values)), dtype=bool)
        for k, value in enumerate(self.values):
            if 0 < (member := own == value).sum() < len(own):
                with muted(category=ConvergenceWarning):  # a rough fit serves this check
                    chance = LogisticRegression().fit(design, member, weight).predict_proba(design)[:, 1]
                unlike[:, k] = chance < _RARELY * np.average(member, weights=weight)
        return unlike
