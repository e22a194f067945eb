"""The measures of a simulation study, on four replicates worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from gbe.report.studies import latex
from gbe.report.studies.performance import paired_performance, performance
from gbe.report.studies.study import warned


@pytest.fixture
def estimates():
    estimate, error = np.array([1.0, 2.0, 3.0, 6.0, np.nan]), np.array([1.0, 1.0, 1.0, 2.0, np.nan])
    limits = {"lower": estimate - 1.5 * error, "upper": estimate + 1.5 * error}
    names = {"kind": "difference", "estimand": "a_b & c", "method": "one", "level": 0.95, "p_value": np.nan}
    return pd.DataFrame({"seed": range(5), "truth": 2.0, "estimate": estimate, "std_error": error, **limits, **names})


def test_each_measure_and_its_monte_carlo_error(estimates):
    table = performance(estimates, ["method"], precision=0.1)
    # The errors are −1, 0, 1 and 4, their squares have variance 59, and the model variances are 1, 1, 1 and 4.
    expected = {
        "replicates": 4,
        "failed": 1,
        "bias": 1,
        "bias_mcse": (14 / 3 / 4) ** 0.5,
        "empirical_se": (14 / 3) ** 0.5,
        "empirical_se_mcse": (14 / 3 / 6) ** 0.5,
        "model_se": (7 / 4) ** 0.5,
        "model_se_mcse": (9 / 4 / (4 * 4 * 7 / 4)) ** 0.5,
        "rmse": 4.5**0.5,
        "rmse_mcse": (59 / 4) ** 0.5 / (2 * 4.5**0.5),
        "coverage": 3 / 4,
        "coverage_mcse": (3 / 64) ** 0.5,
        "power": 3 / 4,
        "width": 15 / 4,
        "replicates_for_bias": 467,
        "replicates_for_coverage": 19,
    }
    assert table.iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    text = latex.performance_table(table, [])
    assert r"a\_b \& c" in text and r"one & $1.000$ (1.080) &" in text and r"$75.0$ (21.7) & 1 \\" in text


def test_methods_are_compared_on_the_cohorts_that_both_have(estimates):
    other = estimates.assign(method="two", estimate=[0.0, 1.0, np.nan, 5.0, 9.0])
    (row,) = paired_performance(pd.concat([estimates, other]), []).itertuples()
    assert (row.pairs, row.bias_difference, row.bias_difference_mcse) == (3, 1, 0)
    assert row.mse_difference == pytest.approx((-3 - 1 + 7) / 3)


def test_the_shares_of_warnings_leave_out_the_quiet_fits():
    replicates = pd.DataFrame({"method": list("aabb"), "warnings": ["One Two", "One", None, ""]})
    assert warned(replicates, []).to_dict("records") == [{"method": "a", "One": 1.0, "Two": 0.5}]


def test_a_replicate_with_no_finite_estimate_counts_in_no_measure():
    estimate = np.r_[[0.0] * 6, [-np.inf] * 4]
    table = pd.DataFrame({"estimate": estimate, "lower": estimate - 1, "upper": np.where(estimate, -0.1, 1.0)})
    same = {"kind": "ratio", "estimand": "log_ratio", "truth": 0.0, "std_error": 0.5, "p_value": np.nan, "level": 0.95}
    row = performance(table.assign(seed=range(10), **same)).iloc[0]
    assert row[["replicates", "failed", "coverage", "power"]].tolist() == [6, 4, 1, 0]
