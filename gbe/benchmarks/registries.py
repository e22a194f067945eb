"""Cohorts as wide as a registry's export, for timing."""

from typing import Any

import numpy as np
import pandas as pd

import gbe


def wide_registry(n: int, covariates: int, levels: int = 0, seed: int = 0, delayed: bool = False) -> pd.DataFrame:
    """Normal, skewed and yes/no covariates in turn, and a ``site`` if it has ``levels``. Times are whole days.

    A third of the deaths have no cause, the later ones more often.
    """
    rng, count = np.random.default_rng(seed), covariates - bool(levels)
    z = 0.9 * rng.standard_normal((n, count)) + 0.44 * rng.standard_normal((n, 1))
    shown = (lambda v: (60 + 10 * v).round(1), lambda v: np.exp(v).round(3), lambda v: (v > 0.5).astype(int))
    table = pd.DataFrame({f"x{j}": shown[j % 3](z[:, j]) for j in range(count)})
    risk = z @ (0.5 / (1 + np.arange(count)) * rng.choice([-1, 1], count)) + 0.15 * z[:, 0] * (z[:, 2] > 0.5)
    if levels:
        site = rng.choice(levels, n, p=rng.dirichlet(np.full(levels, 5.0)))
        table["site"], risk = np.char.add("s", site.astype(str)), risk + rng.normal(0, 0.25, levels)[site]
    cancer, other = 3000 * rng.weibull(1.2, n) * np.exp(-risk / 1.2), rng.exponential(6000 * np.exp(-0.4 * z[:, 0]))
    ends = np.array([cancer, other, rng.uniform(500, 4000, n)])
    status, days = np.array(["cancer", "other", "alive"])[ends.argmin(axis=0)], np.ceil(ends.min(axis=0))
    lost = (status != "alive") & (rng.random(n) < 0.2 + 0.15 * (status == "other") + days / 15_000)
    table = table.assign(days=days.astype(int), status=np.where(lost, "unknown", status))
    entered = np.floor(rng.random(n) * np.minimum(days, 400)).astype(int)
    return table.assign(entered=entered) if delayed else table


def covariates_of(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=["days", "status", "entered"], errors="ignore")


def one_cause(table: pd.DataFrame, certain: bool = True) -> pd.DataFrame:
    codes: Any = {"event_values": ["cancer"], "censored_values": ["alive", "other"], "unknown_values": ["unknown"]}
    return gbe.outcome(table["days"], table["status"], certain_values=["alive"] * certain, **codes)


def two_causes(table: pd.DataFrame) -> pd.DataFrame:
    codes: Any = {"causes": ["cancer", "other"], "censored_values": ["alive"], "unknown_values": ["unknown"]}
    return gbe.outcome(table["days"], table["status"], start=table.get("entered"), **codes)
