"""Learning ρ: its profile likelihood, the joint fit, and whether the data can tell it at all."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import chdtri

from gbe.copulas import Copula
from gbe.data.validation.rows import Rows
from gbe.indicators.fitted import FittedIndices, RhoProfile
from gbe.indicators.likelihood import NO_TUNING, Batch, FisherScoring, Likelihood, RhoFunction, Schedule, joint_cells
from gbe.indicators.settings import RHO_LIMIT
from gbe.indicators.two_step import TwoStepTrainer, joint_batch, weights_of
from gbe.indicators.varying_rho import RhoVariable, VaryingRho, penalty_of
from gbe.splines.penalty import Penalty
from gbe.support.typing import Array

# Each value costs a fit; a spline through them gives the rest.
_GRID = np.array([-RHO_LIMIT, -0.95, -0.9, *np.arange(-16, 17, 2) / 20, 0.9, 0.95, RHO_LIMIT])
# Past this estimate, or this width of its interval, ρ is called unidentified. Lower values would
# reject sound estimates; higher would pass useless ones (benchmark `rho`).
_BOUNDARY, _FLAT_WIDTH = 0.95, 1.4
# Traced rows give the profile one peak, so it is followed only this far down. Further costs fits, and moves no limit.
_DEEP = 8.0


def _over_grid(
    likelihood: Likelihood, copula: Copula, batch: Batch, penalty: Penalty, start: float
) -> tuple[Array, ...]:
    """The values of ρ, and at each the penalised log-likelihood, its correction, and its maximiser."""
    values, volumes = np.full((2, len(_GRID)), -np.inf)
    thetas = np.empty((len(_GRID), len(penalty.group)))
    centre = int(np.abs(_GRID - start).argmin())
    thetas[centre] = likelihood.theta
    for k in sorted(range(len(_GRID)), key=lambda k: abs(k - centre)):
        toward = int(np.sign(centre - k))
        if batch.traced_share and abs(k - values.argmax()) > 2 and values[k + toward] < values.max() - _DEEP:
            continue
        likelihood.theta = thetas[k + toward]
        if abs(k - centre) > 1:
            stride = (_GRID[k] - _GRID[k + toward]) / (_GRID[k + toward] - _GRID[k + 2 * toward])
            likelihood.theta += stride * (thetas[k + toward] - thetas[k + 2 * toward])
        likelihood.cells = joint_cells(copula, float(_GRID[k]))
        fit = FisherScoring(likelihood, batch, penalty).run(30)
        values[k], thetas[k] = -fit.objective, likelihood.theta
        volumes[k] = -np.linalg.slogdet(fit.current.information + np.diag(penalty.precision))[1] / 2
        if k == centre:
            share = _penalised_share(fit, len(likelihood.networks[0].theta))
    done = np.isfinite(values)
    return _GRID[done], values[done], share * (volumes[done] - volumes[centre]), thetas[done]


def _penalised_share(fit: FisherScoring, size: int) -> float:
    """The share of Laplace's term −½·log det(H + Λ) to add to the profile: min(1, αᵀΛα / γ), over h's parameters.

    A larger |ρ| needs a smaller h, and so pays less penalty: left alone, the profile is biased away from 0. Laplace's
    term pulls towards 0 by one unit for each of h's γ degrees of freedom, and this share of it cancels that bias. It is
    0 for an unpenalised network.
    """
    precision = fit.penalty.precision
    freedom = 1 - fit.penalty.covariance(fit.current.information).diagonal() * precision
    return min(1.0, (precision * fit.likelihood.theta**2)[:size].sum() / freedom[:size].sum())


def _interval(grid: Array, values: Array, prior: Array) -> tuple[float, float, tuple[float, float]]:
    """The maximum, where it is, and the hull of all ρ that the data allow, with the prior or without."""
    fine = np.linspace(grid[0], grid[-1], 3921)
    curves = CubicSpline(np.arcsin(grid), [values, values + prior], axis=1)(np.arcsin(fine))
    inside = fine[(curves >= curves.max(axis=1, keepdims=True) - chdtri(1, 0.05) / 2).any(axis=0)]
    ends = np.where(np.abs(inside[[0, -1]]) >= RHO_LIMIT, np.sign(inside[[0, -1]]), inside[[0, -1]])
    return float(curves[0].max()), float(fine[curves[0].argmax()]), (float(ends[0]), float(ends[1]))


def _why_unidentified(rows: Rows, rho: float, peak: float, interval: tuple[float, float]) -> str:
    if not rows.traced_share() and not np.ptp(rows.x[:, rows.selection_only], axis=0).any():
        return "there is no selection-only covariate and no traced row, so every ρ can fit these data equally well"
    if max(abs(rho), abs(peak)) >= _BOUNDARY:
        return "its estimate ran to the edge of the possible values"
    if interval[1] - interval[0] > _FLAT_WIDTH:
        return f"every ρ from {interval[0]:.2f} to {interval[1]:.2f} fits about equally well"
    if not interval[0] <= rho <= interval[1]:
        return "its estimate lies outside the range that the joint likelihood supports"
    return ""


def fit_jointly(trainer: TwoStepTrainer, rows: Rows, copula: Copula, start: FittedIndices) -> FittedIndices:
    """From a two-step fit to the maximum of the joint likelihood, which the profile shows where to seek."""
    from gbe.indicators.modules import JointModule
    from gbe.indicators.trainer import train

    event, selection, rho = start.event, start.selection, start.rho
    assert selection is not None
    batch = joint_batch(rows, event.inputs, selection.inputs, with_rho=True, traced_share=rows.traced_share())
    fixed_batch = replace(batch, inputs=batch.inputs[:2])
    networks = [event.for_fitted_rows(), selection.for_fitted_rows()]
    fixed = Likelihood(networks, joint_cells(copula, rho))
    # A term penalised out of h would pass for a selection-only covariate, and feign information on ρ.
    information, size = fixed.evaluate(fixed_batch).information, len(event.penalty.group)
    penalty = Penalty.joined([event.penalty.relaxed(information[:size, :size]), selection.penalty])
    grid, values, correction, thetas = _over_grid(fixed, copula, fixed_batch, penalty, rho)
    strength = 0.0 if batch.traced_share else trainer.architecture.rho_prior  # traced rows need no steadying
    values, prior = values + correction, strength * np.log1p(-(grid**2))

    losses = np.empty(0)
    if trainer.settings.joint or batch.traced_share:
        best = int((values + prior).argmax())
        module = JointModule(
            trainer.architecture, [event.shape(), selection.shape()], trainer.seed_of_step(2), copula, None
        )
        module.adopt(networks)
        module.likelihood.theta = np.r_[thetas[best], grid[best]]
        module.likelihood.rho_term = CubicSpline(grid, correction + prior)
        with_rho = Penalty.joined([penalty, Penalty.flat(1)])
        train(module, batch, with_rho, trainer.settings, adam=False, schedule=NO_TUNING)
        event = replace(event, weights=event.weights | weights_of(networks[0]))
        selection = replace(selection, weights=selection.weights | weights_of(networks[1]))
        rho, losses = float(module.likelihood.theta[-1]), module.learning_curves()["train_loss"]
    top, peak, interval = _interval(grid, values, prior)
    profile = RhoProfile(grid, values - top, interval, _why_unidentified(rows, rho, peak, interval), losses)
    return FittedIndices(event, selection, rho, replace(profile, penalty=penalty, correction=correction + prior))


def fit_varying(
    trainer: TwoStepTrainer, rows: Rows, copula: Copula, start: FittedIndices, variables: tuple[RhoVariable, ...]
) -> FittedIndices:
    """From the joint fit of one ρ to that of a function. Only the function's penalties are tuned.

    All else is as it was for one ρ, so that is what it gives where they shrink the function to a constant.
    """
    from gbe.indicators.modules import JointModule
    from gbe.indicators.trainer import train

    event, selection, profile, own = start.event, start.selection, start.profile, penalty_of(variables)
    assert selection is not None and profile is not None and profile.penalty is not None
    batch = joint_batch(rows, event.inputs, selection.inputs, True, rows.traced_share(), variables)
    function = RhoFunction(np.r_[np.zeros(len(own.group)), start.rho])
    networks, shapes = [event.for_fitted_rows(), selection.for_fitted_rows()], [event.shape(), selection.shape()]
    module = JointModule(trainer.architecture, shapes, trainer.seed_of_step(2), copula, None)
    module.adopt([*networks, function])
    module.likelihood.rho_term, held = CubicSpline(profile.rho, profile.correction), profile.penalty
    penalty = Penalty.joined([replace(held, kind=0 * held.kind), own, Penalty.flat(1)])
    train(module, batch, penalty, trainer.settings, adam=False, schedule=Schedule(moves_hidden=False))
    event = replace(event, weights=event.weights | weights_of(networks[0]))
    selection = replace(selection, weights=selection.weights | weights_of(networks[1]))
    tuned = replace(own, variance=module.penalty.variance[len(held.kind) : -1])
    varying = VaryingRho(variables, function.theta.detach().numpy().copy(), tuned)
    first_unknown = rows.take(~rows.before_tracing().known if rows.known.all() else ~rows.known)
    rho = float(np.average(varying.of(first_unknown), weights=first_unknown.weight))
    return FittedIndices(event, selection, rho, replace(profile, varying=varying))
