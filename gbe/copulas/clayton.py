from torch import Tensor
from torch.special import log_ndtr

from gbe.copulas.archimedean import Archimedean
from gbe.copulas.logspace import log_expm1, log_neg_log_ndtr, log_one_minus_exp, log_softplus


class Clayton(Archimedean):
    """C = (p^−θ + q^−θ − 1)^(−1/θ): strongest where events and recording are both rare."""

    name = "clayton"

    def theta(self, tau: Tensor) -> Tensor:
        return 2 * tau / (1 - tau)

    def positive_cells(self, h: Tensor, ell: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        log_q = log_ndtr(ell)
        # log(−log(C/q))
        gap = log_softplus(theta * log_q + log_expm1(theta.log() + log_neg_log_ndtr(h))) - theta.log()
        return log_q - gap.exp(), log_q + log_one_minus_exp(gap)
