"""The standard errors and limits of one model's curves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gbe.beran.stretches import knots
from gbe.data.validation import limits
from gbe.errors import InputError
from gbe.inference import intervals
from gbe.inference.curves import Curves
from gbe.inference.fit import TwoStageFit
from gbe.inference.intervals import Estimates, Reference
from gbe.inference.risks import Population, Risks
from gbe.inference.variance import Covariances, Moments, mean_value
from gbe.support import progress
from gbe.support.batches import blocks
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

KNOTS = 100  # times at which a curve's variance is worked out, and a band is held; each costs as one asked for
_ESTIMATES_AT_ONCE, _CLUSTER_VALUES = 2000, 50_000_000  # both trade memory for speed, and change no result


@dataclass(frozen=True)
class CurveErrors:
    """The moments of a risk, which is one minus the curve. Values are those at ``times``, then any time lost."""

    curves: Curves
    times: Array
    moments: Array  # as in ``Moments``, × profiles × values
    by_cluster: Array  # profiles × values × clusters, of which there are none unless they were asked for
    band_factor: Array

    def risks(self, times: Array, z: float, simultaneous: bool = False) -> Estimates:
        """Risks with limits. Between the times at which the moments are known, they are linear in the risk."""
        wanted = self.curves.last_jump(times)
        every = np.union1d(self.times, wanted)
        risk, before = 1 - self.curves.survival(every), np.searchsorted(self.times, every, side="right")
        known = np.pad(self.moments[..., : len(self.times)], ((0, 0), (0, 0), (1, 0)))
        start, rise = known[..., before], np.diff(known, append=known[..., -1:])[..., before]
        passed = ((risk - start[0]) / np.maximum(rise[0], 1e-9)).clip(0, 1) * ~np.isin(every, self.times)
        moments, critical = Moments(risk, *(start + passed * rise)[1:]), self.band_factor[:, None] ** simultaneous * z
        found = intervals.proportions(moments, _subjects(self.curves, risk), critical, smoothed=self.curves.is_smoothed)
        return found.never_falling(every).at(np.searchsorted(every, wanted))

    def interval(self, times: Array, level: float, simultaneous: bool = False) -> Estimates:
        """Estimates and limits on the scale that the user sees: incidence for a cause, and else survival."""
        risks = self.risks(times, Reference.of(self.curves.rows).critical_value(level), simultaneous)
        return risks if self.curves.target.as_risk else risks.scaled(-1, 1)


def curve_errors(
    each: Sequence[Curves],
    times: Array,
    *,
    horizons: Sequence[float] = (),
    band_level: float | None = None,
    by_cluster: bool = False,
) -> list[CurveErrors]:
    """Work out the variances of curves that differ only in their target, and so share each pass over the rows.

    That is done at the ``times``, and at the knots up to the last of them; for a band, at all knots.
    """
    first, targets, model = each[0], [curves.target for curves in each], each[0].model
    wanted, grid = np.unique(first.last_jump(times)), knots_of(first)
    limits.check(len(first) * len(wanted), limits.INTERVAL_POINTS, "points that need intervals", "Ask in parts.")
    times = np.union1d(wanted, grid if band_level else grid[grid <= wanted.max(initial=-1)])
    band, batches = np.searchsorted(times, grid if band_level else []), [slice(0, len(first))]
    borrows = not (model.by_refits or first.unadjusted) and any(map(_borrows, model.fits_))
    if borrows:
        with serial_blas():
            model = model.with_fits(_less_biased)
    if not model.by_refits:
        at_once = min(_ESTIMATES_AT_ONCE, _CLUSTER_VALUES // max(1, first.rows.cluster_count))
        batches = blocks(len(first), len(each) * (len(times) + len(horizons)), at_once)

    def of_batch(batch: slice) -> list[Array]:
        """Each array has profiles first. The first profile joins every batch, as its reference."""
        profiles = first.profiles[np.union1d(0, np.arange(batch.start, batch.stop))]
        risks = Risks([Population(profile[None]) for profile in profiles], targets, times, np.array(horizons), KNOTS)
        found = Covariances(model, risks, mean_value(risks, first.model) if borrows else None, band)
        factors = np.ones((len(profiles), len(each)))
        for curve in np.ndindex(factors.shape) if band_level else ():
            factors[curve] = intervals.band_factor(found.within[curve], band_level or 0.0)
        shares = found.by_cluster if by_cluster and found.by_cluster is not None else found.variance[None][:0]
        arrays = np.moveaxis(np.array(found.moments), 0, -1), np.moveaxis(shares, 0, -1), factors
        return [values[batch.start - batch.stop :] for values in arrays]

    parts = [of_batch(batch) for batch in progress.track(batches, "Intervals")]
    moments, shares, factors = (np.concatenate(arrays).swapaxes(0, 1) for arrays in zip(*parts, strict=True))
    return list(map(CurveErrors, each, [times] * len(each), np.moveaxis(moments, -1, 1), shares, factors))


def knots_of(curves: Curves) -> Array:
    return knots(curves.fits[0].smoothers, curves.target.alive_at, KNOTS)


def plugin_interval(curves: Curves, times: Array, level: float) -> Array:
    """Wilson's limits of survival, from the paper's variance S(t | x)²·Σ (KᵢPᵢ/Rᵢ)² over Tᵢ ≤ t."""
    if curves.rows.cluster is not None:
        raise InputError('The plug-in variance cannot allow for clusters. Use method="delta".')
    if curves.fits[0].after_loss:
        raise InputError('The plug-in variance takes the lost as censored. Under an AfterLoss, use method="delta".')
    if curves.target.as_risk:
        raise InputError('The plug-in variance is that of a single event. For causes, use method="delta".')
    ends = np.r_[-1.0 if curves.target.alive_at is None else curves.target.alive_at, times]
    summed = np.mean([fit.smoother.hazard_variance(curves.profiles, ends) for fit in curves.fits], axis=0)
    risk, z = 1 - curves.survival(np.r_[times, knots_of(curves)]), Reference().critical_value(level)
    size, risk = _subjects(curves, risk)[:, : len(times)], risk[:, : len(times)]
    variance, spread = (1 - risk) ** 2 * (summed[:, 1:] - summed[:, :1]), risk * (1 - risk)
    implied = np.divide(spread, variance, out=size.copy(), where=(spread > 1e-12) & (variance > 1e-24))
    (lower, upper), unseen = intervals.wilson_limits(1 - risk, implied, z), z**2 / (size + z**2)
    return np.array([lower.clip(0, 1 - np.maximum(risk, unseen)), upper.clip(np.maximum(1 - risk, unseen), 1)])


def _borrows(fit: TwoStageFit) -> bool:
    return any(each.product != "linear" or (each.guide is None and each.sample.x.size) for each in fit.smoothers)


def _less_biased(fit: TwoStageFit) -> TwoStageFit:
    """A plain estimator's variance borrows a guide, and the power product's the linear one. What they move is bias."""
    return fit.with_smoothers(lambda each: replace(each.with_guide(), product="linear"))


def _subjects(curves: Curves, risk: Array) -> Array:
    """The effective number of subjects behind each value. A curve that fell to 0 from s rests on about 1/s."""
    size, last = curves.effective_size()[:, None], np.min(1 - risk, axis=1, where=risk < 1, initial=1.0, keepdims=True)
    return np.where(risk < 1, size, np.minimum(size, 1 / last))
