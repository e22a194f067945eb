"""What every family offers."""

from abc import ABC, abstractmethod
from typing import ClassVar

import torch
from torch import Tensor
from torch.special import log_ndtr, ndtri

from gbe.support.choices import Catalogue, Choice, Description

INDEX_LIMIT = 8.0  # Φ(8) is 1 to round-off
_SURELY_RECORDED = 5.0  # past this ℓ, 1 − q is too small to be split in two


class Copula(Choice, ABC):
    """The joint law of status δ and recording ξ, given probit indices h and ℓ.

    An instance is used as it is given. A subclass that sets ``name`` can also be chosen by that name.
    """

    catalogue: ClassVar[Catalogue["Copula"]] = Catalogue("copula")

    def description(self) -> Description:
        """The name alone, if that says all."""
        described = self.catalogue.describe(self)
        return described if len(described) > 1 else described["name"]

    @abstractmethod
    def log_cells(self, event_index: Tensor, selection_index: Tensor, rho: Tensor) -> Tensor:
        """log C(p, q) and log(q − C(p, q)) on a new last axis, with p = Φ(h) and q = Φ(ℓ).

        These are the log-probabilities of a recorded event and of a recorded censoring.
        """

    def recorded_log_odds(self, event_index: Tensor, selection_index: Tensor, rho: Tensor) -> Tensor:
        """Log-odds of an event among recorded statuses."""
        cells = self.log_cells(event_index, selection_index, rho)
        return cells[..., 0] - cells[..., 1]

    def unknown_log_odds(self, event_index: Tensor, selection_index: Tensor, rho: Tensor) -> Tensor:
        """Log-odds of P(δ = 1 | ξ = 0) = (p − C(p, q)) / (1 − q)."""
        h, ell = event_index.clamp(-INDEX_LIMIT, INDEX_LIMIT), selection_index.clamp(max=_SURELY_RECORDED)
        margins = log_ndtr(torch.stack([h, -h], dim=-1))
        # Each margin less its recorded part, as a factor: the plain differences would cancel.
        unknown = margins + torch.log(-torch.expm1((self.log_cells(h, ell, rho) - margins).clamp(max=-1e-15)))
        return unknown[..., 0] - unknown[..., 1]

    def unknown_event_index(self, event_index: Tensor, selection_index: Tensor, rho: Tensor) -> Tensor:
        """Φ⁻¹ of that probability."""
        return ndtri(torch.sigmoid(self.unknown_log_odds(event_index, selection_index, rho)).clamp(1e-15, 1 - 1e-15))

    def recording_probability(
        self, event: Tensor, event_probability: Tensor, selection_index: Tensor, rho: Tensor
    ) -> Tensor:
        """P(ξ = 1 | δ), from which simulations delete statuses."""
        index = ndtri(event_probability).clamp(-INDEX_LIMIT, INDEX_LIMIT)
        cells = self.log_cells(index, selection_index, rho)
        return torch.where(event, cells[..., 0] - log_ndtr(index), cells[..., 1] - log_ndtr(-index)).exp()

    def solve_event_index(self, log_odds: Tensor, selection_index: Tensor, rho: Tensor, start: Tensor) -> Tensor:
        """The h that gives these :meth:`recorded_log_odds`, by Newton steps inside a bracket."""
        index = start.clamp(-INDEX_LIMIT, INDEX_LIMIT)
        low, high = torch.full_like(index, -INDEX_LIMIT), torch.full_like(index, INDEX_LIMIT)
        rows = torch.arange(len(index))
        for _ in range(60):
            with torch.enable_grad():
                now = index[rows].requires_grad_()
                gap = self.recorded_log_odds(now, selection_index[rows], rho[rows] if rho.dim() else rho)
                gap = gap - log_odds[rows]
                (slope,) = torch.autograd.grad(gap.sum(), now)
            now, gap = now.detach(), gap.detach()
            below = low[rows] = torch.where(gap <= 0, now, low[rows])
            above = high[rows] = torch.where(gap >= 0, now, high[rows])
            newton = (now - gap / slope).clamp(-INDEX_LIMIT, INDEX_LIMIT)
            index[rows] = torch.where((newton >= below) & (newton <= above), newton, (below + above) / 2)
            rows = rows[(index[rows] - now).abs() > 1e-5]  # a Newton step this short leaves 1e-10
            if not len(rows):
                break
        return index

    def moved_event_index(self, event_index: Tensor, selection_index: Tensor, rho: Tensor, new_rho: Tensor) -> Tensor:
        """The h that explains the recorded statuses as well under ``new_rho``, with its gradient in all four."""
        log_odds = self.recorded_log_odds(event_index, selection_index, rho)
        index = self.solve_event_index(
            log_odds.detach(), selection_index.detach(), new_rho.detach(), event_index.detach()
        )
        if not log_odds.requires_grad:
            return index
        gap = log_odds - self.recorded_log_odds(index.requires_grad_(), selection_index, new_rho)
        (slope,) = torch.autograd.grad(gap.sum(), index, retain_graph=True)
        # The implicit function's gradient, on top of the solution's own value.
        return index.detach() + (gap - gap.detach()) / (-slope).clamp(min=1e-3)


def get_copula(copula: Copula | Description) -> Copula:
    return Copula.catalogue.get(copula)
