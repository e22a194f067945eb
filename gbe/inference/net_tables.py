"""A group's net survival as tables: standardised for age, within a period, and with limits and notes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gbe.beran.few_events import FEW_EVENTS_NOTE
from gbe.data.reading.life_tables.matching import YEAR
from gbe.data.validation import cells
from gbe.data.validation.design import FEW_CLUSTERS, ONE_CLUSTER, cluster_notes
from gbe.data.validation.times import ROUND_OFF
from gbe.errors import InputError
from gbe.inference.hazard_ratios import FEW_EVENTS
from gbe.inference.intervals import Reference
from gbe.inference.net import STATISTICS, Estimate, FollowUp, net_curves, ratio_of_sums
from gbe.support import checks
from gbe.support.typing import Array

# The International Cancer Survival Standards (Corazziari, Quinn and Capocaccia, 2004), by each age group's first year.
STANDARDS = {
    "icss1": {0: 7, 45: 12, 55: 23, 65: 29, 75: 29},
    "icss2": {0: 28, 45: 17, 55: 21, 65: 20, 75: 14},
    "icss3": {0: 60, 45: 10, 55: 10, 65: 10, 75: 10},
}
NOBODY = "nobody at risk"
_GRAVEST_FIRST = (NOBODY, ONE_CLUSTER, FEW_CLUSTERS, FEW_EVENTS_NOTE)
Standard = str | Mapping[float, float] | None


@dataclass(frozen=True)
class NetCurves:
    """Each of the ``STATISTICS`` at each time."""

    estimate: Estimate
    names: pd.DataFrame  # statistic, at
    counts: pd.DataFrame  # n_at_risk, events, note
    reference: Reference

    def table(self, level: float) -> pd.DataFrame:
        notes = self.counts["note"].tolist()
        value, error = self.estimate.value.ravel(), _errors(self.estimate, notes)
        half = self.reference.critical_value(level) * error
        lower, upper = value - half, value + half
        net = (self.names["statistic"] == STATISTICS[0]).to_numpy()  # it may exceed 1, so it takes the log scale
        factor = np.exp(half[net] / value[net])
        lower[net], upper[net] = value[net] / factor, value[net] * factor
        return self.names.assign(estimate=value, lower=lower, upper=upper, std_error=error).join(self.counts)

    def minus(self, other: "NetCurves", level: float) -> pd.DataFrame:
        gap = Estimate.combined([self.estimate, other.estimate], [1.0, -1.0])
        notes = list(map(_gravest, self.counts["note"], other.counts["note"]))
        value, error = gap.value.ravel(), _errors(gap, notes)
        numbers = _wald(value, error, self.reference.critical_value(level))
        return self.names.assign(**numbers, p_value=self.reference.p_value(value, error), note=notes)


@dataclass(frozen=True)
class NetGroup:
    rows: FollowUp
    years: float  # in one unit of the times that are asked for
    reference: Reference
    by_clusters: str  # its note

    @classmethod
    def of(cls, cohort: FollowUp, member: Array, years: float) -> "NetGroup":
        return cls(cohort.take(member), years, Reference.of(cohort), str(cluster_notes(cohort, [member])[0]))

    def curves(self, times: Array, standard: Standard) -> NetCurves:
        rising, place = np.unique(times * self.years, return_inverse=True)
        ages, weights = _age_groups(standard)
        parts = {label: net_curves(rows, rising) for label, rows in self._by_age(ages).items()}
        records = []
        for k, time in enumerate(rising):
            at_risk, deaths = self._counts(time)
            note = self._note(deaths)
            if empty := [label for label, part in parts.items() if np.isnan(part.value[0, k])]:
                note = NOBODY if standard is None else f"{NOBODY} aged {', '.join(empty)}"
            records.append((at_risk, deaths, note))
        counts = pd.DataFrame([records[k] for k in place] * len(STATISTICS), columns=["n_at_risk", "events", "note"])
        names = pd.DataFrame({"statistic": np.repeat(STATISTICS, len(times)), "at": np.tile(times, len(STATISTICS))})
        mean = Estimate.combined(list(parts.values()), list(weights))
        as_asked = replace(mean, value=mean.value[:, place], spread=mean.spread[..., place])
        return NetCurves(as_asked, names, counts, self.reference)

    def deaths(self, level: float) -> pd.DataFrame:
        """Σ w·died / Σ w·expected, with limits on the log scale."""
        rows, expected = self.rows, self.rows.expected()
        ratio, note = ratio_of_sums(rows, 1.0 * rows.died, expected), self._note(float(rows.subjects @ rows.died))
        error = _errors(ratio, [note]) / np.where(ratio.value > 0, ratio.value, np.nan)
        factor = np.exp(self.reference.critical_value(level) * error)
        counts = {"observed": rows.weight @ rows.died, "expected": rows.weight @ expected}
        limits = {"lower": ratio.value / factor, "upper": ratio.value * factor}
        return pd.DataFrame({**counts, "estimate": ratio.value, **limits, "std_error": error, "note": note})

    def implied_share(self, unknown: Array, of_other_causes: Array, level: float) -> pd.DataFrame:
        """1 − (expected deaths − recorded deaths of other causes) / deaths of unknown cause."""
        share = ratio_of_sums(self.rows, 1.0 * unknown + of_other_causes - self.rows.expected(), 1.0 * unknown)
        error = _errors(share, [self.by_clusters])
        return pd.DataFrame(_wald(share.value, error, self.reference.critical_value(level)))

    def _by_age(self, ages: Array) -> dict[str, FollowUp]:
        band = np.searchsorted(ages, self.rows.population.age + 1 / YEAR, "right") - 1  # a birthday may be a day off
        if (band < 0).any():
            raise InputError(f"The standard starts at age {ages[0]:g}, and {(band < 0).sum()} subjects are younger.")
        labels = [f"{low:g} to {high - 1:g}" for low, high in pairwise(ages)] + [f"{ages[-1]:g}+"]
        return {label: self.rows.take(band == k) for k, label in enumerate(labels)}

    def _counts(self, time: float) -> tuple[float, float]:
        """The subjects at risk, and the deaths so far."""
        rows = self.rows
        at_risk = (rows.time >= time * (1 - ROUND_OFF)) & ((rows.start < time) | (rows.start == 0))
        dead = rows.died & (rows.time <= time * (1 + ROUND_OFF))
        return float(rows.subjects @ at_risk), float(rows.subjects @ dead)

    def _note(self, deaths: float) -> str:
        return _gravest(self.by_clusters, FEW_EVENTS_NOTE if deaths < FEW_EVENTS else "")


def _gravest(*notes: str) -> str:
    return next((note for kind in _GRAVEST_FIRST for note in notes if note.startswith(kind)), "")


def _errors(estimate: Estimate, notes: Sequence[str]) -> Array:
    """One cluster shows nothing of how clusters vary."""
    return np.where(np.array(notes) == ONE_CLUSTER, np.nan, estimate.std_error.ravel())


def _wald(value: Array, error: Array, z: float) -> dict[str, Array]:
    return {"estimate": value, "lower": value - z * error, "upper": value + z * error, "std_error": error}


def _age_groups(standard: Standard) -> tuple[Array, Array]:
    """Each one's first age, and its weight."""
    if standard is None:
        return np.zeros(1), np.ones(1)
    if not isinstance(standard, Mapping):
        checks.one_of(str(standard).lower(), "standard, unless it gives weights by age,", tuple(STANDARDS))
    given: Mapping[Any, Any] = standard if isinstance(standard, Mapping) else STANDARDS[standard.lower()]
    table = np.array([(cells.as_number(age), cells.as_number(weight)) for age, weight in given.items()], dtype=float)
    if not len(table) or not np.isfinite(table).all() or table.min() < 0 or not table[:, 1].all():
        raise InputError("standard gives each age group's first age a weight above 0, as in {0: 0.3, 65: 0.7}.")
    ages, weights = table[table[:, 0].argsort()].T
    return ages, weights / weights.sum()


def within(rows: FollowUp, period: Sequence[int] | None) -> tuple[FollowUp, Array]:
    """Period analysis is delayed entry at its start, and censoring at its end. With the rows that are left."""
    if period is None:
        return rows, np.ones(len(rows.time), dtype=bool)
    years = [checks.whole(year, "Each year of period", 1800, 2200) for year in cells.as_list(period)]
    if len(years) != 2 or years[0] > years[1]:
        raise InputError(f"period is a first and a last calendar year, as in (2015, 2019), not {period!r}.")
    entered: Any = rows.population.entered
    opens, closes = (
        (np.datetime64(f"{year}-01-01") - entered) / np.timedelta64(1, "D") / YEAR for year in (years[0], years[1] + 1)
    )
    start, time = np.maximum(rows.start, opens), np.minimum(rows.time, closes)
    inside = rows.time < closes * (1 - ROUND_OFF)
    kept = (time > start * (1 + ROUND_OFF)) | ((rows.time == 0) & (start == 0) & inside)
    if not kept.any():
        raise InputError(f"Nobody was followed from {years[0]} to {years[1]}. Choose another period.")
    return replace(rows, start=start, time=time, died=rows.died & inside), kept
