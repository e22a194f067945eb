"""The hazard ratio along a number, by a restricted cubic spline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.errors import InputError
from gbe.inference.cox_terms import Columns, CoxChoices, knots_of, spline_basis
from gbe.inference.estimands import after_landmark
from gbe.inference.fit import Fitted
from gbe.inference.hazard_ratios import FEW_EVENTS, HazardRatios
from gbe.inference.intervals import Reference
from gbe.inference.wald import Wald
from gbe.support import checks
from gbe.support.typing import Array

_DRAWN = (0.025, 0.975, 41)  # quantiles between which the default positions lie, and how many there are


def recorded_values(model: Fitted, covariate: str, alive_at: float | None) -> pd.DataFrame:
    """The number's ``value`` and ``weight`` in the rows that count, less those where it only fills a gap."""
    sample = model.fits_[0].smoother.sample
    columns = Columns(model.covariates_, sample.x)
    own, *gaps = columns.with_gaps([columns.find(covariate, "ratio_curve")])
    if columns.covariates[own].levels:
        raise InputError(f"{covariate!r} has levels, so it has no curve. hazard_ratios gives each level's ratio.")
    counted = after_landmark(sample.time, alive_at) & ~sample.x[:, gaps].any(axis=1)
    return pd.DataFrame({"value": columns.covariates[own].decode(sample.x[:, own]), "weight": sample.weight})[counted]


@dataclass(frozen=True)
class Spline:
    """It is placed once, so that all completed data sets and all groups answer about the same one."""

    covariate: str
    knots: Array
    positions: Array
    reference: float

    @classmethod
    def of(cls, covariate: str, recorded: pd.DataFrame, at: Any = None, reference: Any = None) -> "Spline":
        values, weight = recorded["value"].to_numpy(), recorded["weight"].to_numpy()
        if len(values) == 0 or len(knots := knots_of(values, weight)) < 3:
            raise InputError(f"{covariate!r} has too few distinct values for a curve. Use hazard_ratios.")
        low, high, median = np.quantile(values, [*_DRAWN[:2], 0.5], weights=weight, method="inverted_cdf")
        step = 10 ** np.floor(np.log10((high - low) / 20))  # round numbers read better, and are nobody's own
        low, high = np.ceil(low / step - 1e-9) * step, np.floor(high / step + 1e-9) * step
        median = float(f"{np.clip(np.round(median / step) * step, low, high):.12g}")
        reference = median if reference is None else checks.between(reference, "reference", -np.inf, np.inf)
        given = [checks.between(each, "Each of at", -np.inf, np.inf) for each in cells.as_list(at)]
        positions = np.array(given) if given else _grid(low, high, reference)
        return cls(covariate, knots, positions, float(reference))


def _grid(low: float, high: float, reference: float) -> Array:
    even = np.linspace(low, high, _DRAWN[2])
    return np.union1d(even[np.abs(even - reference) > 1e-6 * (high - low)], [reference])


class RatioCurve(HazardRatios):
    """log HR(v) = (B(v) − B(v₀))ᵀβ, where B is the spline's basis. Its variance is that of this contrast."""

    def __init__(self, model: Fitted, causes: Mapping[Any, str], choices: CoxChoices, spline: Spline) -> None:
        if cells.folded(spline.covariate) in map(cells.folded, cells.as_list(choices.strata)):
            raise InputError(f"{spline.covariate!r} forms the strata, so it has no ratio. Use it once.")
        super().__init__(model, causes, replace(choices, curve=(spline.covariate, tuple(spline.knots))))
        self.spline, values = spline, recorded_values(model, spline.covariate, choices.alive_at)["value"]
        basis = spline_basis(np.r_[spline.reference, spline.positions], spline.knots)
        self.contrasts = (basis[:, 1:] - basis[:, :1]).T
        slack = 1e-9 * np.ptp(spline.knots)
        outside = np.r_[spline.reference, spline.positions]
        outside = (outside < values.min() - slack) | (outside > values.max() + slack)
        self.outside = outside[0] | outside[1:]

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        (model,) = models
        fits, reference, tables = self.fitted(model), Reference.of(self.rows), []
        count = self.contrasts.shape[1]
        covariances = None if level is None else self.covariances(model, fits, slice(count)).within[0]
        for place, (k, fit) in enumerate(fits.items()):
            log_ratio = self.contrasts @ fit.log_ratio
            names = {"cause": self.causes[k], "covariate": self.terms.names["covariate"].iloc[0]}
            table = pd.DataFrame(
                names | {"position": self.spline.positions, "reference_position": self.spline.reference}
            )
            with np.errstate(over="ignore"):
                table["hazard_ratio"] = np.exp(log_ratio)
                if covariances is not None and level is not None:
                    covariance = covariances[place] if fit.finite.all() else np.full((count, count), np.nan)
                    error = np.sqrt(((self.contrasts @ covariance) * self.contrasts).sum(axis=1).clip(min=0))
                    half = reference.critical_value(level) * error
                    table = table.assign(
                        lower=np.exp(log_ratio - half), upper=np.exp(log_ratio + half), std_error=error
                    )
                    table["note"] = self._notes(fit.finite.all(), self.counts["events"][place, 0])
                    table["p_joint"] = Wald(fit.log_ratio, covariance, reference)
                    table["p_linear"] = Wald(fit.log_ratio[1:], covariance[1:, 1:], reference)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def _notes(self, is_finite: bool, events: float) -> Array:
        few = events < FEW_EVENTS * self.contrasts.shape[1]
        if not is_finite:
            return np.full(len(self.outside), "too few events" if few else "no finite estimate")
        return np.where(self.outside, "outside the data", "few events" * bool(few))
