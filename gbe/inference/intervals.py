"""From estimates and their standard errors to limits and p-values."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from gbe.data.validation.design import Clustered, effective_size
from gbe.inference.variance import Moments
from gbe.support import checks
from gbe.support.typing import Array

Z95 = float(ndtri(0.975))
SIGNIFICANCE = 0.05  # the level of a test whose verdict is reported
NUMBERS = ("estimate", "lower", "upper", "std_error", "p_value")  # of ``Estimates``, in the order of a table
_ROUND_OFF = 1e-12  # of a proportion
_MULTIPLIERS = 4000  # for a band, whose width is then off by about 0.7%


@dataclass(frozen=True)
class Reference:
    """The law of an error over its standard error: normal, or with G clusters, t(G − 1)·√((G + 1)/(G − 1))."""

    clusters: float = np.inf  # counted as if of equal size

    @classmethod
    def of(cls, *groups: Clustered) -> "Reference":
        """The law for one cohort's rows. A comparison of groups takes that of the one with the fewest clusters."""
        counts = [effective_size(np.bincount(rows.cluster, rows.weight)) for rows in groups if rows.cluster is not None]
        return cls(max(2.0, min(counts, default=np.inf)))

    def critical_value(self, level: float) -> float:
        tail = 0.5 + checks.between(level, "level", 0, 1) / 2
        return float(ndtri(tail) if np.isinf(self.clusters) else stdtrit(self.clusters - 1, tail) * self.inflation)

    def p_value(self, gap: Array, std_error: Array) -> Array:
        """The two-sided p-value of no effect. Two estimates that are one and the same have p = 1."""
        evidence = -np.abs(gap) / np.maximum(std_error, 1e-150)
        return 2 * (ndtr(evidence) if np.isinf(self.clusters) else stdtr(self.clusters - 1, evidence / self.inflation))

    @property
    def inflation(self) -> float:
        return float(np.sqrt(1 + 2 / (self.clusters - 1)))


def proportion_error(share: Array, variance: Array, size: Array) -> Array:
    """The rule for no events: a share of 0 or 1 gets the error that gives Wilson's 95% limit among so many subjects."""
    return np.sqrt(variance + _at_an_end(share) * (Z95 / (size + Z95**2)) ** 2)


def wilson_limits(share: Array, size: Array, z: Array | float) -> tuple[Array, Array]:
    """Wilson's limits for a share p of n: (p + z²/2n ± z·√(p(1 − p)/n + z²/4n²)) / (1 + z²/n)."""
    shrink = z**2 / size
    middle = (share + shrink / 2) / (1 + shrink)
    half = np.sqrt(shrink * (share * (1 - share)).clip(min=0) + shrink**2 / 4) / (1 + shrink)
    return middle - half, middle + half


def proportion_limits(
    share: Array, std_error: Array, z: Array | float, shift: Array | float = 0.0
) -> tuple[Array, Array]:
    """Wilson's limits for n = p(1 − p)/V, the number of subjects that would give a proportion this error.

    They lie about p = ``share + shift``, its value under relaxed penalties: a low risk's bias has a known direction.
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


def proportions(
    moments: Moments, size: Array, z: Array | float, span: Array | float = 1.0, smoothed: bool = False
) -> "Estimates":
    """Limits for risks, or times lost as shares of their ``span``. ``size`` is the effective sample size.

    Wilson's limits take the error for sampling alone. A ``smoothed`` curve's may be bias, so they also hold Wald's.
    """
    unit = np.where(np.greater(span, 0), span, np.inf)
    share = (moments.estimate / unit).clip(0, 1)
    error, of_centre = proportion_error(share, np.array([moments.variance, moments.about_centre]) / unit**2, size)

    def limits(critical: Array | float) -> Array:
        lower, upper = proportion_limits(share, of_centre, critical, moments.shift / unit)
        if smoothed:
            centre, reach = share + moments.shift / unit, critical * of_centre
            lower, upper = np.minimum(lower, centre - reach).clip(min=0), np.maximum(upper, centre + reach).clip(max=1)
        return span * np.array([lower, np.maximum(upper, critical**2 / (size + critical**2))])  # as with no events

    error, (lower, upper), sides = span * error, limits(z), np.abs(limits(Z95) - moments.estimate) / Z95
    correlation = (moments.with_first / np.maximum(error * error[0], 1e-300)).clip(-1, 1)
    return Estimates(moments.estimate, error, lower, upper, correlation, sides)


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
    """Estimates with their errors and limits. Profiles, or whatever else is compared, lie on the first axis."""

    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    correlation: Array | None = None  # of each with the first profile's; no monotone function changes it
    sides: Array | None = None  # how far the 95% limits reach down and up, in standard normal units, on a first axis
    p_value: Array | None = None

    def column(self, name: str) -> Array:
        """One field by name, filled with NaN if it is absent, as a p-value may be."""
        return np.full(self.estimate.shape, np.nan) if (found := getattr(self, name)) is None else found

    def at(self, columns: Array | int) -> "Estimates":
        """Select positions on the last axis of every field."""
        return replace(self, **{name: each[..., columns] for name, each in vars(self).items() if each is not None})

    def never_falling(self, times: Array) -> "Estimates":
        """A risk never falls along a last axis of ``times``, so neither does a limit."""
        order = np.argsort(times)
        limits = np.maximum.accumulate(np.array([self.lower, self.upper])[..., order], axis=-1)
        lower, upper = limits[..., np.argsort(order)]
        return replace(self, lower=lower, upper=upper)

    def scaled(self, sign: int, origin: float = 0.0) -> "Estimates":
        """Map each value v to origin + sign·v, as from a risk to survival. A negative sign swaps the limits."""
        lower, upper = origin + sign * np.array([self.lower, self.upper])[::sign]
        sides = None if self.sides is None else self.sides[::sign]
        return replace(self, estimate=origin + sign * self.estimate, lower=lower, upper=upper, sides=sides)

    def logarithm(self, skewed: bool = False) -> "Estimates":
        """If ``skewed``, it keeps the ``sides``, to first order, and so passes them on to any difference."""
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.where(self.estimate > 0, self.std_error / self.estimate, np.nan)
            sides = self.sides / self.estimate if skewed and self.sides is not None else None
            limits = np.log(self.lower), np.log(self.upper)
            return Estimates(np.log(self.estimate), error, *limits, self.correlation, sides)

    def differences(self, reference: Reference, level: float, most: float = np.inf) -> "Estimates":
        """Each later profile minus the first. No difference exceeds ``most``.

        Each limit takes over the skew of the two profiles' own limits, as far as they are uncorrelated. That is
        Newcombe's interval for independent proportions, and Wald's where the limits are symmetric.
        """
        assert self.correlation is not None
        apart, later, first = 1 - self.correlation[1:], self.std_error[1:], self.std_error[0]
        with np.errstate(invalid="ignore"):  # ∞ − ∞, as for the logarithms of two risks of 0
            gap, variance = self.estimate[1:] - self.estimate[0], (later - first) ** 2 + 2 * apart * later * first
        down, up = np.zeros((2, *self.estimate.shape)) if self.sides is None else self.sides**2 - self.std_error**2
        below, above = np.sqrt((variance + apart.clip(max=1) * [down[1:] + up[0], up[1:] + down[0]]).clip(min=0))
        z, p_value = reference.critical_value(level), reference.p_value(gap, np.where(gap > 0, below, above))
        lower, upper = (gap - z * below).clip(min=-most), (gap + z * above).clip(max=most)
        return Estimates(gap, np.sqrt(variance), lower, upper, p_value=p_value)

    def ratios(self, reference: Reference, level: float, skewed: bool = False) -> "Estimates":
        """Each later profile over the first, with Wald's limits and standard error on the log scale.

        A ratio of 0 has no logarithm. Its upper limit is Fieller's, and its p-value that of Fieller's test.
        """
        logs, z = self.logarithm(skewed).differences(reference, level), reference.critical_value(level)
        first, error, none = self.estimate[0], self.std_error, (self.estimate[1:] == 0) & (self.estimate[0] > 0)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            ratio, lower, upper = np.where(first > 0, np.exp([logs.estimate, logs.lower, logs.upper]), np.nan)
            upper = np.where(none, z * error[1:] / np.sqrt((first**2 - (z * error[0]) ** 2).clip(0)), upper)
        p_value = np.where(none, reference.p_value(first, np.hypot(error[1:], error[0])), logs.column("p_value"))
        return Estimates(ratio, logs.std_error, np.where(none, 0, lower), upper, p_value=p_value)
