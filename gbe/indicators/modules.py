"""The Lightning modules: ℓ, then h with ℓ frozen, then all together when ρ is learned."""

import inspect
from dataclasses import replace

import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from gbe.copulas import Copula, get_copula
from gbe.indicators.likelihood import (
    Batch,
    FisherScoring,
    Likelihood,
    Rho,
    Schedule,
    event_cells,
    joint_cells,
    probit_cells,
)
from gbe.indicators.networks import Architecture, Network, get_architecture
from gbe.indicators.settings import Training
from gbe.splines.penalty import Penalty
from gbe.support.choices import Description


class IndexModule(pl.LightningModule):
    """Trains networks on one likelihood. A checkpoint describes the network and copula in plain values."""

    likelihood: Likelihood

    def __init__(self, network: Architecture | Description, shapes: list[dict[str, int]], seed: int) -> None:
        super().__init__()
        self.architecture, self.seed = get_architecture(network), seed
        generator = torch.Generator().manual_seed(seed)
        self.networks = nn.ModuleList(self.architecture.build(shape, generator) for shape in shapes)
        self.losses: list[float] = []  # per subject, for each epoch
        self.scoring: FisherScoring | None = None

    def index_networks(self) -> list[Network]:
        return list(self.networks)  # type: ignore[arg-type]

    members = index_networks  # its released name

    def forward(self, inputs: Tensor) -> Tensor:
        return self.networks[0](inputs)

    def resume(self, earlier: "IndexModule") -> None:
        """Go on from where another module of the same shape stopped."""
        self.load_state_dict(earlier.state_dict())
        self.losses = earlier.losses

    def prepare(
        self,
        settings: Training,
        penalty: Penalty,
        adam: bool,
        subjects: float,
        tune: bool,
        *,
        schedule: Schedule | None = None,
    ) -> None:
        self.settings, self.penalty, self.subjects = settings, penalty, subjects
        self.automatic_optimization, schedule = adam, schedule or Schedule()
        self.schedule = schedule if tune else replace(schedule, tuning_steps=0)

    def configure_optimizers(self) -> torch.optim.Optimizer | None:
        if not self.automatic_optimization:
            return None
        return torch.optim.Adam(self.parameters(), lr=self.settings.learning_rate, fused=True)

    def on_train_epoch_start(self) -> None:
        self.losses.append(0.0)

    def training_step(self, batch: Batch, batch_index: int) -> Tensor | None:
        if self.automatic_optimization:
            return self._adam_loss(batch)
        self._scoring_step(batch)
        return None

    def _adam_loss(self, batch: Batch) -> Tensor:
        total = self.likelihood.loss(batch)
        self.losses[-1] += total.item() / self.subjects
        loss = total / batch.weight.sum()
        if self.penalty.kind.any():
            theta = torch.cat([network.theta for network in self.index_networks()])
            loss = loss + theta.new_tensor(self.penalty.precision) @ theta**2 / (2 * self.subjects)
        return loss

    def _scoring_step(self, batch: Batch) -> None:
        if self.scoring is None:
            self.scoring = FisherScoring(self.likelihood, batch, self.penalty, self.schedule)
        self.scoring.step()
        self.losses[-1], self.penalty = self.scoring.current.loss / self.subjects, self.scoring.penalty
        self.trainer.should_stop = self.scoring.converged


class SelectionModule(IndexModule):
    """Step one: ℓ, by the probit likelihood of a status being recorded."""

    def __init__(self, network: Architecture | Description, shapes: list[dict[str, int]], seed: int) -> None:
        super().__init__(network, shapes, seed)
        # Left to find the frame itself, Lightning keeps all callers' frames, and so their rows, until a collection.
        self.save_hyperparameters(logger=False, frame=inspect.currentframe())
        self.likelihood = Likelihood(self.index_networks(), probit_cells)


class EventModule(IndexModule):
    """Step two: h on the known rows, given ℓ. ``rho=None`` learns ρ too; 0 is the MAR probit."""

    cells = staticmethod(event_cells)

    def __init__(
        self,
        network: Architecture | Description,
        shapes: list[dict[str, int]],
        seed: int,
        copula: Copula | Description,
        rho: float | None,
    ) -> None:
        super().__init__(network, shapes, seed)
        self.save_hyperparameters(logger=False, frame=inspect.currentframe())
        if rho is None:
            self.networks.append(Rho())
        self.likelihood = Likelihood(self.index_networks(), self.cells(get_copula(copula), rho))


class JointModule(EventModule):
    """The last step of a learned ρ: h, ℓ and ρ together, on all rows."""

    cells = staticmethod(joint_cells)
