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
    SECOND = 2  # a curve, or a risk score's change with time
    THIRD = 3
    CONTRAST = 4  # differences between a few levels
    PAIR = 5  # the product of two covariates
    FINE = 6  # its curves, or its change with time
    SUBGROUP = 7  # the product of two contrasts
    TREND = 8  # the steady change of a covariate's effect with time


@dataclass(frozen=True)
class Prior:
    kind: int  # a ``Kind``, as a file gives it back
    rivals: float = 1.0  # it shares its kind's chance of mattering with this many groups


@dataclass(frozen=True, kw_only=True)
class _Rule:
    """Variances are in units of the sampling variance of an unpenalised coefficient."""

    # Evidence that a group needs before it grows. More drops noise (benchmark `published`), and faint real
    # effects (`laws`).
    caution: float = 0.0
    # The least prior variance in a fit. Higher shrinks a real effect less, and a null one less too.
    floor: float = 1e-4
    # Prior variance added for intervals. Higher covers more often, with wider limits (`coverage`).
    doubt: float = 0.0
    # More of it, which the groups of a kind share: one of a few covariates is likelier to need it than one of many.
    shared_doubt: float = 0.0
    # A factor on the tuned variance, for intervals. It undoes shrinkage where a few of many columns hold an effect.
    loosening: float = 1.0


_RULES = {
    Kind.FIXED: _Rule(floor=0.0),
    Kind.MAIN: _Rule(floor=0.5, doubt=30.0),
    Kind.SECOND: _Rule(caution=0.5, doubt=0.7),
    Kind.THIRD: _Rule(caution=1.5, doubt=0.15),
    Kind.CONTRAST: _Rule(floor=50.0, doubt=30.0),
    Kind.PAIR: _Rule(caution=0.5, doubt=0.7),
    Kind.FINE: _Rule(caution=1.0, doubt=0.04, loosening=10.0),
    Kind.SUBGROUP: _Rule(caution=0.5, doubt=3.0),
    Kind.TREND: _Rule(caution=0.5, doubt=0.4, shared_doubt=4.5),
}
# Once this many such terms have shown, prior noise is greater by this share. A larger or earlier allowance
# covers intricate laws (`cured`) more often, and plain ones (`strong`) too often.
_INTRICATE, _MOST_ALLOWANCE = 5.0, 0.6
_MOST_LOOSENING = 0.1  # higher lets a chance pattern in a small cohort blow its intervals up
TUNING_STEPS = 7  # Newton steps that also move the penalties: each costs a pass, and later ones move them little
DRAFT_STEPS = 2  # the same for a fit that only ranks terms: more barely change the ranks
RETUNING_STEPS = 1  # on all rows, after a sample's: they show fainter effects, which it shrank away
TUNING_ROWS = 40_000  # the sample that chooses terms and penalties: more find fainter terms, slowly (`scaling`)
_START = 0.05  # prior variance before tuning: higher risks a wild first step, lower needs more steps
_FLOOR_LIMIT = 2.0  # with few events, a higher floor would let a level that has none run off
_MOST_GROWTH = 6.0  # of a variance in one step: more trusts the approximation too far, less needs more steps
_CEILING = 25.0  # lower would shrink a strong effect; higher lets separated data run off


def invert(matrix: Array) -> Array:
    """The inverse of a symmetric positive definite matrix."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:  # collinear columns with no penalty
        return np.linalg.pinv(matrix, hermitian=True)
    lower = lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T


def _solve(matrix: Array, vector: Array) -> Array:
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    return invert(matrix) @ vector if failed else lapack.dpotrs(factor, vector, lower=True)[0]


def _solve_with_diagonal(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Also the inverse's diagonal, in about half the time of the whole inverse."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        inverse = invert(matrix)
        return inverse @ vector, inverse.diagonal()
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return (root @ vector) @ root, np.einsum("ij,ij->j", root, root)


@dataclass(frozen=True)
class Penalty:
    """Coefficient i has a normal prior with mean 0 and variance ``variance[group[i]]``."""

    group: Array
    kind: Array
    variance: Array
    rivals: Array
    most_allowance: float = _MOST_ALLOWANCE  # saved, so that a model keeps the intervals that it gave

    @classmethod
    def of(cls, groups: Sequence[tuple[int, Prior | Kind | float]]) -> "Penalty":
        """From each group's size, and its prior, its kind or its fixed variance."""
        sizes, priors, variances = [], [], []
        for size, rule in groups:
            if size:
                tuned = isinstance(rule, Prior | Kind)
                sizes.append(size)
                priors.append(rule if isinstance(rule, Prior) else Prior(int(rule) if tuned else Kind.FIXED))
                variances.append(_START / priors[-1].rivals if tuned else rule)
        kind = np.array([prior.kind for prior in priors], dtype=int)
        rivals = np.array([prior.rivals for prior in priors])
        return cls(np.repeat(np.arange(len(sizes)), sizes), kind, np.array(variances), rivals)

    @classmethod
    def joined(cls, parts: Sequence["Penalty"]) -> "Penalty":
        offsets = np.cumsum([0, *(len(part.kind) for part in parts)])
        return cls(
            np.concatenate([part.group + offset for part, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.kind for part in parts]),
            np.concatenate([part.variance for part in parts]),
            np.concatenate([part.rivals for part in parts]),
        )

    @property
    def precision(self) -> Array:
        return 1 / self.variance[self.group]

    def cost(self, coefficients: Array) -> float:
        return float(self.precision @ coefficients**2 / 2)

    def covariance(self, information: Array) -> Array:
        return invert(self._added_to(information))

    def newton_step(
        self, information: Array, score: Array, coefficients: Array, free: Array | None = None
    ) -> tuple[Array, float]:
        """The step in the ``free`` coefficients, and the gain in penalised log-likelihood that it promises."""
        gradient, step = score - self.precision * coefficients, np.zeros(len(score))
        moved = slice(None) if free is None else free
        step[moved] = _solve(self._added_to(information)[moved][:, moved], gradient[moved])
        return step, float(step @ gradient / 2)

    def tuned(self, information: Array, score: Array, coefficients: Array, rounds: int = 3) -> "Penalty":
        """MacKay's fixed-point updates, on the quadratic approximation of the log-likelihood."""
        if not self.kind.any():
            return self
        target, penalty = score + information @ coefficients, self
        floor = (self._rule("floor") * self._sampling_variance(information)).clip(max=_FLOOR_LIMIT)
        caution = self._rule("caution") + np.log(self.rivals)
        ceiling = np.maximum(_MOST_GROWTH * self.variance, floor).clip(_START, _CEILING)
        for _ in range(rounds):
            estimate, uncertainty = _solve_with_diagonal(penalty._added_to(information), target)
            freedom = np.bincount(self.group, 1 - uncertainty * penalty.precision).clip(min=1e-12)
            size = np.bincount(self.group, estimate**2)
            variance = size / (freedom + caution * freedom.clip(max=1))
            penalty = replace(self, variance=np.where(self.kind, variance.clip(floor, ceiling), self.variance))
        return penalty

    def relaxed(self, information: Array) -> "Penalty":
        """For intervals: an effect too faint to be detected is not known to be absent."""
        doubt = self._rule("doubt") / self.rivals + self._rule("shared_doubt") / np.bincount(self.kind)[self.kind]
        added = (doubt * self._sampling_variance(information)).clip(max=1.0)
        loosened = (self.variance * (self._rule("loosening") - 1)).clip(max=_MOST_LOOSENING)
        return replace(self, variance=self.variance + loosened + added)

    def unshrunk(self) -> "Penalty":
        """With each covariate's own lasting effect left free, but for what keeps it finite."""
        lasting = np.isin(self.kind, (Kind.MAIN, Kind.CONTRAST))
        return replace(self, variance=np.where(lasting, np.maximum(self.variance, _FLOOR_LIMIT), self.variance))

    def bias_allowance(self, information: Array) -> float:
        """The factor on the prior noise of a draw, which stands for smoothing bias.

        The more curves and changes with time the data have shown, the likelier it is that others, too faint
        to show, are real as well.
        """
        kept = self.variance / (self.variance + self._sampling_variance(information))
        shown = kept[np.isin(self.kind, (Kind.SECOND, Kind.TREND, Kind.THIRD))].sum()
        shown += _INTRICATE * (kept[self.kind == Kind.FINE] ** 3).sum()  # one of these is enough, if it is clear
        return 1 + self.most_allowance * min(1.0, shown / _INTRICATE) ** 2

    def _added_to(self, information: Array) -> Array:
        penalised = information.copy()
        penalised[np.diag_indices_from(penalised)] += self.precision
        return penalised

    def _rule(self, setting: str) -> Array:
        """For each group."""
        return np.array([getattr(_RULES[kind], setting) for kind in Kind])[self.kind]

    def _sampling_variance(self, information: Array) -> Array:
        largest = np.ones(len(self.kind))
        np.maximum.at(largest, self.group, information.diagonal())
        return 1 / largest
