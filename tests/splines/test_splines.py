import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from gbe.splines.basis import Basis
from gbe.splines.expansion import Expansion, Warp
from gbe.splines.interactions import Residuals, with_pairs, with_triple
from gbe.splines.penalty import Kind, Penalty


def test_expansion_spans_the_natural_cubic_splines():
    rng = np.random.default_rng(0)
    x = np.r_[0, 1, rng.random(300)]
    part = Expansion.fit(x, np.ones(len(x)))
    x = x[(x >= part.knots[0]) & (x <= part.knots[-1])]
    target = CubicSpline(part.knots, rng.normal(size=len(part.knots)), bc_type="natural")(x)
    design = np.column_stack([np.ones(len(x)), *part.columns(x)])
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, target)[0], target, atol=1e-8)


def test_a_skewed_variable_is_spread_out():
    x = np.exp(np.random.default_rng(0).normal(0, 3, 2000))
    assert np.corrcoef(Warp.fit(x, np.ones(2000))(x), np.log(x))[0, 1] > 0.99


def test_tuning_finds_the_closed_form_prior_variance():
    # One estimate of 0.5 with variance 1/100 has its greatest marginal likelihood at 0.25 − 0.01.
    penalty = Penalty.of([(1, Kind.MAIN)]).tuned(np.array([[100.0]]), np.array([50.0]), np.zeros(1), rounds=50)
    assert penalty.variance[0] == pytest.approx(0.24)


def test_every_pair_is_present_where_there_is_room_and_a_triple_only_if_real():
    rng = np.random.default_rng(0)
    x, noise, ones = rng.random((2000, 3)), rng.normal(size=2000), np.ones(2000)
    basis = with_pairs(Basis.fit(x, np.zeros(3, int), ones), rows=2000)
    assert [(each.covariates, each.curves) for each in basis.interactions] == [((0, 1), 4), ((0, 2), 4), ((1, 2), 4)]
    used = {column for term in basis.terms() for column in term.columns}
    assert used == set(range(basis.matrix(x).shape[1]))
    assert with_triple(basis, Residuals(x, ones, noise, ones)) is basis
    real = Residuals(x, ones, noise + 12 * (x - 0.5).prod(axis=1), ones)
    assert with_triple(basis, real).interactions[-1].covariates == (0, 1, 2)


def test_among_many_covariates_room_goes_to_evidence_and_to_those_that_matter():
    rng = np.random.default_rng(0)
    x, ones = rng.random((4000, 40)), np.ones(4000)
    score = rng.normal(size=4000) + 2 * (x[:, 17] - 0.5) * (x[:, 33] - 0.5)
    additive = Basis.fit(x, np.zeros(40, int), ones)
    basis = with_pairs(additive, 4000, Residuals(x, x[:, 2] + x[:, 5], score, ones))
    rivals = {each.covariates: each.terms[0].prior.rivals for each in basis.interactions}
    assert (rivals[2, 5], rivals[17, 33]) == (1, 780 / 6)
    assert sum(len(term.columns) for each in basis.interactions for term in each.terms) <= 170
