"""Keeping every recorded status, and imputing only the unknown ones."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gbe.data.validation.accepted import ByLevel, Names
from gbe.data.validation.rows import Rows
from gbe.indicators.mnar import CopulaIndicator
from gbe.indicators.settings import Training
from gbe.support.docstrings import documented

if TYPE_CHECKING:
    from torch import Tensor

    from gbe.copulas import Copula
    from gbe.indicators.networks import Architecture

# Checking any other name means importing torch.
COPULAS = ("gaussian", "frank", "clayton", "gumbel", "joe")
_NETWORKS = ("compact", "linear", "paper")


@documented
class Impute(CopulaIndicator):
    """P = δ where it is recorded, and otherwise P(δ = 1 | ξ = 0, T, X) = (p − C(p, q)) / (1 − q).

    With no unknown status it trains nothing, and equals ``indicator=None``. It has the attributes of :class:`MNAR`.

    Examples
    --------
    >>> gbe.CompetingRisks(gbe.Impute(unknown_share={"control": 0.6, "treated": 0.4}, rho_by="arm"))
    """

    def __init__(
        self,
        rho: ByLevel | str = 0.0,
        copula: str | Copula = "gaussian",
        network: str | Architecture = "compact",
        selection_only: Sequence[str | int] = (),
        training: Training | None = None,
        memory: str | Path | None = None,
        *,
        unknown_share: ByLevel | None = None,
        odds_ratio: ByLevel | None = None,
        rho_by: Names = None,
        auxiliary: Sequence[str | int] = (),
    ) -> None:
        self.rho = rho
        self.copula = copula
        self.network = network
        self.selection_only = selection_only
        self.training = training
        self.memory = memory
        self.unknown_share = unknown_share
        self.odds_ratio = odds_ratio
        self.rho_by = rho_by
        self.auxiliary = auxiliary

    def is_random(self, rows: Rows) -> bool:
        return not rows.known.all()

    def _fit_networks(self, rows: Rows, seed: int, rho: float | None) -> None:
        if not rows.known.all() or (rho is None and rows.traced_share()):
            super()._fit_networks(rows, seed, rho)
            return
        name, network = self.copula, self.network
        if name not in COPULAS or (network.get("name") if isinstance(network, dict) else network) not in _NETWORKS:
            from gbe.copulas import Copula, get_copula
            from gbe.indicators.networks import get_architecture

            get_architecture(self.network)
            name = Copula.catalogue.name_of(get_copula(self.copula))
        self.event_ = self.selection_ = self.profile_ = None
        self.family_, self.copula_ = self.copula, str(name)
        self.rho_ = self.trained_rho_ = rho or 0.0

    @property
    def replaces_recorded(self) -> bool:
        return False

    def _probit(self, event_index: Tensor, selection_index: Tensor, rho: Tensor) -> Tensor:
        return self._copula().unknown_event_index(event_index, selection_index, rho)
