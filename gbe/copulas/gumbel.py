from torch import Tensor
from torch.special import log_ndtr

from gbe.copulas.archimedean import Archimedean
from gbe.copulas.logspace import log_expm1, log_neg_log_ndtr, log_one_minus_exp, log_softplus


class Gumbel(Archimedean):
    """C = exp(−((−log p)^θ + (−log q)^θ)^(1/θ)): strongest where both are common."""

    name = "gumbel"

    def theta(self, tau: Tensor) -> Tensor:
        return 1 / (1 - tau)

    def positive_cells(self, h: Tensor, ell: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        log_q, depth = log_ndtr(ell), log_neg_log_ndtr(ell)
        # log(−log(C/q))
        gap = depth + log_expm1(log_softplus(theta * (log_neg_log_ndtr(h) - depth)) - theta.log())
        return log_q - gap.exp(), log_q + log_one_minus_exp(gap)
