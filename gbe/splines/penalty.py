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
    rivals: float = 1.0  # the multiplicity factor m, under its stored name: m such groups share one chance to matter


@dataclass(frozen=True, kw_only=True)
class _Rule:
    """How one kind of group is tuned. The floor is in units of σ², an unpenalised coefficient's sampling variance."""

    # Degrees of freedom added to the denominator of MacKay's update, so that a group needs more evidence to grow.
    # More drops noise (benchmark `published`), and faint real effects (`laws`).
    extra_df: float = 0.0
    # The least prior variance in a fit. Higher shrinks a real effect less, and a null one less too.
    floor: float = 1e-4


_RULES = {
    Kind.FIXED: _Rule(floor=0.0),
    Kind.MAIN: _Rule(floor=0.5),
    Kind.SECOND: _Rule(extra_df=0.5),
    Kind.THIRD: _Rule(extra_df=1.5),
    Kind.CONTRAST: _Rule(floor=50.0),
    Kind.PAIR: _Rule(extra_df=0.5),
    Kind.FINE: _Rule(extra_df=1.0),
    Kind.SUBGROUP: _Rule(extra_df=0.5),
    Kind.TREND: _Rule(extra_df=0.5),
}
# In the relaxed prior, a variance v gains c₁·v + c₂·σ²/m, where σ² is the sampling variance. Here are (c₁, c₂) for the
# leading effects, which studies report, and for the finer ones. Higher covers more often, with wider limits
# (benchmark `coverage`).
_LEADING = (Kind.MAIN, Kind.CONTRAST, Kind.SUBGROUP, Kind.TREND)
_RELAXING_LEADING, _RELAXING_FINER = (30.0, 1.0), (1.0, 0.015)
_SHARED_BY_TRENDS = 30.0  # their c₂: one of a few covariates is likelier to change with time than one of many
_TERMS_TO_DOUBLE = 4.0  # the variance that this prior leaves, once the data show so many terms beyond main effects
TUNING_STEPS = 7  # Newton steps that also move the penalties: each costs a pass, and later ones move them little
DRAFT_STEPS = 2  # the same for a fit that only ranks terms, or that starts from a sample's penalties
TUNING_ROWS = 40_000  # the sample that chooses terms and penalties: more find fainter terms, slowly (`scaling`)
_START = 0.05  # prior variance before tuning, which matters little
_FLOOR_LIMIT = 2.0  # with few events, a higher floor would let a level that has none run off
WIDEST = 25.0  # prior variance: lower would shrink a strong effect; higher lets separated data run off
_FLAT = 1e8  # the prior variance of an unpenalised model, which only keeps separated data finite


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
    """Solve, and give the inverse's diagonal too, in about half the time of the whole inverse."""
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
    rivals: Array  # each group's multiplicity factor, under its stored name
    most_allowance: float = 0.0  # a field of format 2, which nothing reads

    @classmethod
    def of(cls, groups: Sequence[tuple[int, Prior | Kind | float]]) -> "Penalty":
        """Build one from each group's size, and its prior, its kind or its fixed variance."""
        sizes, priors, variances = [], [], []
        for size, rule in groups:
            if size:
                tuned = isinstance(rule, Prior | Kind)
                sizes.append(size)
                priors.append(rule if isinstance(rule, Prior) else Prior(int(rule) if tuned else Kind.FIXED))
                variances.append(_START / priors[-1].rivals if tuned else rule)
        kind = np.array([prior.kind for prior in priors], dtype=int)
        multiplicity = np.array([prior.rivals for prior in priors])
        return cls(np.repeat(np.arange(len(sizes)), sizes), kind, np.array(variances), multiplicity)

    @classmethod
    def flat(cls, size: int) -> "Penalty":
        """No penalty in effect, on ``size`` coefficients."""
        return cls.of([(size, _FLAT)])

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
        """The penalty ½·βᵀΛβ, where Λ is the diagonal matrix of prior precisions."""
        return float(self.precision @ coefficients**2 / 2)

    def covariance(self, information: Array) -> Array:
        """The Bayesian covariance (H + Λ)⁻¹, for an information H."""
        return invert(self._added_to(information))

    def newton_step(
        self, information: Array, score: Array, coefficients: Array, free: Array | None = None
    ) -> tuple[Array, float]:
        """The step in the ``free`` coefficients, and its predicted gain in penalised log-likelihood."""
        gradient, step = score - self.precision * coefficients, np.zeros(len(score))
        moved = slice(None) if free is None else free
        step[moved] = _solve(self._added_to(information)[moved][:, moved], gradient[moved])
        return step, float(step @ gradient / 2)

    def tuned(self, information: Array, score: Array, coefficients: Array, rounds: int = 3) -> "Penalty":
        """MacKay's fixed-point updates, on the quadratic approximation of the log-likelihood.

            v ← ‖β‖² / (γ + (e + log m)·min(γ, 1))

        β is a group's penalised estimate, γ its effective degrees of freedom, e its kind's ``extra_df``, and m its
        multiplicity factor. MacKay's own rule has e = 0 and m = 1.
        """
        if not self.kind.any():
            return self
        target, penalty = score + information @ coefficients, self
        floor = (self._rule("floor") * self.sampling_variance(information)).clip(max=_FLOOR_LIMIT)
        extra_df = self._rule("extra_df") + np.log(self.rivals)
        for _ in range(rounds):
            estimate, uncertainty = _solve_with_diagonal(penalty._added_to(information), target)
            freedom = np.bincount(self.group, 1 - uncertainty * penalty.precision).clip(min=1e-12)
            size = np.bincount(self.group, estimate**2)
            variance = size / (freedom + extra_df * freedom.clip(max=1))
            penalty = replace(self, variance=np.where(self.kind, variance.clip(floor, WIDEST), self.variance))
        return penalty

    def relaxed(self, information: Array, also_leading: Array | bool = False) -> "Penalty":
        """The prior for intervals and for learning ρ: each tuned variance v becomes v + min(1, c₁·v + c₂·σ²/m).

        A shrunk effect may be larger than it seems, and one too faint to show is not absent.
        """
        leading = np.isin(self.kind, _LEADING) | also_leading
        c1, c2 = np.where(leading[:, None], _RELAXING_LEADING, _RELAXING_FINER).T
        c2[self.kind == Kind.TREND] = _SHARED_BY_TRENDS / max(1, np.sum(self.kind == Kind.TREND))
        added = c1 * self.variance + c2 * self.sampling_variance(information) / self.rivals
        # A variance of 1 more is as good as no penalty, yet keeps an effect with no events finite.
        return replace(self, variance=self.variance + added.clip(max=1.0) * (self.kind != Kind.FIXED))

    def bias_factor(self, information: Array) -> float:
        """κ = 1 + ¼·Σ v/(v + σ²), over the groups other than main effects.

        The more curves, pairs and changes with time the data show, the likelier are others that no term holds.
        """
        kept = self.variance / (self.variance + self.sampling_variance(information))
        return 1 + kept[~np.isin(self.kind, (Kind.FIXED, Kind.MAIN, Kind.CONTRAST))].sum() / _TERMS_TO_DOUBLE

    def unshrunk(self, also: Array) -> "Penalty":
        """Leave the time-constant linear coefficients free, and ``also`` these groups, but to keep them finite."""
        free = np.isin(self.kind, (Kind.MAIN, Kind.CONTRAST)) | also
        return replace(self, variance=np.where(free, np.maximum(self.variance, _FLOOR_LIMIT), self.variance))

    def _added_to(self, information: Array) -> Array:
        penalised = information.copy()
        penalised[np.diag_indices_from(penalised)] += self.precision
        return penalised

    def _rule(self, setting: str) -> Array:
        """One setting of :class:`_Rule`, looked up for each group by its kind."""
        return np.array([getattr(_RULES[kind], setting) for kind in Kind])[self.kind]

    def sampling_variance(self, information: Array) -> Array:
        """Each group's σ²: one over its largest diagonal entry of the information, and at most 1."""
        largest = np.ones(len(self.kind))
        np.maximum.at(largest, self.group, information.diagonal())
        return 1 / largest
