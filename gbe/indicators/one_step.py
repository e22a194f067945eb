"""How the event probabilities would move if the networks were refitted on a resampled cohort."""

import numpy as np
from scipy.special import ndtr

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

    def __init__(self, rows: Rows, fitted: FittedIndices, copula: Copula) -> None:
        event, selection, rho, learned = fitted.event, fitted.selection, fitted.rho, fitted.profile is not None
        self.weight = rows.weight
        if selection is None or (rho == 0 and not learned):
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
        penalty = penalty.relaxed(fit.information)
        self.row_score, self.precision = fit.row_score, penalty.precision
        self.covariance = penalty.covariance(fit.information)[: len(event.penalty.group)]
        # Only a penalised fit has a shrinkage to undo.
        self.shrunk = bool(penalty.kind.any())
        self.drift = (fit.score - self.precision * self.likelihood.theta) * self.shrunk
        if learned:
            self.drift[-1] = 0.0

    def __call__(self, weights: Array, rng: np.random.Generator) -> Array:
        """Φ(h), draws × rows."""
        change, parts = weights - self.weight, chunks(len(self.weight))
        gradient = self.drift + self.shrunk * rng.standard_normal((len(weights), len(self.drift))) * self.precision**0.5
        probability = np.empty(weights.shape)
        with serial_torch():
            for rows in parts:
                jacobians = self.likelihood.linearise(self.batch[rows])[1]
                scores = [jacobian.numpy() * self.row_score[rows, a, None] for a, jacobian in enumerate(jacobians)]
                gradient += change[:, rows] @ np.hstack(scores)
            shift = gradient @ self.covariance.T
            for rows in parts:
                indices, jacobians = self.likelihood.linearise(self.batch[rows])
                probability[:, rows] = ndtr(indices[0].numpy() + shift @ jacobians[0].numpy().T)
        return probability
