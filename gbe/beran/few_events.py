"""Which risks rest on too few events among subjects like their profile.

A guide lends a low-risk profile the events of high-risk subjects. Where those are nearly all the events there are, its
risk is an extrapolation, whose bias no variance shows.
"""

from collections.abc import Sequence

import numpy as np

from gbe.beran.smoother import Smoother
from gbe.data.validation.times import ROUND_OFF
from gbe.support.batches import blocks
from gbe.support.typing import Array

FEW_EVENTS_NOTE = "few events"
FEWEST_EVENTS = 10  # among like subjects. With fewer, a smoothed risk gets the note
_LIKE = 2.0  # a subject is like a profile if the guide gives it at most so many times the profile's cumulative hazard


def has_few_events(causes: Sequence[Smoother], profiles: Array, times: Array, start: float | None) -> Array:
    """Of the risk of any of these ``causes``: profiles × times. A row of unknown status counts by its probability."""
    counts = np.sum([_like_events(each, profiles, times, start) for each in causes], axis=0)
    return counts < FEWEST_EVENTS - ROUND_OFF


def _like_events(smoother: Smoother, profiles: Array, times: Array, start: float | None) -> Array:
    """The events among like subjects, after ``start`` and up to each time: profiles × times.

    A count that has reached ``FEWEST_EVENTS`` may stop there. With no guide, like subjects are those in the window.
    """
    sample, guide, ends = smoother.sample, smoother.guide, times * (1 + ROUND_OFF)
    after = -1.0 if start is None else start * (1 + ROUND_OFF)
    failed = np.flatnonzero((sample.probability > 0) & (sample.time > after))
    events, counts = sample.subjects * sample.probability, np.zeros((len(profiles), len(times)))
    if guide is not None:
        rises = _rises(smoother, after, ends)
        most = _LIKE * np.exp(guide.log_ratios(smoother.columns(profiles))).T @ rises
    for block in blocks(len(failed), counts.size + 100, 200_000):
        rows = failed[block]
        in_time = sample.time[rows, None] <= ends
        if (counts[:, in_time[0]] >= FEWEST_EVENTS).all():
            break
        if guide is None:
            is_like = smoother.window(profiles, rows)[..., None] > 0
        else:
            is_like = np.exp(guide.log_ratios(smoother.likelihood.columns(rows))).T @ rises <= most[:, None]
        counts += events[rows] @ (is_like & in_time)
    return counts


def _rises(smoother: Smoother, after: float, ends: Array) -> Array:
    """How far the cohort's cumulative hazard rises in each of the guide's periods, up to each end: periods × ends."""
    assert smoother.guide is not None
    sample, sets = smoother.sample, smoother.sample.risk_sets
    clock = np.r_[0, sets.cumulative_hazard(sample.events, sample.weight)]
    first, *last = clock[np.searchsorted(sets.times, np.r_[after, ends], side="right")]
    at_edges = clock[np.searchsorted(sets.starts, smoother.guide.edges), None]
    return np.diff(at_edges.clip(first, np.maximum(last, first)), axis=0)
