"""Adjusted risks: the cohort's risk under each value of one covariate, and how those differ."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gbe.beran.entry import late_groups
from gbe.beran.few_events import FEW_EVENTS_NOTE, has_few_events
from gbe.data.validation.design import FEW_CLUSTERS, ONE_CLUSTER, cluster_notes
from gbe.data.validation.rows import Rows
from gbe.data.validation.times import ROUND_OFF
from gbe.inference import intervals
from gbe.inference.averaging import Adjusted, Unadjusted
from gbe.inference.comparison import Comparison
from gbe.inference.estimands import Target, after_landmark
from gbe.inference.fit import Fitted
from gbe.inference.group_curves import recorded_events
from gbe.inference.intervals import NUMBERS, Z95, Estimates, Reference
from gbe.inference.variance import Covariances, Moments, mean_value
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

# In the order of a table's rows, each with the first value that it has: the reference is compared with nothing.
_STATISTICS = {"risk": 0, "difference": 1, "ratio": 1, "time_lost": 0, "time_lost_difference": 1}


class Standardised:
    """Adjusted risks and their contrasts, in a form that can be asked over ρ. ``targets`` are named by cause.

    Its arrays are values × causes × adjusted or not × times.
    """

    def __init__(self, model: Fitted, comparison: Comparison, times: Array, targets: Mapping[str, Target]) -> None:
        self.comparison, self.times, self.alive_at = comparison, times, next(iter(targets.values())).alive_at
        kinds = {"": Adjusted, "unadjusted_": Unadjusted} if comparison.has_groups else {"": Adjusted}
        self.models = [model.unshrunk(comparison.column)]
        self.estimands = [
            kind(comparison, times, list(targets.values())).for_model(self.models[0]) for kind in kinds.values()
        ]
        by_group = model.fits_[0].by_column(comparison.column if comparison.has_groups else None)
        own = by_group.smoother
        with serial_blas():
            comparison.warn_if_apart(model.fits_[0].smoother.sample)
        self.sizes = own.effective_size(comparison.values[:, None], self.alive_at)[:, None, None, None]

        rows = [(label, name) for name, first in _STATISTICS.items() for label in comparison.labels[first:]]
        keys = itertools.product(targets, kinds, times, rows)
        records = [(cause, label, prefix + name, time) for cause, prefix, time, (label, name) in keys]
        self.names = pd.DataFrame(records, columns=["cause", "value", "statistic", "at"])
        ends = own.sample.risk_sets.last_time(own.window(comparison.values[:, None]) > 0)
        shape = np.zeros((len(comparison.values), len(targets), len(kinds), len(times)), dtype=bool)
        self.past_follow_up = _of_either_side(shape | (times * (1 - ROUND_OFF) > ends[:, None, None, None]))
        self.few_events = shape.copy()  # a group's own risk is not smoothed, so its limits hold however few they are
        for k, target in enumerate(targets.values()):
            causes = by_group.of_cause(target.cause)
            self.few_events[:, k, 0] = has_few_events(causes, comparison.values[:, None], times, self.alive_at)
        self.no_events, late = shape.copy(), np.zeros(len(shape), dtype=bool)
        clusters = np.full(len(shape), "")
        if comparison.has_groups:
            groups = comparison.groups(model.rows_)
            clusters = cluster_notes(model.rows_, groups.values())
            late[:] = late_groups(model.rows_, groups, self.alive_at)
            for k, member in enumerate(groups.values()):
                first = np.array([_first_event(model.rows_, member, target) for target in targets.values()])
                self.no_events[k] = first[:, None, None] > times * (1 + ROUND_OFF)
        self.late_entry = _of_either_side(shape | late[:, None, None, None])
        self.by_clusters = {
            note: _of_either_side(shape | (clusters == note)[:, None, None, None])
            for note in (ONE_CLUSTER, FEW_CLUSTERS)
        }

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        (model,) = models
        if level is None:
            return self.names.assign(estimate=self._compared([mean_value(each, model) for each in self.estimands]))
        # With no kernel, the pass that gives the derivative gives the estimate too.
        apart = any(each.has_kernel for fit in model.fits_ for each in fit.smoothers)
        found = [Covariances(model, each, mean_value(each, model) if apart else None) for each in self.estimands]
        of_risks, of_times = np.split(np.stack([each.moments for each in found], axis=3), 2, axis=-1)
        reference, spans = Reference.of(model.rows_), [model.rows_.time_at_risk(t, self.alive_at) for t in self.times]
        z = reference.critical_value(level)
        risks = intervals.proportions(Moments(*of_risks), self.sizes, z).never_falling(self.times)
        lost = intervals.proportions(Moments(*of_times), self.sizes, z, np.array(spans))
        compared = [risks.differences(reference, level, 1.0), self._ratios(risks, reference, level)]
        from_zero = [replace(each, lower=np.where(self.no_events, 0.0, each.lower)) for each in (risks, lost)]
        statistics = [from_zero[0], *compared, from_zero[1], lost.differences(reference, level)]

        numbers = {name: _in_row_order([each.column(name) for each in statistics]) for name in NUMBERS}
        table = self.names.assign(**numbers)
        no_events = table["std_error"].isna() | _of_either_side(self.no_events)
        notes = {"past follow-up": self.past_follow_up, "late entry": self.late_entry, "no events": no_events}
        notes |= self.by_clusters | {FEW_EVENTS_NOTE: _of_either_side(self.few_events)}
        table.insert(7, "note", np.select(list(notes.values()), list(notes), ""))
        table.loc[self.past_follow_up, list(NUMBERS)] = np.nan
        table.loc[self.by_clusters[ONE_CLUSTER], list(NUMBERS[1:])] = np.nan
        return table

    def _ratios(self, risks: Estimates, reference: Reference, level: float) -> Estimates:
        """A group with no recorded event may have any risk from 0 to its upper limit, whatever the model lends it.

        So one limit is 0 or infinite, and the other at least as wide as Fieller's for a risk of 0.
        """
        ratios, z = risks.ratios(reference, level), reference.critical_value(level)
        down, up = self.no_events[1:] & ~np.isnan(ratios.lower), self.no_events[:1] & ~np.isnan(ratios.upper)
        sure = np.sqrt((risks.estimate**2 - (z * risks.std_error) ** 2).clip(min=0))
        assert risks.sides is not None
        error = np.where(self.no_events, risks.estimate / Z95 + risks.sides[1], risks.std_error)  # the reach from 0
        with np.errstate(divide="ignore", invalid="ignore"):
            lower = np.where(down, 0.0, np.minimum(ratios.lower, np.where(up, sure[1:] / (z * error[0]), np.inf)))
            upper = np.where(up, np.inf, np.maximum(ratios.upper, np.where(down, z * error[1:] / sure[0], 0.0)))
        fieller = reference.p_value(
            np.where(down, risks.estimate[0], risks.estimate[1:]), np.hypot(error[1:], error[0])
        )
        holds_one = (down & (ratios.estimate > 1)) | (up & (ratios.estimate < 1)) | (down & up)
        p_value = np.maximum(ratios.column("p_value"), np.where(holds_one, 1.0, fieller * (down | up)))
        return replace(ratios, lower=lower, upper=upper, p_value=p_value)

    def _compared(self, values: Sequence[Array]) -> Array:
        """The table's estimates, from each estimand's."""
        risk, lost = np.split(np.stack(values, axis=2), 2, axis=-1)
        ratio = risk[1:] / np.where(risk[0] > 0, risk[0], np.nan)
        estimates = _in_row_order([risk, risk[1:] - risk[0], ratio, lost, lost[1:] - lost[0]])
        return np.where(self.past_follow_up, np.nan, estimates)


def _first_event(rows: Rows, member: Array, target: Target) -> float:
    """The time of a group's first recorded event, or infinity if it has none."""
    counts = member & (recorded_events(rows, target) > 0) & after_landmark(rows.time, target.alive_at)
    return float(np.min(rows.time, where=counts, initial=np.inf))


def _of_either_side(flags: Array) -> Array:
    """Spread each value's flag over the table's rows. A comparison is flagged if either of its sides is."""
    return _in_row_order([flags[1:] | flags[0] if first else flags for first in _STATISTICS.values()])


def _in_row_order(statistics: Sequence[Array]) -> Array:
    return np.moveaxis(np.concatenate(statistics), 0, -1).ravel()
