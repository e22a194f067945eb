"""The two steps of stage 1: ℓ on all rows, then h on the known ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from gbe.copulas import Copula
from gbe.data.validation.folds import split
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.bodies import run_body
from gbe.indicators.by_row import ByRow
from gbe.indicators.fitted import FittedNetwork
from gbe.indicators.inputs import Inputs
from gbe.indicators.likelihood import Batch, Schedule
from gbe.indicators.networks import Architecture, BodyNetwork, Network
from gbe.indicators.settings import RHO_LIMIT, Training
from gbe.indicators.varying_rho import RhoVariable, matrix_of
from gbe.indicators.vetting import scoring_obstacle
from gbe.splines.penalty import DRAFT_STEPS, TUNING_ROWS, TUNING_STEPS, Penalty
from gbe.support.batches import chunks, evenly_spaced
from gbe.support.streams import Stream
from gbe.support.typing import Array
from gbe.support.warning import warn

if TYPE_CHECKING:
    from gbe.indicators.modules import IndexModule


def make_batch(matrices: list[Array], target: list[Array], weight: Array, selection: Array | None = None) -> Batch:
    frozen = np.zeros(len(weight)) if selection is None else selection
    cells = np.column_stack(target).astype(float)
    return Batch(
        [torch.from_numpy(x) for x in matrices],
        torch.tensor(cells),
        torch.tensor(weight),
        torch.tensor(frozen),
    )


def joint_batch(
    rows: Rows,
    event: Inputs,
    selection: Inputs,
    with_rho: bool,
    traced_share: float,
    rho_by: Sequence[RhoVariable] = (),
) -> Batch:
    """``traced_share`` is that of the whole cohort, of which these rows may be a part."""
    matrices = [event.matrix(rows.without_selection_only()), selection.matrix(rows)]
    found = [np.nan_to_num(rows.status), np.nan_to_num(1 - rows.status)]
    target = [*found, ~rows.known]
    if rows.traced is not None and traced_share:
        target = [*(each * ~rows.traced for each in found), ~rows.known, *(each * rows.traced for each in found)]
    batch = make_batch(matrices + [matrix_of(rho_by, rows)] * with_rho, target, rows.weight)
    return replace(batch, traced_share=traced_share)


def weights_of(network: Network) -> dict[str, Array]:
    return {name: values.cpu().numpy().copy() for name, values in network.state_dict().items()}


def _as_arrays(optimizer: dict[str, Any] | None) -> dict[str, Any] | None:
    """Adam's state with no tensor in it, as the cache of fits can hold it."""
    if optimizer is None:
        return None
    state = [(k, {name: each.cpu().numpy() for name, each in own.items()}) for k, own in optimizer["state"].items()]
    return optimizer | {"state": state}


def _features_of(network: BodyNetwork, matrix: Array) -> ByRow:
    with torch.no_grad():
        parts = [run_body(network.body, torch.from_numpy(matrix[part])) for part in chunks(len(matrix), 16384)]
    return ByRow.of(matrix, torch.cat(parts).numpy())


@dataclass(frozen=True)
class TwoStepTrainer:
    architecture: Architecture
    settings: Training
    seed: int

    @classmethod
    def checked(cls, architecture: Architecture, settings: Training, seed: int, rows: Rows) -> "TwoStepTrainer":
        """With the optimiser that can train this network."""
        name = Architecture.catalogue.name_of(architecture)
        if obstacle := scoring_obstacle(architecture, rows):
            if settings.optimizer == "scoring":
                raise InputError(f"The {name} network {obstacle}. Use optimizer=adam.")
            settings = replace(settings, optimizer="adam")
        if settings.optimizer != "adam" and (unused := settings.set_for_adam()):
            names = ", ".join(f"trainer.{each}" for each in unused)
            warn(f"Not used: {names}. The {name} network is trained by scoring. For Adam, set trainer.optimizer=adam.")
        return cls(architecture, settings, seed)

    @property
    def adam(self) -> bool:
        return self.settings.optimizer == "adam" or not self.architecture.scorable

    def seed_of_step(self, step: int) -> int:
        return Stream.NETWORKS.integer(self.seed, step)

    def fit_selection(self, rows: Rows) -> FittedNetwork:
        from gbe.indicators.modules import SelectionModule

        problem = _NetworkProblem(
            trainer=self,
            new_module=partial(SelectionModule, seed=self.seed_of_step(0)),
            rows=rows,
            target=rows.known,
            selection_index=np.zeros(len(rows.time)),
        )
        return problem.fit(self.architecture.inputs(rows, event=False), rows)[0]

    def fit_event(
        self, rows: Rows, selection_index: Array | None, copula: Copula, rho: float | None
    ) -> tuple[FittedNetwork, float]:
        """h and ρ. ``rows`` are all rows, so that the inputs cover those of unknown status too."""
        from gbe.indicators.modules import EventModule

        rows = rows.without_selection_only()
        known = rows.take(rows.known)
        problem = _NetworkProblem(
            trainer=self,
            new_module=partial(EventModule, seed=self.seed_of_step(1), copula=copula, rho=rho),
            rows=known,
            target=known.status,
            selection_index=np.zeros(len(known.time)) if selection_index is None else selection_index[rows.known],
        )
        fitted, module = problem.fit(self.architecture.inputs(rows, event=True), rows)
        return fitted, float(module.likelihood.theta[-1].clip(-RHO_LIMIT, RHO_LIMIT)) if rho is None else rho


@dataclass(frozen=True, kw_only=True)
class _NetworkProblem:
    """One network, and the rows whose ``target`` it is to predict."""

    trainer: TwoStepTrainer
    new_module: Callable[..., "IndexModule"]
    rows: Rows
    target: Array
    selection_index: Array

    def fit(self, inputs: Inputs, asked: Rows) -> tuple[FittedNetwork, "IndexModule"]:
        """Choose the terms and their penalties, on a sample if the cohort is large; then fit all rows.

        ``asked`` are the rows whose index will be needed.
        """
        n, architecture = len(self.target), self.trainer.architecture
        sample = evenly_spaced(n, n if self.trainer.adam else TUNING_ROWS)
        module = self._train(inputs, sample)
        if module.scoring is not None:
            last, rows = module.scoring.current, self.rows.take(sample)
            score, variance = rows.weight * last.row_score[:, 0], rows.weight * last.row_information[:, 0]
            wider = inputs.widened(rows, score, variance, last.row_index[:, 0])
            if wider is not inputs:
                module = self._train(inputs := wider, sample)
        if len(sample) < n:
            module = self._train(inputs, np.arange(n), start=module)
        penalty = architecture.penalty(inputs)
        tuned = replace(penalty, variance=module.penalty.variance[: len(penalty.kind)])
        network = module.index_networks()[0]
        fitted = FittedNetwork(
            architecture=architecture,
            inputs=inputs,
            weights=weights_of(network),
            penalty=tuned,
            losses=np.array(module.losses),
            seed=module.seed,
            curves=module.learning_curves(),
            features=_features_of(network, inputs.matrix(asked)) if isinstance(network, BodyNetwork) else None,
            optimizer=_as_arrays(module.optimizer_state),
        )
        return fitted, module

    def _train(self, inputs: Inputs, sample: Array, start: "IndexModule | None" = None) -> "IndexModule":
        from gbe.indicators.trainer import train

        architecture, rows, target = self.trainer.architecture, self.rows.take(sample), 1.0 * self.target[sample]
        module = self.new_module(architecture, [architecture.shape(inputs)])
        extra = len(module.networks) - 1  # ρ
        penalty = Penalty.joined([architecture.penalty(inputs)] + [Penalty.flat(1)] * extra)
        tuning_steps = DRAFT_STEPS if inputs.is_draft else TUNING_STEPS
        if start is not None:
            module.resume(start)
            penalty, tuning_steps = start.penalty, 0
        schedule = Schedule(tuning_steps, reuse_information=inputs.is_lean)
        matrices = [inputs.matrix(rows)] + [np.empty((len(sample), 0))] * extra
        batch = make_batch(matrices, [target, 1 - target], rows.weight, self.selection_index[sample])
        settings, adam, held_out = self.trainer.settings, self.trainer.adam, None
        if adam and settings.validation_share:
            shares = np.array([1 - settings.validation_share, settings.validation_share])
            parts = split(rows, shares, Stream.FOLDS.generator(module.seed), "trainer.validation_share")
            batch, held_out = (replace(batch, weight=torch.tensor(each))[torch.tensor(each > 0)] for each in parts)
        train(module, batch, penalty, settings, adam=adam, schedule=schedule, held_out=held_out)
        return module
