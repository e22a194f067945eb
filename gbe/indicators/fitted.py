"""What training leaves behind, as plain arrays that need no torch to be saved or loaded."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gbe.data.validation.rows import Rows
from gbe.indicators.by_row import ByRow
from gbe.indicators.inputs import Inputs
from gbe.indicators.varying_rho import RhoScores, VaryingRho
from gbe.splines.penalty import Penalty
from gbe.support.batches import chunks
from gbe.support.choices import Description
from gbe.support.streams import Stream
from gbe.support.typing import Array

if TYPE_CHECKING:
    from gbe.indicators.networks import Architecture, Network


@dataclass(frozen=True)
class FittedNetwork:
    architecture: "Architecture | Description"  # a description, once read from a file
    inputs: Inputs
    weights: dict[str, Array]
    penalty: Penalty
    losses: Array  # negative log-likelihood per subject, for each epoch
    seed: int = 0  # with which it was built
    curves: dict[str, Array] = field(default_factory=dict)  # train_loss and any val_loss, for each epoch
    features: ByRow | None = None  # that a user's module gave the rows of the fit
    optimizer: dict[str, Any] | None = None  # Adam's state, for checkpoints. A saved model leaves it out

    def shape(self) -> dict[str, int]:
        from gbe.indicators.networks import get_architecture

        return get_architecture(self.architecture).shape(self.inputs)

    def network(self) -> "Network":
        import torch

        from gbe.indicators.likelihood import seeded_torch
        from gbe.indicators.networks import get_architecture

        with seeded_torch(Stream.LAYERS.integer(self.seed, 0)):
            network = get_architecture(self.architecture).build(self.shape(), torch.Generator().manual_seed(self.seed))
        weights = {name: torch.tensor(values) for name, values in self.weights.items()}
        if any(name in weights and weights[name].dtype != each.dtype for name, each in network.state_dict().items()):
            network.double()  # it was trained with precision=64-true
        network.load_state_dict(weights)
        return network.eval()

    def for_fitted_rows(self) -> "Network":
        """The network, as the rows of the fit need it. For a user's module, that takes none of their code."""
        from gbe.indicators.networks import LastLayer

        return self.network() if self.features is None else LastLayer(self.features, self.weights["theta"])

    def index(self, rows: Rows) -> Array:
        import torch

        from gbe.indicators.likelihood import serial_torch

        is_new = self.features is not None and self.features.find(self.inputs.matrix(rows)) is None
        network, parts = self.network() if is_new else self.for_fitted_rows(), chunks(len(rows.time), 16384)
        with serial_torch(), torch.no_grad():
            matrices = (self.inputs.matrix(rows.take(np.arange(part.start, part.stop))) for part in parts)
            return np.concatenate([np.empty(0), *(network(torch.from_numpy(x)).numpy() for x in matrices)])


@dataclass(frozen=True)
class RhoProfile:
    """The profile log-likelihood of ρ, relative to its maximum, and what follows from it."""

    rho: Array
    log_likelihood: Array
    interval: tuple[float, float]  # 95%
    doubt: str  # why the data do not identify ρ, or empty if they do; the name is a stored one
    losses: Array  # of the joint step, penalised
    varying: VaryingRho | None = None  # ρ as a function, if it was learned so. The profile is that of one ρ
    scores: RhoScores | None = None  # of the test that ρ is constant, if any rows were traced
    penalty: Penalty | None = None  # of h and ℓ in the joint step. This and the next serve only while fitting
    correction: Array | None = None  # that was added to the likelihood, at each value


@dataclass(frozen=True)
class FittedIndices:
    """h, ℓ and ρ together."""

    event: FittedNetwork
    selection: FittedNetwork | None
    rho: float
    profile: RhoProfile | None = None  # where ρ was learned
