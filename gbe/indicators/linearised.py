"""The networks' score equations, differentiated: from a gradient in the event probabilities to the rows' weights."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.linalg import lu_factor, lu_solve
from torch import Tensor

from gbe.copulas import Copula
from gbe.data.validation.rows import Rows
from gbe.indicators.fitted import FittedIndices
from gbe.indicators.likelihood import (
    Batch,
    Likelihood,
    Rho,
    RhoFunction,
    information_of,
    joint_cells,
    probit_cells,
    serial_torch,
)
from gbe.indicators.two_step import joint_batch, make_batch
from gbe.splines.penalty import Penalty
from gbe.splines.precision import kept_definite, precision_for
from gbe.support.batches import even_chunks
from gbe.support.influence import Influence, OfRows
from gbe.support.threads import summed_in_threads
from gbe.support.typing import Array

_RHO_SPREAD = Penalty.of([(1, 1 / 3)])  # that of a uniform ρ, for when the data say nothing of it
_STEP = 1e-5  # of an index, for second derivatives: a copula need only have first ones
_HELD_VALUES = 80_000_000  # of the Jacobian, past which it is built anew for each question. It changes no result


class LinearisedNetworks:
    """Each index, h, ℓ and a learned ρ, is taken as linear in its parameters. ``rows`` are those not certain.

    The equations are those that were solved: ℓ's own probit score and then h's, or the joint ones for a learned ρ.
    """

    def __init__(self, rows: Rows, fitted: FittedIndices, copula: Copula) -> None:
        event, selection, self.learned = fitted.event, fitted.selection, fitted.profile is not None
        self.rows, self.fitted = rows if self.learned or selection is None else rows.before_tracing(), fitted
        self.joint = fitted.profile is not None and len(fitted.profile.losses) > 0
        self.traced_share, self.varying = self.rows.traced_share(), fitted.profile and fitted.profile.varying
        if selection is None:
            self.likelihood, penalty = Likelihood([event.for_fitted_rows()], probit_cells), event.penalty
        else:
            rho = RhoFunction(self.varying.theta) if self.varying else Rho(fitted.rho)
            networks = [event.for_fitted_rows(), selection.for_fitted_rows()] + [rho] * self.learned
            self.likelihood = Likelihood(networks, joint_cells(copula, None if self.learned else fitted.rho))
            of_rho = ([self.varying.penalty] if self.varying else []) + [_RHO_SPREAD] * self.learned
            penalty = Penalty.joined([event.penalty, selection.penalty, *of_rho])
        ends = np.cumsum([len(network.theta) for network in self.likelihood.networks])
        self.blocks = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        shape = len(rows.time), ends[-1]
        self.held = np.empty(shape) if np.prod(shape) <= _HELD_VALUES else None  # the Jacobian
        self.indices, self.scores = np.empty((2, len(rows.time), len(ends)))
        with serial_torch():
            score, information = self._evaluate()
        relaxed = penalty.relaxed(information)
        self.precision, penalised = relaxed.precision, information + np.diag(relaxed.precision)
        if self.learned:  # a profile likelihood that is flat, or even convex, leaves ρ to its prior
            own, rest = self.blocks[-1], slice(self.blocks[-1].start)
            explained = penalised[own, rest] @ np.linalg.solve(penalised[rest, rest], penalised[rest, own])
            values, vectors = np.linalg.eigh(information[own, own] - explained)
            penalised[own, own] -= (vectors * values.clip(max=0)) @ vectors.T
        self.factors = lu_factor(penalised)
        if rows.is_sample:  # its score is mostly noise. The whole cohort's balances the penalty
            score = penalty.precision * self.likelihood.theta
        # Only a tuned penalty has a shrinkage to undo, and ρ has none.
        self.imbalance = (score - self.precision * self.likelihood.theta) * penalty.kind.any()
        if self.learned:
            self.imbalance[-1] = 0.0

    def influence(self, varying: Array, slopes: Array, by_probability: OfRows) -> Influence:
        """``slopes`` is dP/d(index) of the ``varying`` rows, which are given by their numbers."""

        def gradient(part: slice) -> Array:
            return self._by_parameter(varying[part], slopes[part]).T @ by_probability(varying[part])

        return self.through(summed_in_threads(gradient, even_chunks(len(varying), 1024)))

    def through(self, gradient: Array) -> Influence:
        """Of estimates with this gradient in the parameters: those × estimates."""
        adjoint = lu_solve(self.factors, gradient, trans=1)

        def of_rows(rows: Array) -> Array:
            return self._by_parameter(rows, self.scores[rows]) @ adjoint

        return Influence.penalised(np.ones(len(self.scores), bool), of_rows, adjoint, self.precision, self.imbalance)

    def slopes(self, rows: Array, probit: Callable[..., Tensor]) -> Array:
        """The derivatives of P = Φ(probit(h, ℓ, ρ)) in each index: rows × indices."""
        with serial_torch():
            indices = [torch.tensor(index, requires_grad=True) for index in self.indices[rows].T]
            # Where ℓ is not modelled, ρ is 0 and any ℓ will do.
            rho = 0.0 if self.fitted.selection is None else self.fitted.rho
            fixed = [torch.zeros_like(indices[0]), indices[0].new_tensor(rho)]
            probability = torch.special.ndtr(probit(*indices, *fixed[len(indices) - 1 :]))
            return torch.stack(torch.autograd.grad(probability.sum(), indices, materialize_grads=True), 1).numpy()

    def _batch(self, positions: Array) -> Batch:
        rows, event, selection = self.rows.take(positions), self.fitted.event, self.fitted.selection
        if selection is not None:
            rho_by = self.varying.variables if self.varying else ()
            return joint_batch(rows, event.inputs, selection.inputs, self.learned, self.traced_share, rho_by)
        target = [np.nan_to_num(rows.status), np.nan_to_num(1 - rows.status)]
        return make_batch([event.inputs.matrix(rows.without_selection_only())], target, rows.weight)

    def _jacobian(self, positions: Array) -> Array:
        if self.held is not None:
            return self.held[positions]
        batch = self._batch(positions)
        with serial_torch():
            return torch.cat(self.likelihood.linearise(batch)[1], dim=1).numpy()

    def _by_parameter(self, rows: Array, by_index: Array) -> Array:
        """The chain rule, from rows × indices to rows × parameters."""
        jacobian = self._jacobian(rows)
        for block, factor in zip(self.blocks, by_index.T, strict=True):
            jacobian[:, block] *= factor[:, None]
        return jacobian

    def _row_scores(self, indices: Tensor, batch: Batch) -> Tensor:
        """Each row's score in each index, from the equations that were solved: indices × rows."""
        own = [index.clone().requires_grad_() for index in indices]
        scores = list(torch.autograd.grad((batch.target * self.likelihood.cells(own, batch)).sum(), own))
        if len(own) > 1 and not self.joint:  # ℓ was fitted first, to whether a status is recorded
            sign = 2 * batch.target[:, :2].sum(dim=1).round() - 1
            (scores[1],) = torch.autograd.grad(torch.special.log_ndtr(sign * own[1]).sum(), own[1])
        return torch.stack(scores)

    def _evaluate(self) -> tuple[Array, Array]:
        """The total score, and the observed information. It also fills in what is kept of each row."""
        precision = precision_for(len(self.rows.time), self.blocks[-1].stop)

        def of_part(part: slice) -> Array:
            batch = self._batch(np.arange(part.start, part.stop))
            each, jacobians = self.likelihood.linearise(batch)
            indices, steps = torch.stack(each), _STEP * torch.eye(len(each), dtype=torch.float64)[..., None]
            with torch.enable_grad():
                scores = self._row_scores(indices, batch)
                changes = [self._row_scores(indices - e, batch) - self._row_scores(indices + e, batch) for e in steps]
            curvature = torch.stack(changes, dim=1) * batch.weight / (2 * _STEP)
            if len(each) > 1:  # summed as if symmetric; where ℓ's equations are its own, their part is cleared below
                curvature[1] = curvature[:, 1].clone()
            information = information_of(jacobians, curvature, precision)
            if self.learned:  # a row's own curvature in ρ may be negative
                own = self.blocks[-1]
                information[own, own] = (jacobians[-1].T * curvature[-1, -1] @ jacobians[-1]).numpy()
            self.indices[part], self.scores[part] = indices.T.numpy(), scores.T.numpy()
            if self.held is not None:
                self.held[part] = torch.cat(jacobians, dim=1).numpy()
            total = torch.cat([(batch.weight * score) @ each for score, each in zip(scores, jacobians, strict=True)])
            return np.vstack([total.numpy(), information])

        (score,), information = np.vsplit(summed_in_threads(of_part, even_chunks(len(self.rows.time), 2048)), [1])
        if len(self.blocks) > 1 and not self.joint:  # ℓ's equations hold neither h nor ρ
            selection = self.blocks[1]
            information[selection, : selection.start] = information[selection, selection.stop :] = 0.0
        return score, kept_definite(information, precision)
