"""The thresholds in docs/constants.md are those of the code."""

import re
from pathlib import Path

from gbe.beran import bandwidth, entry, few_events, guide_likelihood, sample, support
from gbe.data.validation import design
from gbe.indicators import causes, inputs, ipw, learn_rho, thinning
from gbe.inference import (
    averaging,
    comparison,
    curve_errors,
    fit,
    grids,
    hazard_ratios,
    intervals,
    loss_grids,
    stratification,
    tracing,
    unmatched,
)
from gbe.splines import basis, expansion, interactions, penalty

# Each row of the page, by some of its words, with its numbers in order.
ROWS = {
    "default search": [bandwidth._LEFT_OUT],
    "smoothed over a sample": [ipw._NEIGHBOURS],
    "paper's criterion": [sample.SAMPLED_ROWS],
    "blended": [grids._SPACED_FOR, loss_grids._SPACED_FOR],
    "places the knots": [expansion._SAMPLE],
    "weighted sample": [thinning.SAMPLE_ROWS],
    "chooses the terms": [penalty.TUNING_ROWS],
    "fewer coefficients": [round(interactions._VALUES / interactions._PAIR_BUDGET, -3)],
    "single precision": [guide_likelihood._DOUBLE_VALUES],
    "finer terms": [basis.MOST_IN_FULL],
    "input columns": [inputs._MOST_TRAINED],
    "Tests choose": [interactions._PAIR_BUDGET, interactions._MOST_COLUMNS],
    "shrunk as a number": [basis._FEW_LEVELS],
    "interquartile": [expansion._SKEWED],
    "later cause": [causes._FEWEST_TO_MODEL],
    "matched sets": [stratification._SETS_A_SUBJECT],
    "interpolated": [curve_errors.KNOTS, averaging._KNOTS],
    "stretches of time": [fit._MANY_PROFILES],
    "of a risk": [few_events.FEWEST_EVENTS, few_events._LIKE],
    "of a ratio": [hazard_ratios.FEW_EVENTS],
    "A level lies": [design._FEW_IN_A_LEVEL],
    "too few clusters": [design._FEW_CLUSTERS],
    "extrapolation": [support._BEYOND, support._NEAR],
    "Entry is late": [sample.FEWEST_SUBJECTS, entry._UNSEEN],
    "do not overlap": [comparison._TOO_MANY, comparison._RARELY, comparison._FAR],
    "not identified": [learn_rho._BOUNDARY, learn_rho._FLAT_WIDTH],
    "contradict": [tracing._CONTRADICTS],
    "no match": [sample.FEWEST_SUBJECTS, unmatched._NEARLY_ALL, unmatched._CROWDED],
    "loses weight": [ipw._LOST_TO_WARN],
    "changes with time": [hazard_ratios._CLEAR, intervals.SIGNIFICANCE],
    "Ties matter": list(hazard_ratios._TIES_MATTER),
    "unequal follow-up": [hazard_ratios._CENSORING_MATTERS],
}


def numbers(row):
    found = re.findall(r"(\d[\d,]*(?:\.\d+)?)(%?)", row.replace("10⁻⁶", ""))
    return [float(digits.replace(",", "")) / (100 if percent else 1) for digits, percent in found]


def test_each_threshold_has_its_present_value():
    page = (Path(__file__).parents[1] / "docs/constants.md").read_text(encoding="utf-8")
    rows = [row for row in page.split("## Why each rule")[0].splitlines() if row.startswith("|") and numbers(row)]
    assert len(rows) == len(ROWS)
    for row, (words, values) in zip(rows, ROWS.items(), strict=True):
        assert words in row and numbers(row) == values, row
