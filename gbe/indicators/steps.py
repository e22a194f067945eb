"""The two steps of stage 1: ℓ on all rows, then h on the known ones."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from gbe.data.rows import Rows
from gbe.errors import InputError
from gbe.indicators.fitted import FittedNetwork
from gbe.indicators.inputs import Inputs
from gbe.indicators.likelihood import RHO_LIMIT, Batch
from gbe.indicators.networks import Architecture, Network
from gbe.indicators.settings import Training
from gbe.splines.penalty import Penalty
from gbe.typing import Array

if TYPE_CHECKING:
    from gbe.indicators.modules import IndexModule

RHO_PENALTY = Penalty.of([(1, 1e8)])


def make_batch(matrices: list[Array], target: list[Array], weight: Array, selection: Array | None = None) -> Batch:
    frozen = np.zeros(len(weight)) if selection is None else selection
    cells = np.column_stack(target).astype(float)
    return Batch([torch.from_numpy(x) for x in matrices], torch.tensor(cells), torch.tensor(weight), torch.tensor(frozen))


def joint_batch(rows: Rows, event: Inputs, selection: Inputs, with_rho: bool) -> Batch:
    matrices = [event.matrix(rows.without_selection_only()), selection.matrix(rows)]
    target = [np.nan_to_num(rows.status), np.nan_to_num(1 - rows.status), ~rows.known]
    return make_batch(matrices + [np.empty((len(rows.time), 0))] * with_rho, target, rows.weight)


def weights_of(network: Network) -> dict[str, Array]:
    return {name: values.cpu().numpy().copy() for name, values in network.state_dict().items()}


@dataclass(frozen=True)
class Steps:
    architecture: Architecture
    settings: Training
    seed: int

    def __post_init__(self) -> None:
        if self.settings.optimizer == "scoring" and not self.architecture.scorable:
            raise InputError(f"The {self.architecture.name} network is too large for scoring. Use optimizer=adam.")

    @property
    def adam(self) -> bool:
        return self.settings.optimizer == "adam" or not self.architecture.scorable

    def stream(self, key: int) -> int:
        return int(np.random.SeedSequence(self.seed, spawn_key=(1, key)).generate_state(1)[0])

    def selection(self, rows: Rows) -> FittedNetwork:
        from gbe.indicators.modules import SelectionModule

        inputs, target = self.architecture.inputs(rows, event=False), [rows.known, ~rows.known]
        return self._fit(SelectionModule, rows, inputs, target, None, seed=self.stream(0))[0]

    def event(self, rows: Rows, selection: Array | None, copula: str, rho: float | None) -> tuple[FittedNetwork, float]:
        """h and ρ. ``rows`` are all rows, so that the inputs cover those of unknown status too."""
        from gbe.indicators.modules import EventModule

        rows = rows.without_selection_only()
        known = rows.take(rows.known)
        fitted, module = self._fit(
            EventModule, known, self.architecture.inputs(rows, event=True), [known.status, 1 - known.status],
            None if selection is None else selection[rows.known], seed=self.stream(1), copula=copula, rho=rho,
        )  # fmt: skip
        return fitted, float(module.likelihood.theta[-1].clip(-RHO_LIMIT, RHO_LIMIT)) if rho is None else rho

    def _fit(
        self, kind: type["IndexModule"], rows: Rows, inputs: Inputs, target: list[Array], selection: Array | None,
        widen: bool = True, **hyperparameters: Any,
    ) -> tuple[FittedNetwork, "IndexModule"]:  # fmt: skip
        from gbe.indicators.trainer import train

        description, penalty = self.architecture.description(), self.architecture.penalty(inputs)
        module = kind(description, [self.architecture.shape(inputs)], **hyperparameters)
        extra = len(module.networks) - 1
        batch = make_batch([inputs.matrix(rows)] + [np.empty((len(rows.time), 0))] * extra, target, rows.weight, selection)
        train(module, batch, Penalty.joined([penalty] + [RHO_PENALTY] * extra), self.settings, self.adam, tune=True)
        del batch
        if widen and module.scoring is not None:
            last = module.scoring.current
            wider = inputs.widened(rows, rows.weight * last.row_score[:, 0], rows.weight * last.row_information[:, 0])
            if wider is not inputs:
                del module
                return self._fit(kind, rows, wider, target, selection, widen=False, **hyperparameters)
        tuned = Penalty(penalty.group, penalty.kind, module.penalty.variance[: len(penalty.kind)])
        return FittedNetwork(description, inputs, weights_of(module.members()[0]), tuned, np.array(module.losses)), module
