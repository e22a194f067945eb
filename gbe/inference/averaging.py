"""The cohort's mean risks with one covariate set to each of some values, beside each value's own subjects' risks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gbe.beran.smoother import Smoother
from gbe.inference.comparison import Comparison
from gbe.inference.estimands import Target
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.risks import Population, Risks
from gbe.inference.variance import Derivative
from gbe.support.batches import evenly_spaced
from gbe.support.influence import Influence
from gbe.support.typing import Array

# A kernel costs a pass over the rows, so the subjects of a cell share one. Cells are a quarter of a bandwidth wide, or
# wider if there would be more than these: for an estimate, and for its standard error.
_CELL_WIDTHS, _MOST_CELLS, _MOST_DERIVED_CELLS = 0.25 * 1.25 ** np.arange(24), 1000, 60
_KNOTS = 20  # each adds a stretch of time for every subject (benchmark `shortcuts`)
_SKETCHED = 300  # subjects whose mean shows how an estimate moves with ρ


@dataclass(frozen=True)
class CohortAverage:
    """Its arrays are values × each target, adjusted and then not × the risk at each time, then the time lost."""

    comparison: Comparison
    times: Array
    targets: Sequence[Target]

    def estimate(self, model: Fitted) -> Array:
        found = []
        for fit in model.fits_:
            adjusted = self._adjusted(fit, _cells(fit, self.comparison.column, _MOST_CELLS)[0])
            found.append(self._with_unadjusted(adjusted.value(fit), fit))
        return np.mean(found, axis=0)

    def with_derivative(self, model: Fitted) -> tuple[Array, Callable[[TwoStageFit], Derivative]]:
        """The estimate too, in the same pass over the subjects where that gives it."""
        first, *others = model.fits_
        if others or model.by_refits or any(each.has_kernel for each in first.smoothers):
            return self.estimate(model), self.derivative
        own = self.derivative(first)
        return own.value, lambda _: own

    def derivative(self, fit: TwoStageFit) -> Derivative:
        cell, width = _cells(fit, self.comparison.column, _MOST_DERIVED_CELLS)
        # Kernels that are further apart must be wider, if together they are to cover the cohort evenly.
        widening = np.where(fit.smoother.sample.levels == 0, max(1.0, 2 * width), 1.0)
        widening[self.comparison.column] = 1.0
        wider = fit.with_smoothers(lambda smoother: replace(smoother, bandwidth=smoother.bandwidth * widening))
        parts = [self._adjusted(fit, cell).derivative(wider)]
        if self.comparison.has_groups:
            parts.append(self._unadjusted().derivative(fit.by_column(self.comparison.column)))
        return _interleaved(parts)

    def sketcher(self, fit: TwoStageFit) -> Callable[[TwoStageFit], Array]:
        """Gives rough estimates for any refit: from a sample of the subjects, and with no kernel."""
        chosen = evenly_spaced(len(fit.smoother.sample.time), _SKETCHED)
        adjusted = replace(self._adjusted(fit, np.zeros(len(chosen), dtype=int), chosen), knots=0)

        def sketch(refit: TwoStageFit) -> Array:
            alone = refit.with_smoothers(lambda smoother: replace(smoother, bandwidth=smoother.bandwidth * np.inf))
            return self._with_unadjusted(adjusted.value(alone), refit)

        return sketch

    def _adjusted(self, fit: TwoStageFit, cell: Array, chosen: slice | Array = slice(None)) -> Risks:
        sample, column = fit.smoother.sample, self.comparison.column
        everyone = Population(sample.x[chosen], sample.weight[chosen], cell, is_cohort=isinstance(chosen, slice))
        populations = [replace(everyone, setting=(column, value)) for value in self.comparison.values]
        return Risks(populations, self.targets, self.times, self.times, _KNOTS)

    def _unadjusted(self) -> Risks:
        populations = [Population(np.array([[value]])) for value in self.comparison.values]
        return Risks(populations, self.targets, self.times, self.times, _KNOTS)

    def _with_unadjusted(self, adjusted: Array, fit: TwoStageFit) -> Array:
        parts = [adjusted]
        if self.comparison.has_groups:
            parts.append(self._unadjusted().exact_value(fit.by_column(self.comparison.column)))
        return np.stack(parts, axis=2).reshape(len(adjusted), -1, adjusted.shape[2])


def _cells(fit: TwoStageFit, column: int, most: int) -> tuple[Array, float]:
    """Each row's cell in the kernels' covariates but ``column``, and a cell's width in bandwidths."""
    smoother: Smoother = fit.smoother
    bandwidth = np.min([each.bandwidth for each in fit.smoothers], axis=0)
    entering = np.isfinite(bandwidth) & (np.arange(len(bandwidth)) != column)
    if not entering.any():
        return np.zeros(len(smoother.sample.time), dtype=int), 0.0
    coordinates, is_level = smoother.coordinates[:, entering], smoother.sample.levels[entering] > 0
    for width in _CELL_WIDTHS:
        places = np.where(
            is_level, coordinates, (coordinates - coordinates.min(axis=0)) // (width * bandwidth[entering])
        )
        cell = pd.DataFrame(places).groupby(list(range(places.shape[1]))).ngroup().to_numpy()
        if cell.max() < most or not places[:, ~is_level].any():
            break
    return cell, float(width)


def _interleaved(parts: Sequence[Derivative]) -> Derivative:
    """Of the same layout, with each target's estimates from every part next to each other."""
    shape = parts[0].value.shape

    def placed(values: Sequence[Array | float]) -> Array:
        """Each has the estimates of one part on its last axis, or is 0."""
        full = np.broadcast_arrays(*values)
        return np.stack([each.reshape(*each.shape[:-1], *shape) for each in full], axis=-2).reshape(
            *full[0].shape[:-1], -1
        )

    def of_part(number: int, influence: Influence) -> Influence:
        def alone(values: Array) -> Array:
            return placed([values if k == number else 0.0 for k in range(len(parts))])

        root = None if influence.prior_root is None else alone(influence.prior_root)
        shift = alone(influence.shift + np.zeros(parts[0].value.size))
        return Influence(influence.rows, lambda rows: alone(influence.of_rows(rows)), shift, root)

    value = placed([part.value.ravel() for part in parts]).reshape(shape[0], -1, shape[2])
    influences = [of_part(number, each) for number, part in enumerate(parts) for each in part.influences]
    return Derivative(value, influences, lambda cause, rows: placed([part.by_events(cause, rows) for part in parts]))
