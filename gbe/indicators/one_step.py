"""How the event probabilities would move if the networks were refitted on a resampled cohort."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from gbe.copulas import Copula
from gbe.data.rows import Rows
from gbe.indicators.fitted import FittedIndices
from gbe.indicators.likelihood import Batch, Likelihood, Rho, joint_cells, probit_cells, serial_torch
from gbe.indicators.two_step import joint_batch, make_batch
from gbe.splines.penalty import Penalty
from gbe.support.batches import even_chunks
from gbe.support.threads import in_threads
from gbe.support.typing import Array
from gbe.support.weights import Totals, Weights

_RHO_SPREAD = Penalty.of([(1, 1 / 3)])  # that of a uniform ρ, for when the data say nothing of it
_HELD_VALUES = 40_000_000  # of the Jacobians that are kept between draws: more save building them, and take memory


class _Batches:
    """The networks' inputs, built for some rows at a time: those of a large cohort would not fit in memory."""

    def __init__(self, rows: Rows, fitted: FittedIndices, joint: bool) -> None:
        self.rows, self.fitted, self.joint, self.traced_share = rows, fitted, joint, rows.traced_share()

    def __len__(self) -> int:
        return len(self.rows.time)

    def __getitem__(self, part: slice | Array) -> Batch:
        rows = self.rows.take(np.arange(part.start, part.stop) if isinstance(part, slice) else part)
        event, selection = self.fitted.event, self.fitted.selection
        if self.joint and selection is not None:
            return joint_batch(rows, event.inputs, selection.inputs, self.fitted.profile is not None, self.traced_share)
        target = [np.nan_to_num(rows.status), np.nan_to_num(1 - rows.status)]
        return make_batch([event.inputs.matrix(rows.without_selection_only())], target, rows.weight * rows.known)


class _Jacobians:
    """Of each network's index in its parameters."""

    def __init__(self, likelihood: Likelihood, batches: _Batches) -> None:
        self.likelihood, self.batches = likelihood, batches
        self.held: dict[bytes, list[Array]] = {}

    def at(self, positions: Array, hold: bool = False) -> list[Array]:
        if (found := self.held.get(key := positions.tobytes())) is None:
            found = [jacobian.numpy() for jacobian in self.likelihood.linearise(self.batches[positions])[1]]
        if hold:
            self.held[key] = found
        return found

    def scores(self, by_index: Array, rows: slice) -> Array:
        """From each row's scores in the indices to those in the parameters."""
        jacobians = self.at(np.arange(rows.start, rows.stop))
        return np.hstack([jacobian * by_index[rows, a, None] for a, jacobian in enumerate(jacobians)])


class OneStep:
    """One scoring step from the fit, under new weights and relaxed penalties, stands for a refit."""

    def __init__(self, rows: Rows, fitted: FittedIndices, copula: Copula, joint: bool = True) -> None:
        """Unless it is ``joint``, ℓ is left out. That is right only at ρ = 0."""
        event, selection, rho, learned = fitted.event, fitted.selection, fitted.rho, fitted.profile is not None
        rows = rows if learned or selection is None else rows.before_tracing()
        self.batches, self.rho = _Batches(rows, fitted, joint), rho if selection is not None else 0.0
        if selection is None or not joint:
            self.likelihood, penalty = Likelihood([event.network()], probit_cells), event.penalty
        else:
            networks = [event.network(), selection.network()] + [Rho(rho)] * learned
            self.likelihood = Likelihood(networks, joint_cells(copula, None if learned else rho))
            penalty = Penalty.joined([event.penalty, selection.penalty] + [_RHO_SPREAD] * learned)
        with serial_torch():
            fit = self.likelihood.evaluate(self.batches)
        size = len(event.penalty.group)
        allowance = event.penalty.bias_allowance(fit.information[:size, :size])
        penalty = penalty.relaxed(fit.information)
        self.row_index, self.jacobians = fit.row_index, _Jacobians(self.likelihood, self.batches)
        self.scores = Totals(partial(self.jacobians.scores, fit.row_score), len(rows.time))
        self.covariance = penalty.covariance(fit.information)
        shrunk = bool(penalty.kind.any())  # only a penalised fit has a shrinkage to undo
        self.pull = penalty.precision * self.likelihood.theta if shrunk else fit.score
        self.noise = penalty.precision**0.5 * allowance * shrunk
        if learned:
            self.pull[-1] = fit.score[-1]

    def shifts(self, weights: Weights, rng: np.random.Generator) -> Array:
        """How far each draw moves the parameters: draws × parameters."""
        noise = self.noise * rng.standard_normal((len(weights), len(self.noise)))
        with serial_torch():
            return (self.scores(weights) - self.pull + noise) @ self.covariance.T

    def following(self, probit: Callable[..., Tensor], chosen: Array) -> Callable[..., Array]:
        """From shifts to the chosen rows' P = Φ(probit(part of them, h, ℓ, ρ)), linearised inside Φ."""
        positions = np.flatnonzero(chosen)
        parts = even_chunks(len(positions), 2048)
        hold = len(positions) * len(self.noise) <= _HELD_VALUES

        def linearised(part: slice) -> tuple[Array, list[Array | None]]:
            indices = [torch.tensor(index, requires_grad=True) for index in self.row_index[positions[part]].T]
            # Where ℓ is not modelled, ρ is 0 and any ℓ will do.
            fixed = [torch.zeros_like(indices[0]), indices[0].new_tensor(self.rho)]
            value = probit(part, *indices, *fixed[len(indices) - 1 :])
            slopes = torch.autograd.grad(value.sum(), indices, allow_unused=True)
            return value.detach().numpy(), [None if slope is None else slope.numpy() for slope in slopes]

        with serial_torch():
            lines = list(in_threads(linearised, parts))

        def probabilities(shifts: Array, precision: type = np.float64) -> Array:
            sizes = [len(network.theta) for network in self.likelihood.networks]
            by_network: list[Array] = np.split(shifts.astype(precision), np.cumsum(sizes)[:-1], axis=1)
            found: Array = np.empty((len(shifts), len(positions)), precision)

            def fill(k: int) -> None:
                (value, slopes), jacobians = lines[k], self.jacobians.at(positions[parts[k]], hold)
                for shift, jacobian, slope in zip(by_network, jacobians, slopes, strict=True):
                    if slope is not None:
                        value = value + (shift @ jacobian.T.astype(precision, copy=False)) * slope
                found[:, parts[k]] = ndtr(value)

            with serial_torch():
                list(in_threads(fill, range(len(parts))))
            return found

        return probabilities
