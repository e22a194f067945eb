"""Missing at random, which needs no copula."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbe.data.rows import Rows
from gbe.indicators.neural_base import NeuralIndicator
from gbe.indicators.settings import Training

if TYPE_CHECKING:
    from gbe.indicators.networks import Architecture


class MAR(NeuralIndicator):
    """Missing at random: h is a probit fit to the known rows. Parameters are as in :class:`MNAR`."""

    def __init__(
        self,
        network: "str | Architecture" = "compact",
        selection_only: Sequence[Any] = (),
        keep_observed: bool = False,
        training: Training | None = None,
        memory: str | Path | None = None,
    ) -> None:
        self.network = network
        self.selection_only = selection_only
        self.keep_observed = keep_observed
        self.training = training
        self.memory = memory

    def fit(self, rows: Rows, seed: int) -> "MAR":
        self._fit(rows, seed, None, 0.0)
        return self
