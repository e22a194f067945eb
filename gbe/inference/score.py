"""The integrated Brier score, under censoring and unknown statuses."""

from collections.abc import Sequence

import numpy as np

from gbe.beran.product_limit import step_values
from gbe.beran.smoother import Smoother
from gbe.data.rows import Rows
from gbe.indicators.neural import MAR, NeuralIndicator
from gbe.member import Member
from gbe.splines.expansion import weighted_quantiles
from gbe.typing import Array
from gbe.work import chunks, evenly_spaced

_MOST_ROWS = 10_000  # each scored row needs a curve of its own
_LEAST_FOLLOWED = 0.02  # caps the weights


def _expected_status(member: Member, training: Rows, rows: Rows) -> Array:
    if rows.known.all():
        return rows.status
    model = member.indicator
    if not isinstance(model, NeuralIndicator) or model.event_ is None:
        model = MAR().fit(training if not training.certain.all() else rows, member.seed)
    return np.where(rows.known, rows.status, model.unknown_probability(rows))


def _still_followed(rows: Rows, status: Array, times: Array) -> tuple[Array, Array]:
    """P(C ≥ Tᵢ | xᵢ) and P(C > t | xᵢ), from a guide for the censoring times."""
    # Each row is split into an event and, half a rank later, a censoring: events come first at a tie.
    distinct, rank = np.unique(rows.time, return_inverse=True)
    n, time = len(rank), np.r_[rank, rank + 0.5] + 1.0
    weight = np.r_[rows.weight * status, rows.weight * (1 - status)]
    order = np.argsort(time, kind="stable")
    order = order[weight[order] > 0]
    smoother = Smoother(
        time[order],
        (order >= n).astype(float),
        weight[order],
        rows.x[order % n],
        rows.levels,
        np.full(len(rows.levels), np.inf),
        "linear",
    ).with_guide()
    at = step_values(distinct, np.arange(len(distinct)) + 1.5, times, 0.0)
    own, later = np.empty(n), np.empty((n, len(times)))
    for part in chunks(n, 500):
        values = smoother.survival(rows.x[part], np.r_[at, rank[part] + 1.0])
        later[part], own[part] = values[:, : len(at)], values[:, len(at) :].diagonal()
    return own.clip(min=_LEAST_FOLLOWED), later.clip(min=_LEAST_FOLLOWED)


def brier_score(members: Sequence[Member], training: Rows, rows: Rows) -> float:
    """Averaged over 20 quantiles of the scored times, from 5% to 90%."""
    rows = rows.take(evenly_spaced(len(rows.time), _MOST_ROWS))
    status, rows = _expected_status(members[0], training, rows), rows.without_selection_only()
    times = weighted_quantiles(rows.time, rows.weight, np.linspace(0.05, 0.9, 20))
    if (times < rows.time[-1]).any():  # nobody is followed beyond the last time
        times = times[times < rows.time[-1]]
    survival = np.mean([member.smoother.survival(rows.x, times) for member in members], axis=0)
    own, later = _still_followed(rows, status, times)
    errors = np.where(rows.time[:, None] <= times, (status / own)[:, None] * survival**2, (1 - survival) ** 2 / later)
    return float(np.average(errors.mean(axis=1), weights=rows.weight))
