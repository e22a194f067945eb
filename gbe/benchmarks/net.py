"""Net survival: its coverage, time and memory."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import gbe
from gbe.benchmarks.speed import in_turns

_TIMES = np.array([1.0, 5.0, 8.0])


def _population_rate(age: np.ndarray, female: np.ndarray) -> np.ndarray:
    return np.exp(-10.2 + 0.094 * np.minimum(np.floor(age), 99) - 0.4 * female)


def _life_table() -> gbe.LifeTable:
    table = pd.MultiIndex.from_product([["male", "female"], range(100)], names=["sex", "age"]).to_frame(index=False)
    return gbe.LifeTable(
        table.assign(rate=_population_rate(table["age"].to_numpy(), (table["sex"] == "female").to_numpy()))
    )


def _cohort(n: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The disease's hazard rises with age too, which is when cruder estimators fail. With the true ``STATISTICS``."""
    rng = np.random.default_rng(seed)
    age, female, late = rng.normal(68, 11, n).clip(30, 90).astype(int), rng.random(n) < 0.5, rng.random(n) < 0.4
    excess = 0.07 * np.exp(0.02 * (age - 68) + 0.9 * late)
    rates = _population_rate(age[:, None] + np.arange(10), female[:, None])
    hazard, budget = np.c_[np.zeros(n), rates.cumsum(axis=1)], rng.exponential(size=n)
    year, every = (hazard[:, 1:-1] < budget[:, None]).sum(axis=1), np.arange(n)
    other = year + (budget - hazard[every, year]) / rates[every, year]
    disease, censored = rng.exponential(1 / excess), np.minimum(10, rng.uniform(3, 14, n))
    time = np.minimum(np.minimum(disease, other), censored)
    entry = np.datetime64("2010-01-01T00", "h")
    X = pd.DataFrame({"sex": np.where(female, "female", "male"), "late": late, "age": age, "entry": entry})
    X["born"] = entry - (age * 365.2425 * 24).astype("timedelta64[h]")
    total = rates + excess[:, None]
    dying = -np.diff(np.exp(-np.c_[np.zeros(n), total.cumsum(axis=1)]))
    crude = [
        (dying * share).mean(axis=0).cumsum()[_TIMES.astype(int) - 1] for share in (1 - rates / total, rates / total)
    ]
    status = np.select([time == censored, rng.random(n) < 0.25, time == disease], ["alive", "?", "cancer"], "other")
    y = gbe.outcome(time, status, causes=["cancer", "other"], censored_values=["alive"], unknown_values=["?"])
    return X, y, np.r_[np.exp(-np.outer(excess, _TIMES)).mean(axis=0), *crude]


def _summarize(X: pd.DataFrame, y: pd.DataFrame) -> pd.DataFrame:
    return gbe.NetSurvival(_life_table(), unit="years").fit(X, y).summarize(_TIMES)


def net_coverage(seed: int) -> pd.DataFrame:
    """95% intervals of net survival and the crude probabilities, in 1000 cohorts (target: 92% to 98%)"""
    truth, rows = _cohort(1_000_000, seed)[2], {}
    for n in (300, 2000):
        tables = [_summarize(*_cohort(n, seed + 1 + k)[:2]) for k in range(1000)]
        estimate, lower, upper, error = np.array([t[["estimate", "lower", "upper", "std_error"]] for t in tables]).T
        found = {"covers, %": 100 * ((lower <= truth[:, None]) & (truth[:, None] <= upper)).mean(axis=1)}
        found |= {"bias": estimate.mean(axis=1) - truth, "error / spread": error.mean(axis=1) / estimate.std(axis=1)}
        rows[n] = pd.DataFrame(found, pd.MultiIndex.from_frame(tables[0][["statistic", "at"]]))
    return pd.concat(rows)


def net_speed(seed: int) -> pd.DataFrame:
    """net survival at three times: in fits (target: 2 at a million rows), and per row (target: level)"""
    rows = {}
    for n in (20_000, 200_000, 1_000_000):
        X, y, _ = _cohort(n, seed)
        fit = partial(gbe.CompetingRisks(gbe.Impute(), random_state=seed).fit, X[["sex", "late", "age"]], y)
        of_fit, spent = in_turns(fit, partial(_summarize, X, y), turns=2 if n < 100_000 else 1)
        tracemalloc.start()
        _summarize(X, y)
        rows[n] = (spent, spent / of_fit, 1e6 * spent / n, tracemalloc.get_traced_memory()[1] / 1e3 / n)
        tracemalloc.stop()
    return pd.DataFrame(rows, ["seconds", "fits", "µs a row", "kB a row"]).T
