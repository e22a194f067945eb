import torch
from scipy.special import digamma, polygamma
from torch import Tensor
from torch.special import log_ndtr

from gbe.copulas.archimedean import Archimedean, invert_tau
from gbe.copulas.logspace import log_expm1, log_neg_log, log_neg_log_ndtr, log_one_minus_exp, log_softplus


def _tau(theta: float) -> float:
    shift = 2 / theta - 1
    # The difference quotient of digamma is 0/0 at θ = 2.
    slope = polygamma(1, 2 + shift / 2) if abs(shift) < 1e-5 else (digamma(2 + shift) - digamma(2)) / shift
    return float(1 - 2 / theta * slope)


class Joe(Archimedean):
    """C = 1 − (1 − (1 − (1−p)^θ)(1 − (1−q)^θ))^(1/θ): as Gumbel, with a heavier upper tail."""

    name = "joe"

    def theta(self, tau: Tensor) -> Tensor:
        return invert_tau(_tau, tau, low=1.0)

    def positive_cells(self, h: Tensor, ell: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        log_theta, not_p, not_q = theta.log(), log_ndtr(-h), log_ndtr(-ell)
        left = log_one_minus_exp(log_theta + log_neg_log_ndtr(-h))
        right = log_one_minus_exp(log_theta + log_neg_log_ndtr(-ell))
        inner = torch.logaddexp(theta * not_p + right, theta * not_q)
        event = log_one_minus_exp(log_neg_log(left + right, inner) - log_theta)
        censored = not_q + log_expm1(log_softplus(theta * (not_p - not_q) + right) - log_theta)
        return event, censored
