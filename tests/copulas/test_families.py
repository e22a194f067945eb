import numpy as np
import pytest
import torch
from scipy.stats import norm
from statsmodels.distributions.copula import api as statsmodels

from gbe.copulas import get_copula
from gbe.errors import InputError

NAMES = ["gaussian", "frank", "clayton", "gumbel", "joe"]
P, Q = (part.ravel() for part in np.meshgrid([0.02, 0.3, 0.6, 0.97], [0.05, 0.5, 0.9]))


def tensor(value):
    return torch.tensor(value, dtype=torch.float64)


def cells(name, rho, p=P, q=Q):
    return get_copula(name).log_cells(tensor(norm.ppf(p)), tensor(norm.ppf(q)), tensor(rho)).exp().numpy()


class JoeGenerator:
    """Statsmodels has no Joe family, but builds any Archimedean copula from its generator."""

    def evaluate(self, t, theta):
        return -np.log1p(-((1 - t) ** theta))

    def inverse(self, s, theta):
        return 1 - (1 - np.exp(-s)) ** (1 / theta)


def independent_cdf(name, rho, p, q):
    if rho < 0:
        return q - independent_cdf(name, -rho, 1 - p, q)
    tau, points = 2 / np.pi * np.arcsin(rho), np.column_stack([p, q])
    if name == "gaussian":
        return statsmodels.GaussianCopula(rho).cdf(points)
    if name == "joe":
        theta = get_copula("joe").theta(tensor(tau)).item()  # checked by test_kendalls_tau
        return statsmodels.ArchimedeanCopula(JoeGenerator(), args=(theta,)).cdf(points)
    family = getattr(statsmodels, f"{name.title()}Copula")
    return family(family().theta_from_tau(tau)).cdf(points)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("rho", [-0.8, -0.1, 0.25, 0.9])
def test_matches_statsmodels(name, rho):
    expected = independent_cdf(name, rho, P, Q)
    np.testing.assert_allclose(cells(name, rho), np.column_stack([expected, Q - expected]), atol=1e-6)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("rho", [-0.6, 0.05, 0.5334, 0.8])
def test_kendalls_tau(name, rho):
    grid = (np.arange(200) + 0.5) / 200
    p, q = (tensor(part.ravel()).requires_grad_() for part in np.meshgrid(grid, grid))
    joint = get_copula(name).log_cells(torch.special.ndtri(p), torch.special.ndtri(q), tensor(rho))[:, 0].exp()
    along_p, along_q = torch.autograd.grad(joint.sum(), (p, q))
    assert 1 - 4 * (along_p * along_q).mean().item() == pytest.approx(2 / np.pi * np.arcsin(rho), abs=1e-3)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("rho", [-0.7, -4e-4, 0.0, 0.02, 0.9])
def test_gradcheck(name, rho):
    inputs = [tensor(value).requires_grad_() for value in ([-3.0, -0.2, 1.0, 4.0], [1.0, -2.5, 0.3, 2.0], rho)]
    assert torch.autograd.gradcheck(get_copula(name).log_cells, inputs, eps=1e-7, atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_zero_is_independence_and_the_slope_has_no_kink_there(name):
    np.testing.assert_allclose(cells(name, 0.0)[:, 0], P * Q, rtol=1e-12)
    left, right = np.diff([cells(name, rho)[:, 0] for rho in (-1e-7, 0.0, 1e-7)], axis=0)
    assert (left > 0).all()
    np.testing.assert_allclose(left, right, rtol=1e-3)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("rho", [-0.999, -0.5, 0.0, 5e-4, 0.5, 0.999])
def test_tails_are_finite_and_sum_to_q(name, rho):
    values = [-40.0, -9.0, -2.0, 0.0, 3.0, 9.0, 40.0]
    inputs = [tensor(value).requires_grad_() for value in (np.repeat(values, 7), np.tile(values, 7), rho)]
    logs = get_copula(name).log_cells(*inputs)
    assert logs.isfinite().all()
    assert all(gradient.isfinite().all() for gradient in torch.autograd.grad(logs.sum(), inputs))
    np.testing.assert_allclose(logs.logsumexp(-1).detach(), norm.logcdf(inputs[1].detach()), atol=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_solving_recovers_the_event_index(name):
    copula, h, ell = get_copula(name), tensor(norm.ppf(P)), tensor(norm.ppf(Q))
    for rho in tensor([-0.9, 0.0, 0.6]):
        odds = copula.recorded_log_odds(h, ell, rho)
        np.testing.assert_allclose(copula.solve_event_index(odds, ell, rho, torch.zeros_like(h)), h, atol=1e-6)


def test_unknown_family_lists_the_choices():
    with pytest.raises(InputError, match="clayton, frank, gaussian"):
        get_copula("student")
