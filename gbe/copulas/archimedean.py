"""What the one-parameter Archimedean families share: Kendall's τ, rotation, and the passage through 0."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache

import torch
from scipy.optimize import brentq
from torch import Tensor
from torch.special import log_ndtr

from gbe.copulas.base import Copula

# Within this of ρ = 0, a family is blended with its rotation. Wider alters more of the family; narrower
# brings back the kink that stalls a search for ρ.
_SEAM = 1e-3


class Archimedean(Copula):
    """A family whose parameter θ gives Kendall's τ = (2/π)·asin ρ.

    Negative ρ reflects the status margin: C(p, q) becomes q − C(1 − p, q).
    """

    @abstractmethod
    def theta(self, tau: Tensor) -> Tensor:
        """The parameter for a positive τ."""

    @abstractmethod
    def positive_cells(self, h: Tensor, ell: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        """log C and log(q − C) of the unrotated family."""

    def log_cells(self, event_index: Tensor, selection_index: Tensor, rho: Tensor) -> Tensor:
        h, ell, rho = event_index.double(), selection_index.double(), rho.double()
        in_seam = rho.abs() < _SEAM
        seam = torch.full_like(rho, _SEAM)
        cells = self._rotated(h, ell, torch.where(in_seam, seam, rho))
        if not in_seam.any():
            return cells
        # The two rotations leave independence at different slopes; the blend removes the kink.
        independent = torch.stack([log_ndtr(h), log_ndtr(-h)], dim=-1) + log_ndtr(ell)[..., None]
        position = (rho / _SEAM).clamp(-1, 1)[..., None]
        share = 0.5 + position * (3 - position**2) / 4
        above = torch.expm1((cells - independent).clamp(max=2))
        below = torch.expm1((self._rotated(h, ell, -seam) - independent).clamp(max=2))
        change = position * (share * above - (1 - share) * below)
        # Far in the tails the clamps bite, and the two cells must still add up to q.
        blend = (independent + torch.log1p(change.clamp(min=-1 + 1e-9))).log_softmax(dim=-1)
        return torch.where(in_seam[..., None], blend + log_ndtr(ell)[..., None], cells)

    def _rotated(self, h: Tensor, ell: Tensor, rho: Tensor) -> Tensor:
        negative = rho < 0
        theta = self.theta(2 / math.pi * torch.asin(rho.abs()))
        first, second = self.positive_cells(torch.where(negative, -h, h), ell, theta)
        return torch.stack([torch.where(negative, second, first), torch.where(negative, first, second)], dim=-1)


@lru_cache(maxsize=256)
def _root(tau_of: Callable[[float], float], tau: float, low: float) -> tuple[float, float]:
    theta = brentq(lambda value: tau_of(value) - tau, low, 10 / (1 - tau), xtol=1e-15)
    step = 1e-4 * theta
    return theta, (tau_of(theta + step) - tau_of(theta - step)) / (2 * step)


def invert_tau(tau_of: Callable[[float], float], tau: Tensor, low: float) -> Tensor:
    """θ(τ) where it has no closed form, with the gradient of the implicit function."""
    values, position = torch.unique(tau.detach(), return_inverse=True)
    roots = tau.new_tensor([_root(tau_of, value, low) for value in values.tolist()])[position]
    return roots[..., 0] + (tau - tau.detach()) / roots[..., 1]
