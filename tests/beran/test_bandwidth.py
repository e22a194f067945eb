import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.benchmarks.common import PAPER_GRID
from gbe.benchmarks.speed import direct_loop
from gbe.beran.bandwidth import paper_criterion
from gbe.beran.compiled import window_sums
from gbe.beran.kernel import kernel_weights
from gbe.beran.sample import Sample
from gbe.data.laws import Strong


def slow_survival(t, time, p, weight, product, start, since):
    survival = 1.0
    for u in np.unique(time[(time > since) & (time <= t) & (weight > 0)]):
        w = weight * (start < u)
        at_risk, tied = w[time >= u].sum(), np.flatnonzero((time == u) & (w > 0))
        if product == "linear":
            survival *= max(0, 1 - w[tied] @ p[tied] / at_risk)
            continue
        order = sorted(tied, key=lambda k: -p[k])
        for place, k in enumerate(order):
            survival *= (1 - w[k] / (w[time > u].sum() + w[order[place:]].sum())) ** p[k]
    return survival


def slow_criterion(time, p, x, bandwidth, product, start):
    total = 0.0
    for i in range(len(time)):
        others = np.arange(len(time)) != i
        squares = ((x[:, :2] - x[i, :2]) ** 2).sum(axis=1) + (x[:, 2] != x[i, 2])
        w = np.maximum(1 - squares / bandwidth**2, 0) ** 2 * others
        curve = {
            t: slow_survival(t, time, p, w if w.any() else 1.0 * others, product, start, start[i]) for t in set(time)
        }
        for j in range(len(time)):
            before = time[i] <= time[j]
            total += (p[i] if before else p[j]) * (before - (1 - curve[time[j]])) ** 2
    return total


@pytest.mark.parametrize("product", ["linear", "power"])
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("delayed", [False, True])
def test_criterion_is_the_formula(product, ties, delayed):
    rng, n = np.random.default_rng(3), 24
    time = np.sort(rng.integers(0, 7, n).astype(float) if ties else rng.random(n))
    p, count = rng.choice([0, 0.3, 0.8, 1, 1.7], n), rng.choice([1, 1, 2], n)
    x, grid = np.c_[rng.random((n, 2)), rng.integers(0, 3, n)], np.array([0.3, 0.05, 2.0, 0.8])
    time, start = (
        time + 1,
        delayed * np.maximum(time + (not ties) * 0.95 - rng.integers(0, 4, n) / (1 if ties else 4), 0),
    )
    sample = Sample(time, p, 1.0 * count, x, np.array([0, 0, 3]), start=start if delayed else None)
    fast, repeated = paper_criterion(sample, grid, product, rng), [each.repeat(count, 0) for each in (time, p, x)]
    slow = [slow_criterion(*repeated, b, product, start.repeat(count)) for b in grid]
    np.testing.assert_allclose(fast, slow, rtol=1e-11)


def test_picks_the_bandwidth_of_the_direct_loop():
    cohort, grid = Strong(n=400).load(2), [*PAPER_GRID, 0.45, 0.7, 1.5]
    time, p = cohort.y.time.to_numpy(), cohort.truth.event_probability
    model = gbe.GeneralizedBeran(bandwidth_grid=grid, product="power", scale=None).fit(cohort.X, gbe.outcome(time, p))
    assert model.bandwidth_.tolist() == [direct_loop(time, p, cohort.X.to_numpy(), grid)] * 3


def test_window_sums_match_the_kernel_across_blocks():
    rng = np.random.default_rng(0)
    x, values = np.c_[rng.random(5000), rng.integers(0, 4, 5000)], rng.random((2, 5000))
    levels, bandwidth, at = np.array([0, 4]), np.array([0.2, 1.3]), np.array([0, 2500, 4999])
    sums = window_sums(np.ascontiguousarray(x.T), levels > 0, 1 / bandwidth, values, at)
    np.testing.assert_allclose(sums, kernel_weights(x[at], x, levels, bandwidth) @ values.T, rtol=1e-10)


def test_without_a_guide_an_irrelevant_covariate_drops_out():
    cohort = Strong(missing=0).load(0)
    first, second, irrelevant = gbe.GeneralizedBeran(guide=False).fit(cohort.X, cohort.y).bandwidth_
    assert max(first, second) < 0.75 < irrelevant


def test_the_kernel_takes_over_where_the_guide_cannot_follow():
    rng = np.random.default_rng(0)
    x = rng.random(4000)
    y = gbe.outcome(rng.exponential(np.exp(1.2 * np.sin(10 * np.pi * x))), np.ones(4000))
    model = gbe.GeneralizedBeran().fit(pd.DataFrame({"x": x}), y)
    assert model.bandwidth_[0] < 0.1
    np.testing.assert_allclose(model.predict([[0.45], [0.55]], [1]).ravel(), np.exp(-np.exp([-1.2, 1.2])), atol=0.12)
