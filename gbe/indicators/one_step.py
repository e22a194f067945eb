"""How the event probabilities would move if the networks were refitted on a resampled cohort."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from gbe.copulas import Copula
from gbe.data.rows import Rows
from gbe.indicators.fitted import FittedIndices
from gbe.indicators.likelihood import Likelihood, Rho, joint_cells, probit_cells, serial_torch
from gbe.indicators.two_step import joint_batch, make_batch
from gbe.splines.penalty import Penalty
from gbe.support.batches import chunks
from gbe.support.typing import Array

_RHO_SPREAD = Penalty.of([(1, 1 / 3)])  # that of a uniform ρ, for when the data say nothing of it


class OneStep:
    """One scoring step from the fit, under new weights and relaxed penalties, stands for a refit."""

    def __init__(self, rows: Rows, fitted: FittedIndices, copula: Copula, moved: bool = False) -> None:
        """If it is to be ``moved`` to another ρ, ℓ matters even at ρ = 0."""
        event, selection, rho, learned = fitted.event, fitted.selection, fitted.rho, fitted.profile is not None
        rows = rows if learned or selection is None else rows.before_tracing()
        self.weight, self.rho = rows.weight, rho if selection is not None else 0.0
        if selection is None or (rho == 0 and not learned and not moved):
            target = [np.nan_to_num(rows.status), np.nan_to_num(1 - rows.status)]
            matrix = event.inputs.matrix(rows.without_selection_only())
            self.batch = make_batch([matrix], target, rows.weight * rows.known)
            self.likelihood, penalty = Likelihood([event.network()], probit_cells), event.penalty
        else:
            self.batch = joint_batch(rows, event.inputs, selection.inputs, learned)
            networks = [event.network(), selection.network()] + [Rho(rho)] * learned
            cells = joint_cells(copula, None if learned else rho)
            self.likelihood = Likelihood(networks, cells)
            penalty = Penalty.joined([event.penalty, selection.penalty] + [_RHO_SPREAD] * learned)
        with serial_torch():
            fit = self.likelihood.evaluate(self.batch)
        size = len(event.penalty.group)
        allowance = event.penalty.bias_allowance(fit.information[:size, :size])
        penalty = penalty.relaxed(fit.information)
        self.row_score, self.precision = fit.row_score, penalty.precision
        self.covariance = penalty.covariance(fit.information)
        # Only a penalised fit has a shrinkage to undo.
        self.shrunk = bool(penalty.kind.any())
        self.drift = (fit.score - self.precision * self.likelihood.theta) * self.shrunk
        self.noise = self.precision**0.5 * allowance * self.shrunk
        if learned:
            self.drift[-1] = 0.0

    def shifts(self, weights: Array, rng: np.random.Generator) -> Array:
        """How far each draw moves the parameters: draws × parameters."""
        change = weights - self.weight
        gradient = self.drift + self.noise * rng.standard_normal((len(weights), len(self.drift)))
        with serial_torch():
            for rows in chunks(len(self.weight)):
                jacobians = self.likelihood.linearise(self.batch[rows])[1]
                scores = [jacobian.numpy() * self.row_score[rows, a, None] for a, jacobian in enumerate(jacobians)]
                gradient += change[:, rows] @ np.hstack(scores)
        return gradient @ self.covariance.T

    def following(self, probit: Callable[..., Tensor], chosen: Array) -> Callable[[Array], Array]:
        """From shifts to the chosen rows' P = Φ(probit(part of them, h, ℓ, ρ)), linearised inside Φ."""
        positions = torch.from_numpy(np.flatnonzero(chosen))
        parts, linearised = chunks(len(positions)), []
        with serial_torch():
            for part in parts:
                indices = [
                    index.requires_grad_() for index in self.likelihood.linearise(self.batch[positions[part]])[0]
                ]
                # Where ℓ is not modelled, ρ is 0 and any ℓ will do.
                fixed = [torch.zeros_like(indices[0]), indices[0].new_tensor(self.rho)]
                value = probit(part, *indices, *fixed[len(indices) - 1 :])
                linearised.append(
                    (value.detach().numpy(), torch.autograd.grad(value.sum(), indices, allow_unused=True))
                )

        def probabilities(shifts: Array) -> Array:
            sizes = [len(network.theta) for network in self.likelihood.networks]
            by_network, found = np.split(shifts, np.cumsum(sizes)[:-1], axis=1), np.empty((len(shifts), len(positions)))
            with serial_torch():
                for part, (value, slopes) in zip(parts, linearised, strict=True):
                    jacobians = self.likelihood.linearise(self.batch[positions[part]])[1]
                    for shift, jacobian, slope in zip(by_network, jacobians, slopes, strict=True):
                        if slope is not None:
                            value = value + (shift @ jacobian.numpy().T) * slope.numpy()
                    found[:, part] = ndtr(value)
            return found

        return probabilities
