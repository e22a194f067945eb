"""Ridge penalties, one a group of coefficients, chosen from the data by marginal likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy.linalg import lapack

from gbe.support.typing import Array


class Kind(IntEnum):
    """How readily a group is let in. Higher orders are more numerous, and less often real."""

    FIXED = 0
    MAIN = 1
    SECOND = 2
    THIRD = 3


# These three are by kind. Floors are in units of the sampling variance of an unpenalised coefficient.
# Evidence that a group needs before it grows. More drops noise (`published`), and faint real effects (`laws`).
_CAUTION = np.array([0.0, 0.0, 0.5, 1.5])
# The least prior variance in a fit. Higher shrinks a real effect less, and a null one less too.
_FLOOR = np.array([0.0, 0.5, 1e-4, 1e-4])
# Prior variance added for intervals. Higher covers more often, with wider limits (`coverage`).
_RELAXED_FLOOR = np.array([0.0, 30.0, 0.7, 0.15])
TUNING_STEPS = 7  # Newton steps that also move the penalties: each costs a pass, and later ones move them little
TUNING_ROWS = 40_000  # the sample that chooses terms and penalties: more find fainter terms, slowly (`scaling`)
_START = 0.05  # prior variance before tuning: higher risks a wild first step, lower needs more steps
_CEILING = 25.0  # lower would shrink a strong effect; higher lets separated data run off


def invert(matrix: Array) -> Array:
    """The inverse of a symmetric positive definite matrix."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:  # collinear columns with no penalty
        return np.linalg.pinv(matrix, hermitian=True)
    lower = lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T


@dataclass(frozen=True)
class Penalty:
    """Coefficient i has a normal prior with mean 0 and variance ``variance[group[i]]``."""

    group: Array
    kind: Array
    variance: Array

    @classmethod
    def of(cls, groups: Sequence[tuple[int, Kind | float]]) -> "Penalty":
        """From each group's size and either its kind or its fixed variance."""
        groups = [(size, rule) for size, rule in groups if size]
        return cls(
            np.repeat(np.arange(len(groups)), [size for size, _ in groups]),
            np.array([rule if isinstance(rule, Kind) else Kind.FIXED for _, rule in groups], dtype=int),
            np.array([_START if isinstance(rule, Kind) else rule for _, rule in groups]),
        )

    @classmethod
    def joined(cls, parts: Sequence["Penalty"]) -> "Penalty":
        offsets = np.cumsum([0, *(len(part.kind) for part in parts)])
        return cls(
            np.concatenate([part.group + offset for part, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.kind for part in parts]),
            np.concatenate([part.variance for part in parts]),
        )

    @property
    def precision(self) -> Array:
        return 1 / self.variance[self.group]

    def cost(self, coefficients: Array) -> float:
        return float(self.precision @ coefficients**2 / 2)

    def covariance(self, information: Array) -> Array:
        return invert(information + np.diag(self.precision))

    def newton_step(
        self, information: Array, score: Array, coefficients: Array, free: Array | None = None
    ) -> tuple[Array, float]:
        """The step in the ``free`` coefficients, and the gain in penalised log-likelihood that it promises."""
        gradient, step = score - self.precision * coefficients, np.zeros(len(score))
        moved = slice(None) if free is None else free
        step[moved] = invert((information + np.diag(self.precision))[moved][:, moved]) @ gradient[moved]
        return step, float(step @ gradient / 2)

    def tuned(self, information: Array, score: Array, coefficients: Array, rounds: int = 3) -> "Penalty":
        """MacKay's fixed-point updates, on the quadratic approximation of the log-likelihood."""
        if not self.kind.any():
            return self
        target, penalty = score + information @ coefficients, self
        floor = _FLOOR[self.kind] * self._sampling_variance(information)
        for _ in range(rounds):
            covariance = penalty.covariance(information)
            freedom = np.bincount(self.group, 1 - covariance.diagonal() * penalty.precision).clip(min=1e-12)
            size = np.bincount(self.group, (covariance @ target) ** 2)
            variance = size / (freedom + _CAUTION[self.kind] * freedom.clip(max=1))
            penalty = replace(self, variance=np.where(self.kind, variance.clip(floor, _CEILING), self.variance))
        return penalty

    def relaxed(self, information: Array) -> "Penalty":
        """For intervals: an effect too faint to be detected is not known to be absent."""
        added = (_RELAXED_FLOOR[self.kind] * self._sampling_variance(information)).clip(max=1.0)
        return replace(self, variance=self.variance + added)

    def _sampling_variance(self, information: Array) -> Array:
        largest = np.ones(len(self.kind))
        np.maximum.at(largest, self.group, information.diagonal())
        return 1 / largest
