"""Whether delayed entry leaves too few at risk for a curve to be followed from time 0."""

import warnings

import numpy as np

from gbe.beran.risk_sets import RiskSets
from gbe.data.rows import Rows
from gbe.errors import LateEntryWarning

# One event among fewer takes a tenth or more off the whole later curve. Higher warns of sound cohorts.
_FEW = 10
_UNSEEN = 0.05  # share of the time scale that may pass before anyone enters, without a warning


def first_sound_time(rows: Rows) -> float | None:
    """The time from which enough stay at risk, or None if curves can start at 0."""
    if rows.start is None or not rows.start.any():
        return None
    starts, sets = np.unique(rows.start), RiskSets(rows.time, rows.start)
    before = sets.at_risk_at(rows.subjects, starts)  # the risk set is at its smallest just before someone enters
    few = min(_FEW, before.max() / 2 + 1e-9)
    failures = sets.times[sets.ending(1.0 * (rows.status != 0) if rows.cause is None else np.abs(rows.cause)) > 0]
    failures = failures[failures <= starts[-1]]
    # Late follow-up thins out in any cohort. It matters only if many enter after that.
    to_come = rows.subjects.sum() - np.cumsum(np.bincount(np.searchsorted(starts, rows.start), rows.subjects))
    thin = np.flatnonzero((before < few) & (np.r_[np.inf, to_come[:-1]] >= _FEW))
    if not len(thin):
        return None
    sound = float(starts[thin[-1]])
    fragile = (sets.at_risk_at(rows.subjects, failures[failures <= sound]) < few).any()
    empty = (before[thin[thin > 0]] < 1e-9).any()
    return sound if fragile or empty or sound > _UNSEEN * rows.time[-1] else None


def warn_if_thin(rows: Rows) -> None:
    if (sound := first_sound_time(rows)) is not None:
        step = 10 ** np.floor(np.log10(sound) - 2)
        warnings.warn(
            f"With delayed entry, the early risk sets are tiny or empty, up to time {sound:.4g}. A curve from 0 misses "
            "the events that nobody was there to show, and one early event can sink it. Ask about those alive at a "
            f"later time: alive_at={np.ceil(sound / step) * step:.4g} (predict.alive_at). Hazard ratios still hold.",
            LateEntryWarning,
            stacklevel=4,
        )
