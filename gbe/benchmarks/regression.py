"""The Cox models and tests: their time beside lifelines."""

from functools import partial

import numpy as np
import pandas as pd

import gbe
from gbe.benchmarks.speed import in_turns
from gbe.data.simulation.registry import Registry


def regression_speed(seed: int) -> pd.DataFrame:
    """each model of one cause over lifelines' Cox fit of the same table, with nothing unknown (target: 3)"""
    from lifelines import CoxPHFitter

    columns = {}
    for n in (2000, 20_000, 200_000):
        cohort = Registry(n=n, causes=2, missing=0).load(seed)
        y = cohort.y.assign(time=np.ceil(cohort.y["time"] * 365))
        model = gbe.CompetingRisks(bandwidth=100).fit(cohort.X, y)
        table = pd.get_dummies(cohort.X, drop_first=True, dtype=float).join(y[["time", "event"]])
        works = {
            "lifelines": partial(CoxPHFitter().fit, table, "time", "event"),
            "Efron": partial(model.hazard_ratios, "cancer", ties="efron"),
            "strata, spline": partial(model.hazard_ratios, "cancer", strata="stage", smooth="age"),
            "Fine-Gray": partial(model.hazard_ratios, "cancer", model="fine_gray"),
            "subgroups": partial(model.subgroup_ratios, "arm", "stage", "cancer"),
            "both tests": partial(model.test_groups, "arm", "cancer"),
        }
        seconds = pd.Series(in_turns(*works.values(), turns=3), list(works))
        columns[n, "seconds"], columns[n, "ratio"] = seconds, seconds / seconds["lifelines"]
    return pd.DataFrame(columns)


def further_tests(seed: int) -> pd.DataFrame:
    """how often each further test rejects a true null, at 5%, with a third of the causes deleted (target: 3 to 7.5)"""
    found = []
    for k in range(400):
        cohort, rng = Registry(n=1500, causes=2, missing=0.33, rho=0.5).load(seed + k), np.random.default_rng([seed, k])
        X = cohort.X.assign(site=rng.choice(["a", "b", "c"], 1500), marker=rng.lognormal(0, 0.6, 1500))
        indicator = gbe.Impute(0.5, selection_only=cohort.selection_only)
        model = gbe.CompetingRisks(indicator, bandwidth=5, random_state=k).fit(X, cohort.y)
        pairs, trend = (model.test_groups("site", "cancer", compare=each) for each in ("pairs", "trend"))
        p_values = {f"any pair by Holm, {test}": own.min() for test, own in pairs.groupby("test")["p_adjusted"]}
        p_values |= dict(zip("trend, " + trend["test"], trend["p_value"], strict=True))
        drift = model.test_proportional("cancer")
        p_values |= dict(zip("proportional hazards, " + drift["covariate"], drift["p_value"], strict=True))
        for name in ("age", "marker"):
            p_values[f"linearity, {name}"] = model.ratio_curve(name, "cancer")["p_linear"].iloc[0]
        found.append(p_values)
    return (100 * (pd.DataFrame(found) < 0.05).mean()).to_frame("rejects, %")
