"""The hazard ratio after loss at several values, as a grid for the one loop."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gbe.data.validation.cells import as_list
from gbe.errors import InputError
from gbe.inference.after_loss import AfterLoss, checked_ratio
from gbe.inference.comparison import Comparison
from gbe.inference.fit import Fitted
from gbe.inference.grids import Blend, Grid, Node, axis_of, lagrange_weights
from gbe.support.typing import Array

NEVER, AT_ONCE = 1e-9, 1e9  # the δ of the best and the worst case
# A risk is about as smooth in log δ as a logistic curve. So many nodes for each unit of that, beside two, keep a
# blended estimate within 0.05 standard errors, and its limits within about 0.1 (test_lost.py).
_NODES_A_UNIT = 1.0
_SPACED_FOR = 50_000  # subjects. Each tenfold of them adds two nodes for the estimates


def under_loss(model: Fitted, stated: AfterLoss, causes: Sequence[str]) -> Fitted:
    """The model under that assumption. ``causes`` are their names, and empty for one event."""
    rule = stated.rule(model.covariates_, model.fits_[0].smoother.sample.x, causes)
    return model.with_fits(lambda fit: fit.assuming(None if stated.is_censoring else rule))


def ratios_to_try(ratios: Sequence[float]) -> Array:
    if not as_list(ratios):
        raise InputError("after_loss is empty. Give at least one hazard ratio, such as [1, 2, 4].")
    return np.unique([checked_ratio(each) for each in as_list(ratios)])


def along_loss(
    models: Sequence[Fitted], own: AfterLoss, ratios: Sequence[float], among: Any, causes: Sequence[str]
) -> Grid:
    values = ratios_to_try(ratios)

    def blend(axis: list[float]) -> Blend:
        return Blend([_node(own.with_ratio(each, among), causes) for each in axis], _weights(values, axis))

    return Grid({"after_loss": values}, 1.0, *_blends(blend, values, models), moves_probabilities=False)


def loss_apart(
    models: Sequence[Fitted],
    own: AfterLoss,
    ratios: Sequence[float],
    comparison: Comparison,
    causes: Sequence[str],
) -> Grid:
    """One δ for a comparison's reference group, and another for everyone else."""
    values = ratios_to_try(ratios)
    if len(values) < 2:
        raise InputError("A map needs at least two values in after_loss.")

    def blend(axis: list[float]) -> Blend:
        nodes = [_node(by_side(own, comparison, *pair), causes) for pair in itertools.product(axis, axis)]
        return Blend(nodes, np.kron(*[_weights(values, axis)] * 2))

    points = {"after_loss_reference": values.repeat(len(values)), "after_loss_others": np.tile(values, len(values))}
    return Grid(points, 1.0, *_blends(blend, values, models), moves_probabilities=False)


def extremes_of_loss(comparison: Comparison | None, causes: Sequence[str]) -> Grid:
    """The best and the worst case: the lost never fail, or fail at once. The reference group's do the opposite."""
    pairs = [(AT_ONCE, NEVER), (NEVER, AT_ONCE)]
    stated = [AfterLoss(pair[1]) if comparison is None else by_side(AfterLoss(), comparison, *pair) for pair in pairs]
    exact = Blend([_node(each, causes) for each in stated], np.eye(2))
    return Grid({"case": np.array(["best", "worst"])}, 1.0, exact, exact, moves_probabilities=False)


def by_side(own: AfterLoss, comparison: Comparison, reference: float, others: float) -> AfterLoss:
    if not comparison.has_groups:
        raise InputError(f"{comparison.covariate.name!r} is a measurement, so it has no groups whose δ can differ.")
    by = None if own.jump_to is None else own.by
    alike = AfterLoss(others, by, own.causes, own.jump_to)
    return alike.with_ratio(reference, {comparison.covariate.name: comparison.labels[:1]})


def _node(stated: AfterLoss, causes: Sequence[str]) -> Node:
    key = "censored" if stated.is_censoring else repr(stated)
    return Node(key, partial(under_loss, stated=stated, causes=causes))


def _weights(values: Array, axis: list[float]) -> Array:
    return lagrange_weights(np.log(values), np.log(axis))


def _blends(blend: Callable[[list[float]], Blend], values: Array, models: Sequence[Fitted]) -> tuple[Blend, Blend]:
    subjects = max(_SPACED_FOR, *(model.rows_.subjects.sum() for model in models))
    steps = 1 + math.ceil(_NODES_A_UNIT * np.ptp(np.log(values)))
    more = math.ceil(2 * np.log10(subjects / _SPACED_FOR))
    fine, coarse = (axis_of(values, 1.0, np.pi / each + 1e-9, (np.log, np.exp)) for each in (steps + more, steps))
    errors = blend(coarse)
    return errors if fine == coarse else blend(fine), errors
