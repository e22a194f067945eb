"""The likelihoods of stage 1, with their scores and Fisher information.

Each row falls in one of a few cells, whose probabilities depend on one to three indices: h, ℓ and ρ.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.special import log_ndtr

from gbe.copulas import Copula
from gbe.indicators.networks import Network
from gbe.indicators.settings import RHO_LIMIT
from gbe.indicators.varying_rho import INSIDE
from gbe.splines.penalty import TUNING_STEPS, Penalty
from gbe.splines.precision import kept_definite, precision_for
from gbe.support.batches import even_chunks
from gbe.support.threads import in_threads
from gbe.support.typing import Array

_TUNING_SLACK = 5.0  # log-likelihood that a step may give up to new penalties: more lets a fit run away
Cells = Callable[[Sequence[Tensor], "Batch"], Tensor]
_TORCH = threading.RLock()


@contextmanager
def serial_torch() -> Iterator[None]:
    """One thread, so that results cannot depend on their number; and gradients on, whatever the caller set."""
    with _TORCH, torch.inference_mode(False), torch.enable_grad():
        before = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(before)


@contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """Ordinary layers draw from torch's global generator. Seed it, and afterwards put it back as it was."""
    with _TORCH, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


@dataclass
class Batch:
    inputs: list[Tensor]  # one matrix a network
    target: Tensor  # rows × cells
    weight: Tensor
    selection_index: Tensor  # ℓ, where it is frozen
    traced_share: float = 0.0  # of the statuses that were unknown at first

    def __getitem__(self, rows: slice | Tensor) -> "Batch":
        inputs = [x[rows] for x in self.inputs]
        return Batch(inputs, self.target[rows], self.weight[rows], self.selection_index[rows], self.traced_share)

    def __len__(self) -> int:
        return len(self.weight)


class Rho(Network):
    """ρ as a network with no inputs."""

    def __init__(self, value: float = 0.0) -> None:
        super().__init__()
        self.theta = nn.Parameter(torch.tensor([value], dtype=torch.float64))

    def forward(self, inputs: Tensor) -> Tensor:
        return self.theta.clamp(-RHO_LIMIT, RHO_LIMIT).expand(len(inputs))

    def linearise(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        return self(inputs), self.theta.new_ones(len(inputs), 1)


class RhoFunction(Network):
    """ρ as ``VaryingRho`` has it, from that one's matrix."""

    def __init__(self, theta: Array) -> None:
        super().__init__()
        self.theta = nn.Parameter(torch.tensor(theta, dtype=torch.float64))

    def forward(self, inputs: Tensor) -> Tensor:
        return RHO_LIMIT * torch.tanh(self._centre().atanh() + inputs @ self.theta[:-1])

    def linearise(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        rho, by_centre = self(inputs), 1 / (RHO_LIMIT * (1 - self._centre() ** 2))
        by_index = torch.cat([inputs, by_centre.expand(len(inputs), 1)], dim=1)
        return rho, (RHO_LIMIT - rho**2 / RHO_LIMIT)[:, None] * by_index

    def _centre(self) -> Tensor:
        return (self.theta[-1] / RHO_LIMIT).clamp(-INSIDE, INSIDE)


def probit_cells(indices: Sequence[Tensor], batch: Batch) -> Tensor:
    """log Φ(h) and log(1 − Φ(h)) for each row."""
    return log_ndtr(torch.stack([indices[0], -indices[0]], dim=1))


def event_cells(copula: Copula, rho: float | None) -> Cells:
    """Event or censored, given that the status is recorded. Indices: h, and ρ if it is not given."""

    def cells(indices: Sequence[Tensor], batch: Batch) -> Tensor:
        correlation = indices[1] if rho is None else batch.weight.new_tensor(rho)
        joint = copula.log_cells(indices[0], batch.selection_index, correlation)
        return joint - log_ndtr(batch.selection_index)[:, None]

    return probit_cells if rho == 0 else cells


def joint_cells(copula: Copula, rho: float | None) -> Cells:
    """Recorded event, recorded censoring, or unknown; with tracing, also a traced event or censoring.

    Indices: h, ℓ, and ρ if it is not given.
    """

    def cells(indices: Sequence[Tensor], batch: Batch) -> Tensor:
        correlation = indices[2] if rho is None else batch.weight.new_tensor(rho)
        recorded, unknown = copula.log_cells(indices[0], indices[1], correlation), log_ndtr(-indices[1])[:, None]
        if not batch.traced_share:
            return torch.cat([recorded, unknown], 1)
        share, odds = min(batch.traced_share, 1 - 1e-9), copula.unknown_log_odds(indices[0], indices[1], correlation)
        traced = unknown + np.log(share) + nn.functional.logsigmoid(torch.stack([odds, -odds], dim=1))
        return torch.cat([recorded, unknown + np.log1p(-share), traced], 1)

    return cells


@dataclass
class Evaluation:
    loss: float  # the negative log-likelihood
    score: Array
    information: Array
    row_index: Array  # rows × indices
    row_score: Array  # likewise, of one subject
    row_information: Array  # likewise, its diagonal


@dataclass
class Likelihood:
    networks: Sequence[Network]
    cells: Cells
    rho_term: Callable[[float, int], Array] | None = None  # added to it: a function of ρ, with derivatives

    @property
    def theta(self) -> Array:
        return np.concatenate([network.theta.detach().double().cpu().numpy() for network in self.networks])

    @theta.setter
    def theta(self, values: Array) -> None:
        parts = torch.from_numpy(values).split([len(network.theta) for network in self.networks])
        with torch.no_grad():
            for network, part in zip(self.networks, parts, strict=True):
                network.theta.copy_(part.clamp(-RHO_LIMIT, RHO_LIMIT) if isinstance(network, Rho) else part)

    def loss(self, batch: Batch) -> Tensor:
        indices = [network(x) for network, x in zip(self.networks, batch.inputs, strict=True)]
        return -batch.weight @ (batch.target * self.cells(indices, batch)).sum(dim=1)

    def linearise(self, batch: Batch) -> tuple[list[Tensor], list[Tensor]]:
        with torch.no_grad():
            pairs = [network.linearise(x) for network, x in zip(self.networks, batch.inputs, strict=True)]
        return [index.detach().clone() for index, _ in pairs], [jacobian for _, jacobian in pairs]

    def evaluate(self, batch: Batch, kept: Array | None = None) -> Evaluation:
        """An information matrix that is ``kept`` from before saves most of the time."""
        parts = even_chunks(len(batch), 2048)
        precision = precision_for(len(batch), sum(len(network.theta) for network in self.networks))
        total = _summed(
            in_threads(lambda rows: self._evaluate(batch[rows], precision if kept is None else None), parts)
        )
        total.information = kept_definite(total.information, precision) if kept is None else kept.copy()
        if self.rho_term is not None:
            value, slope, bend = (float(self.rho_term(self.theta[-1], order)) for order in range(3))
            total.loss -= value
            total.score[-1] += slope
            total.information[-1, -1] += max(-bend, 0.0)
        return total

    def _evaluate(self, batch: Batch, precision: type | None) -> Evaluation:
        """With no ``precision``, there is no information matrix."""
        indices, jacobians = self.linearise(batch)
        with torch.enable_grad():
            logs = self.cells([index.requires_grad_() for index in indices], batch)
            gradients = [torch.autograd.grad(cell.sum(), indices, retain_graph=True) for cell in logs.unbind(1)]
        logs = logs.detach()
        slopes = torch.stack([torch.stack(gradient) for gradient in gradients])  # cells × indices × rows
        score = (slopes * batch.target.T[:, None]).sum(dim=0)
        information = (logs.exp().T[:, None, None] * slopes[:, :, None] * slopes[:, None]).sum(dim=0)
        span = range(len(jacobians))
        return Evaluation(
            loss=float(-batch.weight @ (batch.target * logs).sum(dim=1)),
            score=torch.cat([(batch.weight * score[a]) @ jacobians[a] for a in span]).cpu().numpy(),
            information=information_of(jacobians, batch.weight * information, precision) if precision else np.empty(0),
            row_index=torch.stack(indices, dim=1).detach().cpu().numpy(),
            row_score=score.T.cpu().numpy(),
            row_information=information.diagonal().cpu().numpy(),
        )


def information_of(jacobians: list[Tensor], by_index: Tensor, precision: type) -> Array:
    """Σᵢ JᵢᵀIᵢJᵢ, from each row's information in its indices. Most of a fit's time goes here, so it uses symmetry."""
    matrices: list[Array] = [jacobian.cpu().numpy().astype(precision, copy=False) for jacobian in jacobians]
    weights: Array = by_index.cpu().numpy().astype(precision, copy=False)
    blocks: dict[tuple[int, int], Array] = {}
    for a, left in enumerate(matrices):
        rooted = left * np.sqrt(weights[a, a].clip(min=0))[:, None]
        blocks[a, a] = rooted.T @ rooted
        for b in range(a):
            blocks[b, a] = (matrices[b] * weights[a, b][:, None]).T @ left
            blocks[a, b] = blocks[b, a].T
    joined = np.block([[blocks[a, b] for b in range(len(matrices))] for a in range(len(matrices))])
    return joined.astype(float, copy=False)


def _summed(parts: Iterator[Evaluation]) -> Evaluation:
    total = next(parts)
    by_row = [(total.row_index, total.row_score, total.row_information)]
    for part in parts:
        total.loss += part.loss
        total.score += part.score
        total.information += part.information
        by_row.append((part.row_index, part.row_score, part.row_information))
    total.row_index, total.row_score, total.row_information = map(np.concatenate, zip(*by_row, strict=True))
    return total


@dataclass(frozen=True)
class Schedule:
    tuning_steps: int = TUNING_STEPS  # the first steps, which also move the penalties
    reuse_information: bool = False  # whether every other step keeps the last one's information
    moves_hidden: bool = True  # whether hidden weights move during the tuning steps


NO_TUNING = Schedule(0)


class FisherScoring:
    """Newton steps with the expected information, which also gives the penalties.

    Hidden weights move only while the penalties are tuned. The index is linear in the other parameters,
    so the last steps converge fast, where hidden weights could creep for hundreds of epochs.
    """

    def __init__(self, likelihood: Likelihood, batch: Batch, penalty: Penalty, schedule: Schedule = NO_TUNING) -> None:
        self.likelihood, self.batch, self.penalty, self.reuse_information = (
            likelihood,
            batch,
            penalty,
            schedule.reuse_information,
        )
        self.moves_hidden = schedule.moves_hidden
        self.tuning_steps = schedule.tuning_steps if penalty.kind.any() else 0
        self.tolerance = 3e-3 if penalty.kind.any() else 1e-9
        self.linear = np.concatenate([np.arange(len(n.theta)) < len(n.theta) - n.curved for n in likelihood.networks])
        self.current = likelihood.evaluate(batch)
        self.steps, self.converged = 0, False

    @property
    def objective(self) -> float:
        return self.current.loss + self.penalty.cost(self.likelihood.theta)

    def step(self) -> None:
        settled, retuning = self.steps >= self.tuning_steps, 1 < self.steps <= self.tuning_steps
        self.steps += 1
        free = self.linear if settled or not self.moves_hidden else None
        gain = self._retune_and_descend(free) if retuning else self._descend(free, tries=12 if settled else 5)
        self.converged = settled and (gain is None or gain < self.tolerance)

    def _retune_and_descend(self, free: Array | None) -> float | None:
        theta, old, worst_loss = self.likelihood.theta, self.penalty, self.objective + _TUNING_SLACK
        self.penalty = old.tuned(self.current.information, self.current.score, theta)
        # A penalty that was just tightened costs so much that even a wild step lowers the objective, and a
        # shortened step leaves most of that cost. So if the whole step fails, those groups are shrunk directly.
        if (gain := self._descend(free, tries=1, worst_loss=worst_loss)) is not None:
            return gain
        self.likelihood.theta = theta * np.sqrt(np.minimum(old.precision / self.penalty.precision, 1))
        self.current = self.likelihood.evaluate(self.batch)
        return self._descend(free, tries=8)

    def _descend(self, free: Array | None, tries: int, worst_loss: float = np.inf) -> float | None:
        """Take Newton's step, halved until it helps. Returns what it gained, or None if no try did."""
        theta, now, before = self.likelihood.theta, self.current, self.objective
        step, predicted = self.penalty.newton_step(now.information, now.score, theta, free)
        if predicted <= self.tolerance:
            return 0.0
        kept = now.information if self.reuse_information and self.steps % 2 == 0 else None
        for shrink in 0.5 ** np.arange(tries):
            self.likelihood.theta = theta + shrink * step
            self.current = self.likelihood.evaluate(self.batch, kept)
            if self.objective < before and self.current.loss < worst_loss:
                return before - self.objective
        self.likelihood.theta, self.current = theta, now
        return None

    def run(self, steps: int = 50) -> "FisherScoring":
        while not self.converged and self.steps < steps:
            self.step()
        return self
