"""The cohort's mean risks with one covariate set to each of some values, and those of each value's own subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gbe.inference.comparison import Comparison
from gbe.inference.estimands import Target
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.risks import Population, Risks
from gbe.inference.variance import Derivative
from gbe.support.batches import evenly_spaced
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

# A kernel costs a pass over the rows, so the subjects of a cell share one. Cells are a quarter of a bandwidth wide, or
# wider if there would be more than these: for an estimate, and for its standard error.
_CELL_WIDTHS, _MOST_CELLS, _MOST_DERIVED_CELLS = 0.25 * 1.25 ** np.arange(24), 1000, 60
_KNOTS = 20  # each adds a stretch of time for every subject (test_shortcuts.py)
_SCORE_CELLS = 48  # the most along each of two risk scores: more follow ρ closer, and slower


@dataclass(frozen=True)
class Unadjusted:
    """An estimand, laid out as the compared values × targets × the risk at each time, then the time lost."""

    comparison: Comparison
    times: Array
    targets: Sequence[Target]
    with_time_lost: bool = True

    def value(self, fit: TwoStageFit) -> Array:
        return self._risks().value(fit.by_column(self.comparison.column))

    def derivative(self, fit: TwoStageFit) -> Derivative:
        return self._risks().derivative(fit.by_column(self.comparison.column))

    def for_model(self, model: Fitted) -> "Unadjusted":
        """Ready to be asked of this model many times, under any assumption."""
        return self

    def _risks(self, everyone: Population | None = None) -> Risks:
        column, values = self.comparison.column, self.comparison.values
        each = [replace(everyone, setting=(column, v)) if everyone else Population(np.array([[v]])) for v in values]
        return Risks(each, self.targets, self.times, self.times if self.with_time_lost else np.empty(0), _KNOTS)


@dataclass(frozen=True)
class Adjusted(Unadjusted):
    """The standardised risk Σᵢ wᵢ·F(t | Xᵢ with the covariate set to a value) / Σᵢ wᵢ, and its time lost."""

    merged: Mapping[int, tuple[list[Population], Array]] | None = None  # of a large cohort, by each fit's seed

    def value(self, fit: TwoStageFit) -> Array:
        if self.merged is None or fit.after_loss:  # merged subjects may differ in δ, or in their chance of loss
            return self._risks(self._everyone(fit)).value(fit)
        populations, factor = self.merged[fit.seed]
        return replace(self._risks(), populations=populations).value(fit) * factor

    def derivative(self, fit: TwoStageFit) -> Derivative:
        sample, (cell, width) = fit.smoother.sample, _cells(fit, self.comparison.column, _MOST_DERIVED_CELLS)
        # Kernels that are further apart must be wider, if together they are to cover the cohort evenly.
        widening = np.where(sample.levels == 0, max(1.0, 2 * width), 1.0)
        widening[self.comparison.column] = 1.0
        return self._risks(Population(sample.x, sample.weight, cell)).derivative(_widened(fit, widening))

    def for_model(self, model: Fitted) -> "Adjusted":
        return self if model.by_refits or model.stage_one[0].kept is None else self.by_cells(model)

    def by_cells(self, model: Fitted) -> "Adjusted":
        if model.fits_[0].after_loss:
            return self
        with serial_blas():
            return replace(self, merged={fit.seed: self._merged(fit) for fit in model.fits_})

    def _everyone(self, fit: TwoStageFit) -> Population:
        sample = fit.smoother.sample
        return Population(sample.x, sample.weight, _cells(fit, self.comparison.column, _MOST_CELLS)[0])

    def _merged(self, fit: TwoStageFit) -> tuple[list[Population], Array]:
        """Subjects of like risk scores as one, and the factor by which one exact pass shows that this errs."""
        # That factor is near 1 and smooth, so a curve needs it at only some of its times.
        times = (
            self.times
            if self.with_time_lost
            else np.union1d(self.times[evenly_spaced(len(self.times), _KNOTS)], self.times[-1])
        )
        exact = replace(self, times=times)._risks(self._everyone(fit))
        group = exact.populations[0].alike(fit, min(_SCORE_CELLS, 2 + int(np.cbrt(len(fit.used)))))
        populations = [each.merged(fit, group) for each in exact.populations]
        factor = (exact.value(fit) + 1e-300) / (replace(exact, populations=populations).value(fit) + 1e-300)
        if not self.with_time_lost:
            factor = np.apply_along_axis(lambda known: np.interp(self.times, times, known), -1, factor)
        return populations, factor


def _widened(fit: TwoStageFit, factor: Array) -> TwoStageFit:
    if not any(each.has_kernel for each in fit.smoothers):
        return fit
    return fit.with_smoothers(lambda smoother: replace(smoother, bandwidth=smoother.bandwidth * factor))


def _cells(fit: TwoStageFit, column: int, most: int) -> tuple[Array, float]:
    """Each row's cell in the kernels' covariates but ``column``, and a cell's width in bandwidths."""
    smoother, bandwidth = fit.smoother, np.min([each.bandwidth for each in fit.smoothers], axis=0)
    entering = np.isfinite(bandwidth) & (np.arange(len(bandwidth)) != column)
    if not entering.any():
        return np.zeros(len(smoother.sample.time), dtype=int), 0.0
    scaled = smoother.warped(smoother.sample.x, entering) / bandwidth[entering]
    is_level = smoother.sample.levels[entering] > 0
    for width in _CELL_WIDTHS:
        places = np.where(is_level, scaled, (scaled - scaled.min(axis=0)) // width)
        cell = pd.DataFrame(places).groupby(list(range(places.shape[1]))).ngroup().to_numpy()
        if cell.max() < most or not places[:, ~is_level].any():
            break
    return cell, float(width)
