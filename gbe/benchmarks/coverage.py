"""Whether intervals hold the truth as often as they claim, for each profile, and how wide they are."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gbe
from gbe.benchmarks.common import CLINICAL_LAWS, OWN_LAWS, default_fit, replicate
from gbe.data.cohort import Cohort
from gbe.data.paper_laws import PublishedFrechet, PublishedWeibull
from gbe.data.simulation import Simulation
from gbe.inference.curve_errors import plugin_interval
from gbe.inference.curves import Curves
from gbe.inference.statistics import Request
from gbe.inference.summaries import summarize
from gbe.support.typing import Array

LAWS: dict[str, Any] = {
    "published_weibull 6": partial(PublishedWeibull, scenario=6, rho=0.75),
    "published_frechet 9": partial(PublishedFrechet, scenario=9, rho=0.25),
    **OWN_LAWS,
    **CLINICAL_LAWS,
}
_SIZES = {3000: 1.0, 500: 1.0, 20_000: 0.2}  # and each one's share of the replicates


@dataclass(frozen=True)
class Questions:
    """What is asked in every replicate of a law, and the true answers: profiles × values, NaN where not judged."""

    profiles: pd.DataFrame
    times: Array
    share: float
    horizon: float
    truth: dict[str, Array]

    @classmethod
    def of(cls, law: Simulation) -> "Questions":
        cohort = law.load(seed=0)
        assert cohort.truth is not None
        profiles, end = cohort.truth.profiles, float(np.quantile(cohort.y["time"], 0.85))
        if len(profiles) == 27:  # a Latin square of them holds every pair of values, in a third of the time
            profiles = profiles.iloc[[0, 4, 8, 10, 14, 15, 20, 21, 25]].reset_index(drop=True)
        fine = np.linspace(0, end, 6001)
        curves, times = cohort.truth.survival(profiles, fine), fine[1000::1000]
        share = float(np.clip(1 - np.median(curves[:, 3000]), 0.02, 0.5))
        reached = curves <= 1 - share
        truth = {
            "survival": np.where(np.abs(curves[:, 1000::1000] - 0.52) < 0.47, curves[:, 1000::1000], np.nan),
            "quantile": np.where(reached.any(axis=1), fine[reached.argmax(axis=1)], np.nan)[:, None],
            "restricted_mean": np.trapezoid(curves[:, :3001], fine[:3001])[:, None],
        }
        if law.time_step:
            truth["quantile"] = (truth["quantile"] / law.time_step).round() * law.time_step
        truth |= {f"{name} contrast": values[1:] - values[0] for name, values in truth.items()}
        return cls(profiles, times, share, fine[3000], truth)


class _FollowedThroughout(Curves):
    @property
    def follow_up_end(self) -> Array:
        return np.full(len(self), np.inf)


def _answers(questions: Questions, kind: Any, law: Simulation, cohort: Cohort, seed: int) -> dict[str, Array]:
    """For each statistic: the estimate, the lower limit and the upper."""
    curves = default_fit(law, cohort, seed, kind).curves_at(questions.profiles)
    # Asked directly, since `summarize` refuses a horizon that a rare profile's own subjects do not reach.
    curves, times, found = _FollowedThroughout(curves.model, curves.profiles), questions.times, {}
    request = Request(times, np.array([questions.share]), questions.horizon, 0.95, table_times=times)
    (summaries,) = summarize([curves], request)
    for suffix, table in (("", summaries.table()), (" contrast", summaries.differences())):
        for name, rows in table.groupby("statistic"):
            values = rows[["estimate", "lower", "upper"]].to_numpy().T
            found[name + suffix] = values.reshape(3, rows["profile"].nunique(), -1)
    band = summaries.errors[0].interval(times, 0.95, simultaneous=True)
    found["band"] = np.array([band.estimate, band.lower, band.upper])
    found["plug-in"] = np.array([found["survival"][0], *plugin_interval(curves, times, 0.95)])
    return found


def _holds(answers: Array, truth: Array) -> Array:
    """Replicates × profiles × values. A limit that is not reached excludes nothing."""
    return ~(answers[:, 1] > truth + 1e-9) & ~(answers[:, 2] < truth - 1e-9)


def judge(answers: Array, truth: Array) -> dict[str, float]:
    """Coverage in percent, and the mean width over 3.92 times the root mean squared error."""
    judged = ~np.isnan(truth)
    held = np.ma.masked_array(_holds(answers, truth).mean(axis=0), ~judged)
    width = np.ma.masked_invalid(answers[:, 2] - answers[:, 1] + 0 * truth).mean(axis=0)
    error = np.ma.masked_invalid(answers[:, 0] - truth)
    implied = np.ma.masked_array(3.92 * np.ma.sqrt((error**2).mean(axis=0)), np.ma.getmaskarray(width))
    return {"mean": 100 * held.mean(), "worst": 100 * held.mean(axis=1).min(), "width": width.mean() / implied.mean()}


def measure(name: str, n: int, seeds: range, kind: Any = gbe.Impute) -> dict[tuple[str, str], float]:
    questions = Questions.of(LAWS[name](n=20_000))
    records = replicate(partial(_answers, questions, kind), {name: LAWS[name](n=n)}, seeds)
    answers = {key: np.stack(values.tolist()) for key, values in records.items()}
    row: dict[tuple[str, str], float] = {}
    for statistic, truth in questions.truth.items():
        row |= {(statistic, key): value for key, value in judge(answers[statistic], truth).items()}
    truth = questions.truth["survival"]
    row["survival", "rmse"] = 100 * np.sqrt(np.nanmean((answers["survival"][:, 0] - truth) ** 2))
    row["band", "mean"] = 100 * _holds(answers["band"], truth).all(axis=2).mean()
    row["plug-in", "mean"] = judge(answers["plug-in"], truth)["mean"]
    return row


def coverage(seed: int, replicates: int = 100, kind: Any = gbe.Impute, sizes: Iterable[int] = _SIZES) -> pd.DataFrame:
    """95% intervals of Impute on every law (a fifth of the replicates at n = 20,000)"""
    rows = {}
    for n in sizes:
        for name in LAWS:
            rows[n, name] = measure(name, n, range(seed, seed + max(2, int(_SIZES[n] * replicates))), kind)
            print(n, name, *(f"{value:.3g}" for value in rows[n, name].values()), file=sys.stderr, flush=True)
    return pd.DataFrame.from_dict(rows, orient="index")


def coverage_large(seed: int, replicates: int = 100) -> pd.DataFrame:
    """its rows at n = 20,000"""
    return coverage(seed, replicates, sizes=[20_000])


pooling = coverage_large  # a released name: large cohorts once had a method of their own


def coverage_mnar(seed: int, replicates: int = 100) -> pd.DataFrame:
    """the same for MNAR"""
    return coverage(seed, replicates, gbe.MNAR)
