"""An assumption at several values. A few nodes get whole answers, and the other values are blends of those."""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gbe.errors import InputError
from gbe.indicators.assumption import groups_of, key_of
from gbe.inference.assumptions import DEFAULT_RHOS, Scenario, moved, refitted, rhos_to_try, shifted, with_rho
from gbe.inference.comparison import Comparison
from gbe.inference.fit import Fitted
from gbe.support import progress
from gbe.support.batches import evenly_spaced
from gbe.support.typing import Array

# Nodes are at most this far apart in Chebyshev's angle, up to so many subjects. A blend's error falls about as the
# fourth power of that, and a standard error as 1/√n, so a larger cohort's close up as n^(−1/8) (test_shortcuts.py).
_SPACING, _SPACED_FOR = 1.04, 10_000
_MATCHED_ROWS = 200  # of unknown status, whose probabilities a blend is fitted to


@dataclass(frozen=True)
class Node:
    key: Hashable  # the same wherever the assumption is; None for the model's own
    model: Callable[[Fitted], Fitted]


@dataclass(frozen=True)
class Blend:
    nodes: list[Node]
    weights: Array  # points × nodes. Each row adds up to 1, and a node's own holds one 1

    def of(self, models: Sequence[Fitted], read: Callable[[list[Fitted]], Array]) -> Array:
        """Some estimates at each point, on a first axis."""
        found = [read([node.model(each) for each in models]) for node in progress.track(self.nodes, "Curves over ρ")]
        return np.tensordot(self.weights, found, 1)


@dataclass(frozen=True)
class Grid:
    points: dict[str, Array]  # the columns that tell an answer's values apart
    assumed: float
    estimates: Blend
    errors: Blend  # they need be right only to a few percent, so their nodes do not close up
    moves_probabilities: bool = True  # whether the assumption acts through P


def along_rho(models: Sequence[Fitted], rhos: Sequence[float] | None) -> Grid:
    values, assumed = rhos_to_try([fit for model in models for fit in model.fits_], rhos)
    scenario, unknown = partial(shifted, assumed), [(model, ~model.rows_.known) for model in models]

    def blend(axis: list[float]) -> Blend:
        return Blend([_node(models, scenario(rho)) for rho in axis], _weights(values, axis, scenario, unknown))

    return Grid({"rho": values}, assumed, *_blends(blend, values, assumed, models))


def at_each_rho(models: Sequence[Fitted], rhos: Sequence[float] | None) -> Grid:
    """With no blend, for curves whose intervals are not wanted."""
    values, assumed = rhos_to_try([fit for model in models for fit in model.fits_], rhos)
    exact = Blend([Node(rho, partial(refitted, scenario=shifted(assumed, rho))) for rho in values], np.eye(len(values)))
    return Grid({"rho": values}, assumed, exact, exact)


def rho_apart(models: Sequence[Fitted], rhos: Sequence[float] | None, comparison: Comparison) -> Grid:
    """One ρ for a comparison's reference group, and another for everyone else."""
    if not comparison.has_groups:
        raise InputError(f"{comparison.covariate.name!r} is a measurement, so it has no groups whose ρ can differ.")
    # A map has the square of the number of values, and its contours are smooth.
    asked = list(DEFAULT_RHOS[::3]) if rhos is None else rhos
    values, assumed = rhos_to_try([fit for model in models for fit in model.fits_], asked)
    if len(values) < 2:
        raise InputError("A map needs at least two values in rhos.")
    model = models[0]
    groups = groups_of(comparison.covariate.name, model.covariates_, model.rows_)
    is_reference = groups.codes == comparison.values[0]

    def scenario(own: float, others: float) -> Scenario:
        return lambda _: own if own == others else replace(groups, values=np.where(is_reference, own, others))

    def blend(axis: list[float]) -> Blend:
        sides = (~model.rows_.known & (is_reference[groups.position(model.rows_)] == side) for side in (True, False))
        weights = (_weights(values, axis, lambda rho: scenario(rho, rho), [(model, rows)]) for rows in sides)
        return Blend([_node(models, scenario(*pair)) for pair in itertools.product(axis, axis)], np.kron(*weights))

    points = {"rho_reference": values.repeat(len(values)), "rho_others": np.tile(values, len(values))}
    # A contrast's error grows as the two values part, which nodes about the middle follow best.
    return Grid(points, assumed, *_blends(blend, values, values[[0, -1]].mean(), models))


def _blends(
    blend: Callable[[list[float]], Blend], values: Array, assumed: float, models: Sequence[Fitted]
) -> tuple[Blend, Blend]:
    subjects = max(_SPACED_FOR, *(model.rows_.subjects.sum() for model in models))
    fine, coarse = (axis_of(values, assumed, _SPACING * share) for share in ((_SPACED_FOR / subjects) ** (1 / 8), 1))
    errors = blend(coarse)
    return errors if fine == coarse else blend(fine), errors


def _node(models: Sequence[Fitted], scenario: Scenario) -> Node:
    indicators = [with_rho(fit) for model in models for fit in model.fits_]
    key = tuple(key_of(scenario(each)) for each in indicators)
    # A learned ρ's own intervals include its error, which those at an assumed value do not.
    if key == tuple(key_of(each.dependence) for each in indicators if each.rho_identified_ is None):
        return Node(None, lambda model: model)
    return Node(key, partial(moved, scenario=scenario))


def lagrange_weights(values: Array, nodes: Array) -> Array:
    """Values × nodes."""
    return np.array([[math.prod((at - b) / (a - b) for b in nodes if b != a) for a in nodes] for at in values])


def axis_of(
    values: Array, assumed: float, spacing: float, scale: tuple[np.ufunc, np.ufunc] = (np.arcsin, np.sin)
) -> list[float]:
    """The ends, the model's own value, and evenly spaced angles between those. Few values are their own nodes.

    ``scale`` leads to one on which answers are smooth, and back. P is smoother in asin ρ than in ρ.
    """
    (smooth, back), ends = scale, values[[0, -1]]
    axis, span = np.unique([*ends, np.clip(assumed, *ends)]).tolist(), smooth(ends)
    for first, last in itertools.pairwise(np.arccos(np.interp(smooth(axis), span, [1, -1]))):
        angles = np.linspace(first, last, math.ceil((last - first) / spacing) + 1)[1:-1]
        axis += (back(np.interp(-np.cos(angles), [-1, 1], span)).round(9) + 0.0).tolist()
    return values.tolist() if len(values) <= len(axis) else sorted(axis)


def _weights(
    values: Array, axis: list[float], scenario: Callable[[float], Scenario], chosen: Sequence[tuple[Fitted, Array]]
) -> Array:
    """Lagrange's, changed as little as makes the nodes' probabilities blend into each value's own: values × nodes.

    Estimates depend on ρ only through those probabilities, and nearly linearly.
    """
    weights = lagrange_weights(np.arcsin(values), np.arcsin(axis))
    between = ~np.isin(values, axis)
    if not between.any():
        return weights
    found = [np.empty((len(axis) + between.sum(), 0))]
    for model, members in chosen:
        indicator, rows = with_rho(model.fits_[0]), np.flatnonzero(members)
        if len(rows):
            own = model.rows_.take(rows[evenly_spaced(len(rows), _MATCHED_ROWS)])
            found.append(indicator.under_each(own, [scenario(rho)(indicator) for rho in (*axis, *values[between])]))
    at_nodes, wanted = np.vsplit(np.hstack(found), [len(axis)])
    weights[between] += (wanted - weights[between] @ at_nodes) @ np.linalg.pinv(at_nodes - at_nodes.mean(axis=0), 1e-4)
    return weights
