"""Choosing bandwidths by leaving one subject out."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from gbe.beran.product_limit import time_starts
from gbe.typing import Array
from gbe.work import evenly_spaced, map_rows

_LEFT_OUT, _NEIGHBOURS = 4000, 40_000  # the automatic search samples rows beyond these
_PAPER_LEFT_OUT = 10_000
_LADDER = (0.04, 0.06, 0.09, 0.13, 0.2, 0.3, 0.45, 0.7, 1.05, 1.6, np.inf)  # in ranges of a covariate
_SCREENING_RUNG, _LEVEL_RUNG = 5, 7  # for levels, all bandwidths up to 1 mean the same
FLOORS = np.array([1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1])
_MARGIN = 4.0  # log-likelihood that a kernel must add to the guide, as it is the best of many tried


@dataclass(frozen=True)
class Search:
    """The choice, and the criterion along a common bandwidth. Lower is better."""

    bandwidth: Array
    floor: float
    best: float
    grid: Array
    criterion: Array
    name: str


def paper_criterion(
    time: Array,
    probability: Array,
    weight: Array,
    x: Array,
    levels: Array,
    grid: Array,
    product: str,
    rng: np.random.Generator,
) -> Array:
    """Σᵢ Σⱼ Δᵢⱼ (1{Tᵢ ≤ Tⱼ} − F₋ᵢ(Tⱼ | Xᵢ))² for each bandwidth of ``grid``. Rows are sorted by time."""
    from gbe.beran.compiled import leave_one_out_losses

    order = np.lexsort((-probability, time))
    probability, weight, starts = probability[order], weight[order], time_starts(time)
    number = np.repeat(np.arange(len(starts), dtype=np.uint32), np.diff(starts, append=len(time)))
    events, subjects = (np.r_[0, np.cumsum(np.add.reduceat(part, starts))] for part in (weight * probability, weight))
    falling = np.argsort(-grid)
    rows = evenly_spaced(len(time), _PAPER_LEFT_OUT, rng.random())
    kernel = partial(
        leave_one_out_losses,
        np.ascontiguousarray(x[order].T),
        levels > 0,
        number,
        probability,
        weight,
        events,
        subjects,
        grid[falling],
        product == "power",
    )
    return (weight[rows] @ map_rows(kernel, rows))[np.argsort(falling)] * len(time) / len(rows)


class _Deviance:
    """How well a window's ratio of observed to expected events predicts the subject left out of it."""

    def __init__(
        self,
        x: Array,
        levels: Array,
        observed: Array,
        expected: Array,
        weight: Array,
        floors: Array,
        rng: np.random.Generator,
    ) -> None:
        used = evenly_spaced(len(x), _NEIGHBOURS, rng.random())
        self.x, self.is_level = np.ascontiguousarray(x[used].T, dtype=np.float32), levels > 0
        unit, weight = np.vstack([observed[:, used], expected[:, used]]), weight[used]
        self.values = np.ascontiguousarray(unit * weight, dtype=np.float32)
        self.rows = evenly_spaced(len(used), _LEFT_OUT, rng.random())
        self.own, self.weight = unit[:, self.rows].T, weight[self.rows]
        # Repeats leave together: one that stayed would predict the other, and reward tiny windows.
        self.left_out = self.own * self.weight[:, None]
        self.everyone = np.maximum(unit @ weight - self.left_out, 0)
        self.floors = floors
        self.known: dict[tuple[int, ...], tuple[float, float]] = {}

    def __call__(self, rungs: tuple[int, ...]) -> float:
        if rungs not in self.known:
            losses = self._losses(np.take(_LADDER, rungs))
            self.known[rungs] = float(losses.min()), float(self.floors[losses.argmin()])
        return self.known[rungs][0]

    def _losses(self, bandwidth: Array) -> Array:
        from gbe.beran.compiled import window_sums

        active, local = np.isfinite(bandwidth), self.everyone
        if active.any():
            step = (1 / bandwidth[active]).astype(np.float32)
            kernel = partial(window_sums, self.x[active], self.is_level[active], step, self.values)
            local = np.maximum(map_rows(kernel, self.rows) - self.left_out, 0)
        observed, expected = np.split(local + self.floors[:, None, None] * (self.everyone + 1e-6), 2, axis=-1)
        events, exposure = np.split(self.own, 2, axis=-1)
        ratio = observed / expected
        return (exposure * ratio - events * np.log(ratio)).sum(axis=-1) @ self.weight


def search_bandwidths(
    x: Array,
    levels: Array,
    observed: Array,
    expected: Array,
    weight: Array,
    guided: bool,
    rng: np.random.Generator,
) -> Search:
    """One bandwidth a covariate; an infinite one leaves that covariate out of the kernel.

    ``x`` lies in [0, 1]. ``observed`` and ``expected`` are each subject's events in a few spans of time.
    """
    deviance = _Deviance(x, levels, observed, expected, weight, FLOORS if guided else FLOORS[:1], rng)
    top, d = len(_LADDER) - 1, len(levels)
    varying = [j for j in range(d) if np.ptp(x[:, j]) > 0]
    lowest = [_LEVEL_RUNG if count else 0 for count in levels]

    def window(columns: list[int] | tuple[int, ...], rung: int) -> tuple[int, ...]:
        return tuple(max(rung, lowest[j]) if j in columns else top for j in range(d))

    nothing, path = window((), top), range(4, top + 1)
    singles = sorted(varying, key=lambda j: deviance(window((j,), _SCREENING_RUNG - 1)))
    starts = [window(varying, rung) for rung in path] + [window((j,), _SCREENING_RUNG - 1) for j in varying]
    starts += [window((j,), 1) for j in singles[:3]]
    starts += [window(pair, _SCREENING_RUNG) for pair in itertools.combinations(singles[:5], 2)]
    best, bar = min(starts, key=deviance), deviance(nothing) - (_MARGIN if guided else 0.0)
    if deviance(best) >= bar:
        best = nothing
    for _ in range(2 * (best != nothing)):
        for j in varying:
            while True:
                rungs = {max(best[j] - 1, lowest[j]), min(best[j] + 1, top), top, min(best[j], _LEVEL_RUNG)}
                trial = min(((*best[:j], rung, *best[j + 1 :]) for rung in sorted(rungs)), key=deviance)
                if deviance(trial) > deviance(best) - 0.1:
                    break
                best = trial
    criterion = np.array([deviance(window(varying, rung)) for rung in path]) - deviance(nothing)
    floor = deviance.known[best][1] if guided and best != nothing else 0.0
    gain = deviance(best) - deviance(nothing)
    return Search(np.take(_LADDER, best), floor, gain, np.take(_LADDER, path), criterion, "deviance")
