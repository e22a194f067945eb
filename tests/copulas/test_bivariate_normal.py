from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import log_ndtr

from gbe.copulas import log_bivariate_normal_cdf


def leaves(*values):
    return [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in values]


def test_matches_forty_digit_quadrature():
    table = pd.read_csv(Path(__file__).parents[1] / "reference/log_bivariate_normal.csv")
    a, b, rho = (torch.tensor(table[name].to_numpy()) for name in ("a", "b", "rho"))
    np.testing.assert_allclose(log_bivariate_normal_cdf(a, b, rho), table.log_cdf, rtol=1e-10)
    np.testing.assert_allclose(log_bivariate_normal_cdf(b, a, rho), table.log_cdf, rtol=1e-10)


def test_matches_adaptive_quadrature_off_the_reference_grid():
    rng = np.random.default_rng(0)
    for _ in range(300):
        a, rho = rng.uniform(-7, 3), np.tanh(rng.normal(0, 1.3))
        b = rng.choice([-1, 1]) * a + rng.normal() * 10 ** rng.uniform(-4, 0.7)
        value = log_bivariate_normal_cdf(*leaves(a, b, rho)).item()

        def share(x, b=b, rho=rho, value=value):
            return np.exp(log_ndtr((b - rho * x) / np.sqrt(1 - rho**2)) - x * x / 2 - value) / np.sqrt(2 * np.pi)

        total, _ = quad(share, a - 20, a, points=a - np.geomspace(1e-5, 15, 40), epsabs=1e-12, limit=300)
        assert abs(np.log(total)) < 1e-8 * abs(value), (a, b, rho)


@pytest.mark.parametrize("rho", [-0.97, -0.5, 0.0, 0.3, 0.97])
def test_gradcheck(rho):
    inputs = leaves([-6.0, -1.0, 0.0, 0.4, 3.0], [-5.0, 2.0, 0.0, -0.4, 2.5], rho)
    assert torch.autograd.gradcheck(log_bivariate_normal_cdf, inputs)
    assert torch.autograd.gradgradcheck(log_bivariate_normal_cdf, inputs)


@given(st.floats(allow_nan=False), st.floats(allow_nan=False), st.floats(-0.9999, 0.9999))
def test_tails_are_finite(a, b, rho):
    inputs = leaves(a, b, rho)
    value = log_bivariate_normal_cdf(*inputs)
    assert value.isfinite() and value <= 1e-15
    assert all(gradient.isfinite() for gradient in torch.autograd.grad(value, inputs))
