import torch
from torch import Tensor

from gbe.copulas.base import Copula
from gbe.copulas.bivariate_normal import log_bivariate_normal_cdf


class Gaussian(Copula):
    """Heckman's model: a recorded row has probability Φ₂(s·h, ℓ; s·ρ), with s = 2δ − 1."""

    name = "gaussian"

    def log_cells(self, event_index: Tensor, selection_index: Tensor, rho: Tensor) -> Tensor:
        sign = torch.tensor([1.0, -1.0], dtype=torch.float64, device=event_index.device)
        return log_bivariate_normal_cdf(
            sign * event_index[..., None], selection_index[..., None], sign * rho[..., None]
        )
