import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from gbe.splines.basis import Basis
from gbe.splines.expansion import Expansion, Warp
from gbe.splines.penalty import Kind, Penalty


def test_expansion_spans_the_natural_cubic_splines():
    rng = np.random.default_rng(0)
    x = np.r_[0, 1, rng.random(300)]
    part = Expansion.fit(x, np.ones(len(x)))
    x = x[(x >= part.knots[0]) & (x <= part.knots[-1])]
    target = CubicSpline(part.knots, rng.normal(size=len(part.knots)), bc_type="natural")(x)
    design = np.column_stack([np.ones(len(x)), part.linear(x), part.curve(x)])
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, target)[0], target, atol=1e-8)


def test_a_skewed_variable_is_spread_out():
    x = np.exp(np.random.default_rng(0).normal(0, 3, 2000))
    assert np.corrcoef(Warp.fit(x, np.ones(2000))(x), np.log(x))[0, 1] > 0.99


def test_tuning_finds_the_closed_form_prior_variance():
    # One estimate of 0.5 with variance 1/100 has its greatest marginal likelihood at 0.25 − 0.01.
    penalty = Penalty.of([(1, Kind.MAIN)]).tuned(np.array([[100.0]]), np.array([50.0]), np.zeros(1), rounds=50)
    assert penalty.variance[0] == pytest.approx(0.24)


def test_only_a_real_interaction_is_let_in():
    rng = np.random.default_rng(0)
    x, noise, ones = rng.random((2000, 4)), rng.normal(size=2000), np.ones(2000)
    basis = Basis.fit(x, np.zeros(4, int), ones)
    assert basis.with_interactions(x, noise, ones) is basis
    assert basis.with_interactions(x, noise + 3 * (x[:, 1] - 0.5) * (x[:, 3] - 0.5), ones).interactions == ((1, 3),)
