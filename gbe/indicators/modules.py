"""The Lightning modules: ℓ, then h with ℓ frozen, then all together when ρ is learned."""

import inspect
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from gbe.copulas import Copula, get_copula
from gbe.errors import InputError
from gbe.indicators.likelihood import (
    Batch,
    FisherScoring,
    Likelihood,
    Rho,
    Schedule,
    event_cells,
    joint_cells,
    probit_cells,
    seeded_torch,
)
from gbe.indicators.networks import Architecture, Network, get_architecture
from gbe.indicators.settings import Training
from gbe.splines.penalty import TUNING_STEPS, Penalty
from gbe.support.batches import chunks
from gbe.support.choices import Choice, Description
from gbe.support.streams import Stream
from gbe.support.typing import Array


class IndexModule(pl.LightningModule):
    """Trains networks on one likelihood. A checkpoint describes the network and copula in plain values."""

    likelihood: Likelihood
    step_name: str
    tuning_steps, thrifty = TUNING_STEPS, False  # the default ``Schedule``, under its released names

    def __init__(self, network: Architecture | Description, shapes: list[dict[str, int]], seed: int) -> None:
        super().__init__()
        self.architecture, self.seed = get_architecture(network), seed
        generator = torch.Generator().manual_seed(seed)
        with seeded_torch(Stream.LAYERS.integer(seed, 0)):
            self.networks = nn.ModuleList(self.architecture.build(shape, generator) for shape in shapes)
        self.eval()
        self.losses: list[float] = []  # the negative log-likelihood per subject, for each epoch
        self.curves: dict[str, list[float]] = {}  # Adam's train_loss and val_loss
        self.optimizer_state: dict[str, Any] | None = None  # of Adam, once it has ended
        self.scoring: FisherScoring | None = None
        self.path: list[tuple[float, Array]] = []  # of scoring: each step's negative log-likelihood and parameters

    def index_networks(self) -> list[Network]:
        return list(self.networks)  # type: ignore[arg-type]

    members = index_networks  # its released name

    def forward(self, inputs: Tensor) -> Tensor:
        return self.networks[0](inputs)

    def resume(self, earlier: "IndexModule") -> None:
        """Go on from where another module of the same shape stopped."""
        self.load_state_dict(earlier.state_dict())
        self.losses = earlier.losses

    def adopt(self, networks: list[Network]) -> None:
        """Train these in place of its first ones."""
        for position, network in enumerate(networks):
            self.networks[position] = network
        self.likelihood.networks = self.index_networks()

    def learning_curves(self) -> dict[str, Array]:
        """``train_loss`` is what was minimised, per subject: the negative log-likelihood and the penalties.

        Scoring tunes its penalties on the way. Its curve is the lowest value so far, under the final ones.
        """
        if self.scoring is None:
            return {name: np.array(values) for name, values in self.curves.items()}
        penalised = [loss + self.penalty.cost(theta) for loss, theta in self.path]
        return {"train_loss": np.minimum.accumulate(penalised) / self.subjects}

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
        self.automatic_optimization, schedule = adam, schedule or Schedule(self.tuning_steps, self.thrifty)
        self.schedule = schedule if tune else replace(schedule, tuning_steps=0)

    def configure_optimizers(self) -> torch.optim.Optimizer | None:
        if not self.automatic_optimization:
            return None
        groups: list[dict[str, Any]] = [{"params": self._weights(), "weight_decay": self.settings.weight_decay}]
        groups += [{"params": [each.theta]} for each in self.networks if isinstance(each, Rho)]
        return torch.optim.Adam(groups, lr=self.settings.learning_rate, fused=True)

    def _weights(self) -> list[nn.Parameter]:
        """All parameters but ρ, which must not decay."""
        return [weight for each in self.networks if not isinstance(each, Rho) for weight in each.parameters()]

    def on_train_epoch_start(self) -> None:
        self.losses.append(0.0)
        self.penalty_costs: list[float] = []  # of this epoch's batches
        if self.automatic_optimization:  # dropout is seeded by epoch, so that a resumed fit draws the same
            generators = torch.default_generator if self.device.type == "cpu" else torch
            generators.manual_seed(Stream.LAYERS.integer(self.seed, 1 + self.current_epoch))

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
            cost = theta.new_tensor(self.penalty.precision) @ theta**2 / (2 * self.subjects)
            self.penalty_costs.append(cost.item())
            loss = loss + cost
        if self.trainer.is_last_batch:  # here, so that callbacks find it at the epoch's end
            self._record("train_loss", self.losses[-1] + self._epoch_penalty())
        return loss

    def _epoch_penalty(self) -> float:
        cost = float(np.mean(self.penalty_costs or 0.0))
        if self.settings.weight_decay:
            squares = sum(weight.detach().square().sum().item() for weight in self._weights() if weight.requires_grad)
            cost += self.settings.weight_decay * squares / 2
        return cost

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        total = sum(self.likelihood.loss(batch[rows]).item() for rows in chunks(len(batch), 16384))
        self._record("val_loss", total / batch.weight.sum().item())

    def _record(self, name: str, value: float) -> None:
        if not math.isfinite(value):
            raise InputError(
                f"The {self.step_name} network's {name} became {value} in epoch {self.current_epoch + 1}. "
                "Lower trainer.learning_rate, and check that the network's features stay finite."
            )
        self.curves.setdefault(name, []).append(value)
        self.log(name, torch.tensor(value), on_step=False, on_epoch=True, batch_size=1, prog_bar=True)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        given = {**self.hparams, "network": self.architecture}
        plain = {key: value.description() if isinstance(value, Choice) else value for key, value in given.items()}
        checkpoint |= {"hyper_parameters": plain, "losses": self.losses, "curves": self.curves}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.losses, self.curves = checkpoint.get("losses", []), checkpoint.get("curves", {})

    def _scoring_step(self, batch: Batch) -> None:
        if self.scoring is None:
            self.scoring = FisherScoring(self.likelihood, batch, self.penalty, self.schedule)
        self.scoring.step()
        self.losses[-1], self.penalty = self.scoring.current.loss / self.subjects, self.scoring.penalty
        self.path.append((self.scoring.current.loss, self.likelihood.theta))
        self.trainer.should_stop = self.scoring.converged


class SelectionModule(IndexModule):
    """Step one: ℓ, by the probit likelihood of a status being recorded."""

    step_name = "selection"

    def __init__(self, network: Architecture | Description, shapes: list[dict[str, int]], seed: int) -> None:
        super().__init__(network, shapes, seed)
        # Left to find the frame itself, Lightning keeps all callers' frames, and so their rows, until a collection.
        self.save_hyperparameters(logger=False, frame=inspect.currentframe())
        self.likelihood = Likelihood(self.index_networks(), probit_cells)


class EventModule(IndexModule):
    """Step two: h on the known rows, given ℓ. ``rho=None`` learns ρ too; 0 is the MAR probit."""

    step_name = "event"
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

    step_name = "joint"
    cells = staticmethod(joint_cells)
