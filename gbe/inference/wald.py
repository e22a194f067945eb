"""Wald tests of several estimates at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from gbe.inference.intervals import Reference
from gbe.support.typing import Array

JOINT_P_VALUES = ("p_joint", "p_interaction", "p_linear")  # columns that hold a test until it is :func:`evaluated`
TEST = "wald"  # the same, in a table of tests
TOGETHER = "all together"  # the row of such a table that tests every term


@dataclass(frozen=True)
class Wald:
    """The test that every estimate is 0: χ² = θᵀV⁻¹θ."""

    estimate: Array
    covariance: Array
    reference: Reference
    increase: float = 0.0  # of the variance by imputation, as a share of it: Rubin's r
    imputations: int = 1

    @classmethod
    def pooled(cls, tests: Sequence["Wald"]) -> "Wald":
        """The D₁ statistic of m imputations: V = (1 + r)·W, with r = (1 + 1/m)·tr(BW⁻¹)/df.

        W is the mean covariance, and B that of the estimates. It takes the same share of information as missing for
        each.
        """
        count, estimates = len(tests), np.array([test.estimate for test in tests])
        mean = cls(estimates.mean(axis=0), np.mean([test.covariance for test in tests], axis=0), tests[0].reference)
        between = np.sum(((estimates - mean.estimate) @ mean._whitening) ** 2) / (count - 1)
        increase = (1 + 1 / count) * between / max(1, mean.df)
        return cls(mean.estimate, mean.covariance * (1 + increase), mean.reference, increase, count)

    @classmethod
    def blended(cls, tests: Sequence["Wald"], shares: Array) -> "Wald":
        """From the same test under several assumptions. If they test different things, the nearest stands."""
        nearest = tests[int(shares.argmax())]
        if any(len(each.estimate) != len(nearest.estimate) for each in tests):
            return nearest
        names = ("estimate", "covariance", "increase")
        estimate, covariance, increase = (np.tensordot(shares, [getattr(t, name) for t in tests], 1) for name in names)
        return replace(nearest, estimate=estimate, covariance=covariance, increase=max(0.0, float(increase)))

    @cached_property
    def _whitening(self) -> Array:
        """A matrix A with AAᵀ = V⁻¹, less the directions that have no variance."""
        if not np.isfinite(self.covariance).all():
            return np.empty((len(self.estimate), 0))
        scale = np.sqrt(self.covariance.diagonal().clip(min=1e-300))
        values, vectors = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        return vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9]) / scale[:, None]

    @property
    def df(self) -> int:
        return self._whitening.shape[1]

    @property
    def chi_square(self) -> float:
        return float(np.sum((self.estimate @ self._whitening) ** 2)) if self.df else np.nan

    @property
    def missing_information(self) -> float:
        return self.increase / (1 + self.increase)

    @property
    def p_value(self) -> float:
        """The tail of χ², or of F where clusters or imputations are few. With G clusters it is Hotelling's test."""
        df, clusters, statistic = self.df, self.reference.clusters, self.chi_square
        if not df or clusters <= df:
            return np.nan
        share = self.missing_information
        inverse = (1 - share) ** 2 / (clusters - df) + 2 * share**2 / max(1, (self.imputations - 1) * (df + 1))
        if np.isfinite(clusters):
            inverse = max(inverse, 1 / (clusters - df))  # imputing adds no degrees of freedom
            statistic *= (clusters - df) / (clusters + 1)
        return float(chdtrc(df, statistic) if inverse < 1e-9 else fdtrc(df, 1 / inverse, statistic / df))


def holm(p_values: pd.Series) -> pd.Series:
    """The k-th smallest of m is multiplied by m − k + 1, and is never below an earlier one. Blanks do not count."""
    rising = p_values.dropna().sort_values()
    return (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1).reindex(p_values.index)


def evaluated(table: pd.DataFrame) -> pd.DataFrame:
    """Replace the :class:`Wald` objects of a table by their statistics and p-values."""
    for name in set(JOINT_P_VALUES) & set(table):
        found = {id(test): test for test in table[name]}  # many rows share one
        p_values = {key: test.p_value for key, test in found.items()}
        table = table.assign(**{name: np.array([p_values[id(test)] for test in table[name]], dtype=float)})
    if TEST not in table:
        return table
    tests, place = table[TEST], table.columns.get_loc(TEST)
    table = table.drop(columns=TEST)
    for k, name in enumerate(("chi_square", "df", "p_value")):
        table.insert(place + k, name, [getattr(test, name) for test in tests])
    if "reference" in table:  # pairs of groups, of which each cause, test and assumption has one family
        family = table.columns[:place].difference(["value", "reference"]).tolist()
        table.insert(place + 3, "p_adjusted", table.groupby(family)["p_value"].transform(holm))
    if any(test.imputations > 1 for test in tests):
        table["missing_information"] = [test.missing_information for test in tests]
    return table
