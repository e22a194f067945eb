"""Cause-specific hazard ratios, from an unpenalised Cox model on the event probabilities."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from gbe.data import cells
from gbe.data.rows import Rows
from gbe.errors import InputError
from gbe.inference import cox, intervals
from gbe.inference.assumptions import at_each_rho, moved, plain_rho, rhos_to_try
from gbe.inference.bootstrap import bootstrap
from gbe.inference.draws import Draws
from gbe.inference.fit import Fitted, FittedModel, TwoStageFit
from gbe.inference.over_rho import over_rho
from gbe.inference.resampling import degrees_of_freedom
from gbe.splines.penalty import invert
from gbe.support import checks
from gbe.support.threads import serial_blas
from gbe.support.typing import Array
from gbe.support.weights import Totals

# A change with time is flagged below the smaller of the first p-value and the second over a cause's terms. Higher
# values flag sound ratios more often.
_CLEAR, _ANY_FALSE_FLAG = 0.01, 0.05
_FEW_EVENTS = 5  # recorded, in a level or its reference: below this, a normal interval is too rough to pass unsaid


@dataclass(frozen=True)
class Terms:
    """One for each number, and for each level but the reference."""

    names: pd.DataFrame  # covariate, value and reference
    x: Array  # terms × rows, standardised
    unit: Array  # of ``x``, in the covariate's own
    sides: list[tuple[Array, Array]]  # the rows that a term compares

    @classmethod
    def of(cls, model: FittedModel, rows: Rows, reference: Mapping[str, Any] | None) -> "Terms":
        covariates = [each for each in model.covariates_ if not each.selection_only]
        if not covariates:
            raise InputError("Hazard ratios compare covariates, and this model has none. Fit it with some.")
        references = {}
        for name, value in (reference or {}).items():
            j = cells.find_column([each.name for each in covariates], name, "the model")
            if not covariates[j].levels:
                raise InputError(f"{name!r} is a number, so its ratio is per unit, and it has no reference level.")
            references[j] = covariates[j].encode(pd.Series([value], name=name, dtype=object))[0]
        names, columns, units, sides = [], [], [], []
        for j, (covariate, values) in enumerate(zip(covariates, rows.x.T, strict=True)):
            base = references.get(j, 0)
            compared = [(level, values == k) for k, level in enumerate(covariate.levels) if k != base]
            for level, column in compared if covariate.levels else [(None, values)]:
                spread = float(np.std(column)) if np.ptp(column * 1.0) else 1.0
                names.append((covariate.name, level, covariate.levels[int(base)] if covariate.levels else None))
                columns.append((column - column.mean()) / spread)
                units.append(spread * covariate.span)
                sides.append((column, values == base) if covariate.levels else _sides_of_number(values))
        table = pd.DataFrame(names, columns=["covariate", "value", "reference"], dtype=object)
        return cls(table, np.reshape(columns, (len(names), len(rows.time))), np.array(units), sides)


def _sides_of_number(values: Array) -> tuple[Array, Array]:
    low, high = values == values.min(), values == values.max()
    everyone = np.ones(len(values), dtype=bool)
    return (low, high) if (low | high).all() else (everyone, everyone)


class _CauseFit:
    """Its influence has the coefficients first, then a score for each one's change with time."""

    model: cox.CoxModel
    kept: Array  # the terms that can be estimated
    finite: Array

    def __init__(self, fit: TwoStageFit, terms: Terms, probability: Array, near: "_CauseFit | None" = None) -> None:
        """A fit that is ``near``, at a neighbouring ρ, is a good place to start if all of it is finite."""
        sample = fit.smoother.sample
        if (
            near is not None
            and near.finite[near.kept].all()
            and ((probability > 0) == (near.model.probability > 0)).all()
        ):
            self.kept, start = near.kept, replace(near.model, probability=probability)
        else:
            start = cox.CoxModel(sample.risk_sets, terms.x, sample.weight, probability, np.zeros(len(terms.x)))
            self.kept = cox.estimable(start.information())
            if not self.kept.all():
                start = replace(start, x=terms.x[self.kept], coefficients=start.coefficients[self.kept])
        self.model, finite = cox.maximise(start)
        self.finite = self.placed(finite) == 1
        self.log_ratio = np.where(self.finite, self.placed(self.model.coefficients) / terms.unit, np.nan)

    def placed(self, values: Array) -> Array:
        """Among all terms."""
        found = np.full(len(self.kept), np.nan)
        found[self.kept] = values
        return found

    def influence(self) -> tuple[Array, Array]:
        """Of a unit of each row's weight, and of a unit of its events: twice the terms × rows."""
        model, events = self.model, self.model.events
        if not self.kept.any():
            return model.x, model.x
        progress = (events.cumsum() - events / 2) / events.sum() - 0.5  # by rank, so that no late event dominates
        covariance = invert(model.information())
        projection = model.information(progress) @ covariance

        def both(lasting: Array, changing: Array) -> Array:
            # These are the largest arrays of a run, and only variances are read off them.
            return np.vstack([covariance @ lasting, changing - projection @ lasting], dtype=np.float32)

        of_events = both(model.departure, model.departure * model.sets.for_rows(progress))
        of_weight = both(model.residuals(), model.residuals(progress))
        self.model = replace(model)  # without the large arrays that it has worked out
        return of_weight, of_events


def _sandwich(influence: Array, rows: Rows) -> Array:
    if rows.cluster is None:
        return influence**2 @ (rows.weight**2 / rows.subjects)
    return np.array([np.sum(np.bincount(rows.cluster, each) ** 2) for each in influence * rows.weight])


def _with_stage_one(model: FittedModel, fitted: Array, influences: Mapping[int, tuple[Array, Array]]) -> Array:
    """The factor on each variance for the error of the probabilities.

    It is a ratio within the same draws, so most of their noise cancels, and with nothing imputed it is 1.
    """

    def reader(fit: TwoStageFit) -> Callable[[Draws], list[Array]]:
        # Each fit's own probabilities differ from their mean, which adds to the error.
        apart = fit.probabilities - fitted

        def of_weights(rows: slice) -> Array:
            alone = [of_weight[:, rows] for of_weight, _ in influences.values()]
            return np.vstack([*alone, *(each[:, rows] * apart[k, rows] for k, (_, each) in influences.items())]).T

        totals = Totals(of_weights, fitted.shape[1])

        def read(draws: Draws) -> list[Array]:
            alone, added = np.hsplit(totals(draws.weights), 2)
            added += np.hstack([draws.added_totals(k, of_events) for k, (_, of_events) in influences.items()])
            return [np.stack([alone, alone + added], axis=1)]

        return read

    batches: list[Array] = []
    bootstrap([fit.by_column(None) for fit in model.fits_], model.rows_, reader, batches.append)
    alone, together = np.concatenate(batches).var(axis=0)
    return together / np.maximum(alone, 1e-300)


def hazard_ratios(
    model: FittedModel, causes: Mapping[int, str], level: float, reference: Mapping[str, Any] | None
) -> pd.DataFrame:
    """``causes`` has the name of each cause that is asked about, by its position."""
    first, rows = model.fits_[0], model.rows_.take(model.fits_[0].used).without_selection_only()
    freedom, terms = degrees_of_freedom(rows), Terms.of(model, rows, reference)
    critical = intervals.critical_value(checks.between(level, "level", 0, 1), freedom)
    with serial_blas():
        fitted = np.mean([fit.probabilities for fit in model.fits_], axis=0)
        fits = {k: _CauseFit(first, terms, fitted[k]) for k in causes}
        influences = {k: fit.influence() for k, fit in fits.items()}
        variance = np.concatenate([_sandwich(of_weight, rows) for of_weight, _ in influences.values()])
        if not np.array_equal(fitted, rows.recorded()):
            variance *= _with_stage_one(model, fitted, influences)
    tables, ends = [], np.cumsum([len(of_weight) for of_weight, _ in influences.values()])
    for (k, fit), errors in zip(fits.items(), np.split(np.sqrt(variance), ends[:-1]), strict=True):
        error, trend_error = map(fit.placed, np.split(errors, 2))
        error = np.where(fit.finite, error / terms.unit, np.nan)
        trend = fit.placed(np.split(influences[k][1] @ (rows.weight * fitted[k]), 2)[1])
        evidence = -np.abs(trend) / np.maximum(trend_error, 1e-300)
        chance = 2 * (ndtr(evidence) if np.isinf(freedom) else stdtr(freedom, evidence))
        recorded = rows.subjects * rows.recorded()[k]
        few = np.array([min(recorded @ side for side in sides) < _FEW_EVENTS for sides in terms.sides], dtype=bool)
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp(
                fit.log_ratio + np.array([[0], [-critical], [critical]]) * np.nan_to_num(error)
            )
        table = terms.names.assign(hazard_ratio=ratio, lower=lower, upper=upper, std_error=error)
        table["changes_with_time"] = fit.finite & ~few & (chance < min(_CLEAR, _ANY_FALSE_FLAG / max(1, len(few))))
        problems = [~fit.finite & few, ~fit.kept, ~fit.finite, few]
        table["note"] = np.select(problems, ["too few events", "collinear", "no finite estimate", "few events"], "")
        tables.append(table.assign(cause=causes[k])[["cause", *table.columns.drop("reference"), "reference"]])
    return pd.concat(tables, ignore_index=True)


def hazard_ratios_over_rho(
    model: FittedModel,
    causes: Mapping[int, str],
    rhos: Sequence[float] | None,
    reference: Mapping[str, Any] | None,
    level: float | None,
    own: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The model's ``own`` table, if it is at hand, saves resampling the assumed ρ."""
    values, assumed = rhos_to_try(model.fits_, rhos)
    rows, unadjusted = model.rows_, [fit.by_column(None) for fit in model.fits_]  # Cox's model needs no guide
    tables = list(_estimates_along(Fitted(model.covariates_, rows, unadjusted), causes, values, reference))

    def resampled(rho: float) -> pd.DataFrame:
        assert level is not None
        if own is not None and rho == plain_rho(model.fits_):
            return own
        return hazard_ratios(Fitted(model.covariates_, rows, moved(unadjusted, rows, rho)), causes, level, reference)

    return over_rho(tables, values, assumed, None if level is None else resampled)


def _estimates_along(
    model: FittedModel, causes: Mapping[int, str], rhos: Array, reference: Mapping[str, Any] | None
) -> Iterator[pd.DataFrame]:
    terms, fits = Terms.of(model, model.rows_.without_selection_only(), reference), dict[str, _CauseFit]()
    with serial_blas():
        for probabilities in zip(*(at_each_rho(fit, model.rows_, rhos) for fit in model.fits_), strict=True):
            by_cause = np.mean(probabilities, axis=0)
            fits = {name: _CauseFit(model.fits_[0], terms, by_cause[k], fits.get(name)) for k, name in causes.items()}
            each = [terms.names.assign(cause=name, hazard_ratio=np.exp(fit.log_ratio)) for name, fit in fits.items()]
            yield pd.concat(each, ignore_index=True)[["cause", "covariate", "value", "hazard_ratio"]]
