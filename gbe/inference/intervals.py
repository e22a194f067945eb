"""From estimates and their standard errors to limits and p-values."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from gbe.data.design import effective_size
from gbe.data.rows import Rows
from gbe.support import checks
from gbe.support.typing import Array

Z95 = float(ndtri(0.975))
_ROUND_OFF = 1e-12  # of a proportion
_MULTIPLIERS = 4000  # for a band, whose width is then off by about 0.7%


@dataclass(frozen=True)
class Reference:
    """The law of an error over its standard error: normal, or with G clusters, t(G − 1)·√((G + 1)/(G − 1))."""

    clusters: float = np.inf  # counted as if of equal size

    @classmethod
    def of(cls, *groups: Rows) -> "Reference":
        """For a comparison of groups, that of the one with the fewest clusters."""
        counts = [effective_size(np.bincount(rows.cluster, rows.weight)) for rows in groups if rows.cluster is not None]
        return cls(max(2.0, min(counts, default=np.inf)))

    def critical_value(self, level: float) -> float:
        tail = 0.5 + checks.between(level, "level", 0, 1) / 2
        return float(ndtri(tail) if np.isinf(self.clusters) else stdtrit(self.clusters - 1, tail) * self._inflation)

    def p_value(self, gap: Array, std_error: Array) -> Array:
        """Two-sided, of no effect. Two estimates that are one and the same differ by nothing, with p = 1."""
        evidence = -np.abs(gap) / np.maximum(std_error, 1e-150)
        return 2 * (ndtr(evidence) if np.isinf(self.clusters) else stdtr(self.clusters - 1, evidence / self._inflation))

    @property
    def _inflation(self) -> float:
        return float(np.sqrt((self.clusters + 1) / (self.clusters - 1)))


def error_of_none(size: Array) -> Array:
    """The rule for no events: the standard error that gives Wilson's 95% limit for none among so many subjects."""
    return Z95 / (size + Z95**2)


def proportion_error(share: Array, variance: Array, size: Array) -> Array:
    """A share of 0 or 1 has no sampling variance to show, and gets that of the rule for no events."""
    return np.sqrt(variance + _at_an_end(share) * error_of_none(size) ** 2)


def wilson_limits(share: Array, size: Array, z: Array | float) -> tuple[Array, Array]:
    shrink = z**2 / size
    middle = (share + shrink / 2) / (1 + shrink)
    half = np.sqrt(shrink * (share * (1 - share)).clip(min=0) + shrink**2 / 4) / (1 + shrink)
    return middle - half, middle + half


def proportion_limits(
    share: Array, std_error: Array, z: Array | float, shift: Array | float = 0.0
) -> tuple[Array, Array]:
    """Wilson's, for the number of subjects that would give a proportion this error.

    They lie about ``share + shift``, its value under relaxed penalties: a low risk's bias has a known direction.
    """
    centre, error = (share + shift).clip(0, 1), std_error.clip(1e-100, 0.5)
    # No proportion is nearer to 0 or 1 than its own error. A smaller share would imply next to no subjects.
    nearer = np.maximum(np.minimum(centre, 1 - centre), error)
    size = np.where(_at_an_end(centre), Z95 / error - Z95**2, nearer * (1 - nearer) / error**2)
    lower, upper = wilson_limits(centre, size, z)
    lower, upper = np.where(share < _ROUND_OFF, 0.0, lower), np.where(share > 1 - _ROUND_OFF, 1.0, upper)
    return lower.clip(0, share), upper.clip(share, 1)


def _at_an_end(share: Array) -> Array:
    return np.minimum(share, 1 - share) < _ROUND_OFF


@dataclass(frozen=True)
class Proportions:
    """Risks, or times lost as shares of a span."""

    share: Array
    std_error: Array
    shift: Array
    size: Array  # the effective number of subjects

    def with_limits(self, z: Array | float) -> "Estimates":
        """The upper one is never below that of no events."""
        lower, upper = proportion_limits(self.share, self.std_error, z, self.shift)
        return Estimates(self.share, self.std_error, lower, np.maximum(upper, z**2 / (self.size + z**2)))

    def over_time(self, z: Array | float, times: Array) -> "Estimates":
        """A risk never falls along its last axis of ``times``, so neither does a limit."""
        found, order = self.with_limits(z), np.argsort(times)
        limits = np.maximum.accumulate(np.array([found.lower, found.upper])[..., order], axis=-1)
        lower, upper = limits[..., np.argsort(order)]
        return replace(found, lower=lower, upper=upper)


def time_lost(
    estimate: Array, variance: Array, shift: Array, span: Array | float, size: Array, z: float
) -> "Estimates":
    """As a share of the ``span`` of time that could be lost, it is a proportion."""
    unit = np.where(np.greater(span, 0), span, np.inf)
    share = (estimate / unit).clip(0, 1)
    shares = Proportions(share, proportion_error(share, variance / unit**2, size), shift / unit, size)
    return replace(shares.with_limits(z).scaled(span), estimate=estimate)


def band_factor(covariance: Array, level: float) -> float:
    """By how much the critical value must grow to hold all these estimates at once."""
    error = np.sqrt(covariance.diagonal())
    if not (varying := error > 1e-10).any():
        return 1.0
    correlation = covariance[varying][:, varying] / np.outer(error[varying], error[varying])
    # Fixed multipliers and the symmetric root make this a continuous function of the fit, whatever its seed.
    values, vectors = np.linalg.eigh(correlation)
    multipliers = np.random.default_rng(0).standard_normal((len(values), _MULTIPLIERS))
    largest = np.abs((vectors * np.sqrt(values.clip(min=0))) @ vectors.T @ multipliers).max(axis=0)
    return max(1.0, float(np.quantile(largest, level)) / Reference().critical_value(level))


@dataclass(frozen=True)
class Estimates:
    """With limits. Profiles, or whatever else is compared, lie on the first axis."""

    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    correlation: Array | None = None  # of each with the first profile's; no monotone function changes it
    p_value: Array | None = None

    def paired(self, covariance: Array) -> "Estimates":
        """Given each one's covariance with the first profile's."""
        return replace(self, correlation=correlation(covariance, self.std_error))

    def scaled(self, factor: Array | float, origin: Array | float = 0.0) -> "Estimates":
        """origin + factor × these."""
        ends = origin + factor * self.lower, origin + factor * self.upper
        lower, upper = ends if np.all(np.greater_equal(factor, 0)) else ends[::-1]
        error = np.abs(factor) * self.std_error
        return replace(self, estimate=origin + factor * self.estimate, std_error=error, lower=lower, upper=upper)

    def logarithm(self) -> "Estimates":
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.where(self.estimate > 0, self.std_error / self.estimate, np.nan)
            return Estimates(np.log(self.estimate), error, np.log(self.lower), np.log(self.upper), self.correlation)

    def differences(self, reference: Reference, level: float, most: float = np.inf) -> "Estimates":
        """Each later profile minus the first, with Wald's limits. No difference exceeds ``most``."""
        with np.errstate(invalid="ignore"):  # ∞ − ∞, as for the logarithms of two risks of 0
            gap, error = self.estimate[1:] - self.estimate[0], self.combined(self.std_error[1:], self.std_error[0])
        reach = reference.critical_value(level) * error
        lower, upper = (gap - reach).clip(min=-most), (gap + reach).clip(max=most)
        return Estimates(gap, error, lower, upper, p_value=reference.p_value(gap, error))

    def ratios(self, reference: Reference, level: float) -> "Estimates":
        """Each later profile over the first, with Wald's limits and standard error on the log scale.

        A ratio of 0 has no logarithm. Its upper limit is Fieller's, and its p-value that of the difference.
        """
        logs, z = self.logarithm().differences(reference, level), reference.critical_value(level)
        gaps = self.differences(reference, level)
        none = (self.estimate[1:] == 0) & (self.estimate[0] > 0)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            ratio, lower, upper = np.where(
                self.estimate[0] > 0, np.exp([logs.estimate, logs.lower, logs.upper]), np.nan
            )
            fieller = z * self.std_error[1:] / np.sqrt((self.estimate[0] ** 2 - (z * self.std_error[0]) ** 2).clip(0))
        p_value = reference.p_value(
            np.where(none, gaps.estimate, logs.estimate), np.where(none, gaps.std_error, logs.std_error)
        )
        return Estimates(ratio, logs.std_error, np.where(none, 0, lower), np.where(none, fieller, upper), None, p_value)

    def combined(self, later: Array, first: Array) -> Array:
        """The error of each difference, from those of its two sides."""
        assert self.correlation is not None
        return np.sqrt((later - first) ** 2 + 2 * (1 - self.correlation[1:]) * later * first)


def correlation(covariance: Array, std_error: Array) -> Array:
    return (covariance / np.maximum(std_error * std_error[0], 1e-300)).clip(-1, 1)
