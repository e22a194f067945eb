from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_gbsg2

import gbe
from gbe.beran.product_limit import ProductLimit
from gbe.beran.risk_sets import RelativeRisk, RiskSets

PRODUCTS = ["linear", "power"]
rows = st.lists(st.tuples(st.integers(0, 6), st.sampled_from([0, 0.25, 0.6, 1]), st.integers(1, 3)), min_size=1)


def marginal(time, event, at, weight=None, **settings):
    return gbe.GeneralizedBeran(**settings).fit(None, gbe.outcome(time, event), weight).predict(None, at)[0]


def test_linear_product_in_fractions():
    time, p = [0, 1, 1, 2, 3, 3, 3], [0.5, 1, 0.25, 0, 0.5, 0, 0]
    factors = [1 - F(1, 2) / 7, 1 - F(5, 4) / 6, 1, 1 - F(1, 2) / 3]
    expected = np.cumprod([float(factor) for factor in factors])
    np.testing.assert_allclose(marginal(time, p, [0, 1, 2.5, 3]), expected, rtol=1e-14)


def test_power_product_takes_ties_by_falling_probability_and_ends_at_zero():
    curve = marginal([1, 1, 2, 3], [0.25, 1, 0, 0.01], [0.5, 1, 2, 3], product="power")
    np.testing.assert_allclose(curve, [1, 3 / 4 * (2 / 3) ** 0.25, 3 / 4 * (2 / 3) ** 0.25, 0])
    assert marginal([1, 2], [1, 0], [2], product="power") == 0.5  # 0⁰ = 1


@pytest.mark.parametrize("product", PRODUCTS)
def test_matches_r_survfit(reference, product):
    data = load_gbsg2()
    for (age, size, bandwidth), expected in reference("beran_gbsg2.csv").groupby(["age", "tsize", "bandwidth"]):
        model = gbe.GeneralizedBeran(bandwidth=bandwidth, product=product)
        model.fit(data[["age", "tsize"]], gbe.outcome(data.time, data.cens, event_values=[1]))
        curve = model.predict_survival_function(pd.DataFrame({"tsize": [size], "age": [age]}), expected.time)
        np.testing.assert_allclose(curve[0], expected.survival, rtol=0, atol=1e-12)


@pytest.mark.parametrize("product", PRODUCTS)
@given(rows)
def test_equals_kaplan_meier_on_known_statuses(product, data):
    time, p, weight = np.array(data).T
    expected = KaplanMeierFitter().fit(time, p > 0.5, weights=weight).predict(np.arange(8))
    np.testing.assert_allclose(marginal(time, p > 0.5, np.arange(8), weight, product=product), expected, atol=1e-12)


@pytest.mark.parametrize("product", PRODUCTS)
@given(rows)
def test_weights_equal_repeated_rows(product, data):
    time, p, weight = np.array(sorted(data)).T
    count = weight.astype(int)
    once = ProductLimit(RiskSets(time), p, product).hazards(weight[None]).survival
    repeated = (
        ProductLimit(RiskSets(time.repeat(count)), p.repeat(count), product).hazards(np.ones((1, count.sum()))).survival
    )
    np.testing.assert_allclose(once, repeated, atol=1e-12)
    assert (np.diff(once) <= 0).all() and once.min() >= 0 and once.max() <= 1


def test_relative_risks_reweigh_the_risk_set():
    risk = RelativeRisk(np.array([0, 2, 3]), np.array([[1.0, 2, 3], [9, 9, 4]]))
    limit = ProductLimit(RiskSets(np.arange(3.0)), np.array([1, 0.5, 1]), "linear", risk)
    hazards = limit.hazards(np.ones((1, 3)), np.array([[2.0, 1]]))
    np.testing.assert_allclose(hazards.increments, [[[2 / 6], [2 * 0.5 / 5], [1 / 4]]])
    np.testing.assert_allclose(hazards.survival[0], np.cumprod([1 - 2 / 6, 1 - 2 * 0.5 / 5, 1 - 1 / 4]))


def test_round_off_is_a_tie():
    assert marginal([0.3, 0.1 + 0.2, 1], [0, 1, 0], [0.3]) == pytest.approx(2 / 3)
    assert marginal(np.float32([0.3, 1]), [1, 0], [0.3]) == 0.5


def test_tiny_weights_in_the_tail_keep_their_digits():
    assert marginal([1, 2, 3], [0, 1, 0], [2], [1, 1e-20, 3e-20]) == pytest.approx(0.75, rel=1e-12)
