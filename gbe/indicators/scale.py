"""ρ on scales that clinicians know: what it makes of the unknown cases, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr
from torch import Tensor

from gbe.copulas import Copula
from gbe.errors import InputError
from gbe.indicators.likelihood import serial_torch
from gbe.support.typing import Array

_FURTHEST = 0.99  # ρ that a stated share may need: nearer 1 reaches little more, and h runs to its limits


@dataclass(frozen=True)
class Observed:
    """What the data fix for some rows, whatever ρ is: q = P(ξ = 1), and m = P(δ = 1 | ξ = 1)."""

    copula: Copula
    selection_index: Tensor  # Φ⁻¹(q)
    log_odds: Tensor  # of m
    start: Tensor  # an h near the ones sought
    weight: Array

    def event_index(self, rho: Tensor, start: Tensor | None = None) -> Tensor:
        """The h at which C(p, q) = m·q."""
        start = self.start if start is None else start
        return self.copula.solve_event_index(self.log_odds, self.selection_index, rho, start)

    def unknown_log_odds(self, rho: Any) -> Array:
        """Of P(δ = 1 | ξ = 0)."""
        with serial_torch():
            rho = self.start.new_tensor(rho)
            return self.copula.unknown_log_odds(self.event_index(rho), self.selection_index, rho).numpy()

    def scales(self, rho: Any) -> dict[str, float]:
        """Of rows of unknown status. The odds ratio is Mantel and Haenszel's, among subjects who are alike."""
        log_odds, recorded = self.unknown_log_odds(rho), self.log_odds.numpy()
        # These rows were drawn with chance 1 − q already, which leaves q of the weight q·(1 − q).
        weight = self.weight * ndtr(self.selection_index.numpy())
        more, fewer = (weight @ (expit(sign * recorded) * expit(-sign * log_odds)) for sign in (1, -1))
        share = np.average(expit(log_odds), weights=self.weight)
        return {"unknown_share": float(share), "odds_ratio": float(max(more, 1e-300) / max(fewer, 1e-300))}

    def solve(self, scale: str, wanted: float, whose: str = "") -> float:
        """The ρ at which one of the :meth:`scales` has this value."""
        ends = [self.scales(rho)[scale] for rho in (-_FURTHEST, _FURTHEST)]
        if not min(ends) <= wanted <= max(ends):
            raise InputError(
                f"No ρ gives {scale} = {wanted:g}{whose}: from ρ = −{_FURTHEST} to {_FURTHEST} it runs from "
                f"{ends[0]:.3g} to {ends[1]:.3g}. Choose a value in that range. If you believe one outside it, the "
                "unknown cases are unlike any recorded ones: report the bounds."
            )
        return float(brentq(lambda rho: np.log(self.scales(rho)[scale] / wanted), -_FURTHEST, _FURTHEST, xtol=1e-7))
