import math

import torch
from scipy.special import spence
from torch import Tensor
from torch.special import log_ndtr

from gbe.copulas.archimedean import Archimedean, invert_tau
from gbe.copulas.logspace import log_expm1, log_neg_log, log_one_minus_exp, log_softplus


def _tau(theta: float) -> float:
    if theta < 0.1:  # the closed form cancels here
        return theta / 9 - theta**3 / 900 + theta**5 / 52920
    rest = -math.expm1(-theta)
    debye = math.pi**2 / 6 + theta * math.log(rest) - float(spence(rest))
    return 1 - 4 / theta + 4 * debye / theta**2


class Frank(Archimedean):
    """C = −log(1 − (1 − e^(−θp))(1 − e^(−θq)) / (1 − e^(−θ))) / θ: symmetric, with light tails."""

    name = "frank"

    def theta(self, tau: Tensor) -> Tensor:
        return invert_tau(_tau, tau, low=0.0)

    def positive_cells(self, h: Tensor, ell: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        scale = theta.log()
        p, q, not_p, not_q = (scale + log_ndtr(index) for index in (h, ell, -h, -ell))  # log(θp), …
        whole, right = log_one_minus_exp(scale), log_one_minus_exp(q)
        ratio = log_one_minus_exp(p) + right - whole
        rest = torch.logaddexp(right - p.exp(), log_one_minus_exp(not_q) - q.exp()) - whole
        censored = log_softplus(log_expm1(not_p) + log_expm1(q) - log_expm1(scale))
        return log_neg_log(ratio, rest) - scale, censored - scale
