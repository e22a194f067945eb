"""The standard errors and limits of one model's curves."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gbe.beran.stretches import knots
from gbe.data import limits
from gbe.errors import InputError
from gbe.inference import intervals
from gbe.inference.curves import Curves
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.intervals import Estimates, Reference
from gbe.inference.risks import Population, Risks
from gbe.inference.variance import Covariances, covariances
from gbe.support import progress
from gbe.support.batches import blocks
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

KNOTS = 100  # times at which a curve's variance is worked out, and a band is held; each costs as one asked for
_ESTIMATES_AT_ONCE, _CLUSTER_VALUES = 2000, 50_000_000  # both trade memory for speed, and change no result


@dataclass(frozen=True, kw_only=True)
class Asked:
    """Where variances are wanted, beside the knots."""

    times: Array
    horizons: Array = field(default_factory=lambda: np.empty(0))  # of times lost
    own_times: Array | None = None  # profiles × targets × times that differ between them, and are knots
    whole_curves: bool = False  # whether all knots are needed, or only those up to the last of the times
    band_level: float | None = None
    paired_by_cluster: bool = False  # whether another group's estimates will be compared with these


@dataclass(frozen=True, kw_only=True)
class CurveErrors:
    """Of the risk, which is one minus the curve. Values are those at ``times``, at own times, and up to horizons."""

    curves: Curves
    times: Array
    estimate: Array  # profiles × values, like the next four
    variance: Array
    about_centre: Array
    shift: Array
    with_first: Array
    by_cluster: Array | None  # clusters × profiles × the values after the knots
    band_factor: Array
    size: Array  # each profile's effective number of subjects

    def risks(self, times: Array, z: float, simultaneous: bool = False) -> Estimates:
        """Between the times at which they were worked out, the variance and the shift are linear in the risk."""
        exact, place = np.unique(self.times, return_index=True)
        every = np.union1d(exact, self.curves.last_jump(times))
        risk, before = 1 - self.curves.survival(every), np.searchsorted(exact, every, side="right")
        known = np.pad(
            np.array([self.estimate, self.variance, self.about_centre, self.shift])[..., place],
            ((0, 0), (0, 0), (1, 0)),
        )
        start, rise = known[..., before], np.diff(known, append=known[..., -1:])[..., before]
        passed = ((risk - start[0]) / np.maximum(rise[0], 1e-9)).clip(0, 1) * ~np.isin(every, exact)
        _, variance, about_centre, shift = start + passed * rise

        error, of_centre = intervals.proportion_error(
            risk, np.array([variance, about_centre]), _subjects(self.size, risk)
        )
        critical = z * self.band_factor[:, None] if simultaneous else z
        found = intervals.Proportions(risk, of_centre, shift, self.size[:, None]).over_time(critical, every)
        wanted = np.searchsorted(every, self.curves.last_jump(times))
        return Estimates(risk[:, wanted], error[:, wanted], found.lower[:, wanted], found.upper[:, wanted])

    def interval(self, times: Array, level: float, simultaneous: bool = False) -> Estimates:
        """Of the curve as it is shown."""
        risks = self.risks(times, Reference.of(self.curves.rows).critical_value(level), simultaneous)
        return risks if self.curves.target.as_risk else risks.scaled(-1, 1)


def curve_errors(each: Sequence[Curves], asked: Asked) -> list[CurveErrors]:
    """Of curves that differ only in their target, and so share each pass over the rows."""
    first, targets = each[0], [curves.target for curves in each]
    wanted, grid = np.unique(first.last_jump(asked.times)), knots_of(first)
    limits.check(
        len(first) * len(wanted), limits.INTERVAL_POINTS, "points that need intervals", "Ask for fewer profiles."
    )
    if not asked.whole_curves:
        grid = grid[grid <= wanted.max(initial=-1)]
    shared = np.r_[grid, wanted]
    times = np.broadcast_to(shared, (len(first), len(each), len(shared)))
    times = times if asked.own_times is None else np.concatenate([times, asked.own_times], axis=-1)

    with serial_blas():
        model = first.model if first.model.by_refits else first.model.with_fits(_less_biased)
    batches = _batches(len(first), len(each) * (times.shape[2] + len(asked.horizons)), model)
    found: list[list[Array]] = []
    for batch in progress.track(batches, "Intervals"):
        numbers = np.union1d(0, np.arange(batch.start, batch.stop))  # the first is the reference of every batch
        risks = Risks(
            [Population(first.profiles[[p]]) for p in numbers], targets, times[numbers], asked.horizons, KNOTS
        )
        estimate = _exact(risks, first.model)
        leading = len(grid) * (asked.band_level is not None)
        errors = covariances(model, estimate, risks.derivative, partial(_exact, risks), leading)
        kept = _kept(estimate, errors, asked, len(grid))
        found.append([values[len(numbers) - (batch.stop - batch.start) :] for values in kept])
    estimate, variance, about_centre, shift, with_first, factors, by_cluster = map(
        np.concatenate, zip(*found, strict=True)
    )
    return [
        CurveErrors(
            curves=curves,
            times=shared,
            estimate=estimate[:, k],
            variance=variance[:, k],
            about_centre=about_centre[:, k],
            shift=shift[:, k],
            with_first=with_first[:, k],
            by_cluster=np.moveaxis(by_cluster[:, k], -1, 0) if by_cluster.shape[-1] else None,
            band_factor=factors[:, k],
            size=curves.effective_size(),
        )
        for k, curves in enumerate(each)
    ]


def knots_of(curves: Curves) -> Array:
    return knots(curves.fits[0].smoothers, curves.target.alive_at, KNOTS)


def plugin_interval(curves: Curves, times: Array, level: float) -> Array:
    """The lower and the upper limits of survival, from the paper's variance."""
    if curves.rows.cluster is not None:
        raise InputError('The plug-in variance cannot allow for clusters. Use method="delta".')
    if curves.target.as_risk:
        raise InputError('The plug-in variance is that of a single event. For causes, use method="delta".')
    ends = np.r_[-1.0 if curves.target.alive_at is None else curves.target.alive_at, times]
    summed = np.mean([fit.smoother.hazard_variance(curves.profiles, ends) for fit in curves.fits], axis=0)
    risk, z = 1 - curves.survival(np.r_[times, knots_of(curves)]), Reference().critical_value(level)
    size, risk = _subjects(curves.effective_size(), risk)[:, : len(times)], risk[:, : len(times)]
    error = intervals.proportion_error(risk, (1 - risk) ** 2 * (summed[:, 1:] - summed[:, :1]).clip(min=0), size)
    (lower, upper), unseen = intervals.proportion_limits(1 - risk, error, z), z**2 / (size + z**2)
    return np.array([np.minimum(lower, 1 - unseen), np.maximum(upper, unseen)])


def _less_biased(fit: TwoStageFit) -> TwoStageFit:
    """A guide removes the kernel's first-order bias, so a plain estimator's variance borrows one; and the power
    product's borrows the linear one. What that moves counts as bias.
    """
    return fit.with_smoothers(lambda each: replace(each.with_guide(), product="linear"))


def _subjects(size: Array, risk: Array) -> Array:
    """Behind each value. A curve that fell to 0 from s rests on about 1/s of them."""
    last = np.min(1 - risk, axis=1, where=risk < 1, initial=1.0, keepdims=True)
    return np.where(risk < 1, size[:, None], np.minimum(size[:, None], 1 / last))


def _batches(profiles: int, width: int, model: Fitted) -> list[slice]:
    if model.by_refits:
        return [slice(0, profiles)]
    return blocks(profiles, width, min(_ESTIMATES_AT_ONCE, _CLUSTER_VALUES // max(1, model.rows_.cluster_count)))


def _kept(estimate: Array, errors: Covariances, asked: Asked, knot_count: int) -> list[Array]:
    """What is needed of a batch, with profiles first."""
    factors = np.ones(estimate.shape[:2])
    for curve in np.ndindex(factors.shape) if asked.band_level is not None else ():
        factors[curve] = intervals.band_factor(errors.within[curve], asked.band_level or 0.0)
    by_cluster = np.empty((*estimate.shape, 0))
    if asked.paired_by_cluster and errors.by_cluster is not None:
        by_cluster = np.moveaxis(errors.by_cluster, 0, -1)[:, :, knot_count:].copy()
    return [estimate, errors.variance, errors.about_centre, errors.shift, errors.with_first, factors, by_cluster]


def _exact(risks: Risks, model: Fitted) -> Array:
    return np.mean([risks.exact_value(fit) for fit in model.fits_], axis=0)
