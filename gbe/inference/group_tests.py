"""The log-rank test and Gray's test. Each is Cox's score at a ratio of 1, on its own kind of risk set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.errors import InputError
from gbe.inference import cox
from gbe.inference.cox_terms import Columns
from gbe.inference.estimands import Target
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.group_curves import recorded_events
from gbe.inference.hazard_ratios import FEW_EVENTS, competing_with, why_no_subdistribution
from gbe.inference.intervals import Reference
from gbe.inference.variance import Covariances, Derivative
from gbe.inference.wald import TEST, Wald
from gbe.support.influence import Influence
from gbe.support.threads import serial_blas
from gbe.support.typing import Array


class GroupTests:
    """The tests of one covariate's groups for each of the ``targets``, in a form that can be asked over ρ."""

    def __init__(self, model: Fitted, covariate: str, targets: Mapping[str, Target], strata: Any) -> None:
        self.models = [model.with_fits(lambda fit: fit.without_guide())]
        columns = Columns(model.covariates_, model.fits_[0].smoother.sample.x)
        column = columns.find(covariate, "the test")
        if column in columns.find_all(strata, "strata"):
            raise InputError(f"{covariate!r} forms the strata, so its groups never meet. Use it once.")
        members = [member for member in columns.groups(column).values() if member.any()]
        if len(members) < 2:
            raise InputError(f"{covariate!r} has only one group, so there is nothing to compare.")
        self.groups, self.strata, self.targets = np.array(members), columns.strata(strata), targets
        cells = members if self.strata is None else (m & (self.strata == k) for m in members for k in set(self.strata))
        self.why_no_gray = why_no_subdistribution(model, cells)

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        (model,) = models
        records, reference, rows = [], Reference.of(model.rows_), model.rows_.take(model.fits_[0].used)
        for name, target in self.targets.items():
            # For one event, or all causes together, the two tests are one.
            for kind in ("log_rank", "gray") if target.cause is not None else ("log_rank",):
                test, note = Wald(np.empty(0), np.empty((0, 0)), reference), ""
                if kind == "gray" and self.why_no_gray:
                    note = f"not done: {self.why_no_gray}"
                else:
                    test = _Score(self, target, kind == "gray").test(model, reference)
                    few = ((self.groups * rows.subjects) @ recorded_events(rows, target)).min() < FEW_EVENTS
                    note = "no events" if not test.df else "few events" if few else ""
                records.append((name, kind, test, note))
        return pd.DataFrame(records, columns=["cause", "test", TEST, "note"])


@dataclass(frozen=True)
class _Score:
    """The estimand U/Σw, where U = Σₜ (dᵍ(t) − d(t)·Rᵍ(t)/R(t)) for each group g but the first.

    d are the events and R the weight at risk, so U is observed less expected events. For Gray's test, R is of the
    subdistribution risk sets, each with its own group's chance of being under observation.
    """

    question: GroupTests
    target: Target
    gray: bool

    def test(self, model: Fitted, reference: Reference) -> Wald:
        found = Covariances(model, self, band=slice(None))
        covariance = found.within[0, 0]
        if model.rows_.sampling_weight is None and not self.gray:
            with serial_blas():
                factor = _to_classical(self._cox(found.sample.fits_[0]))
            covariance = factor @ covariance @ factor.T
        return Wald(found.moments.estimate[0, 0], covariance, reference)

    def value(self, fit: TwoStageFit) -> Array:
        return self._cox(fit).score()[None, None] / fit.smoother.sample.weight.sum()

    def derivative(self, fit: TwoStageFit) -> Derivative:
        model, total = self._cox(fit), fit.smoother.sample.weight.sum()
        score = model.score() / total
        by_weight = (model.for_rows(cox.Stratum.residuals) - score) / total
        by_events = model.for_rows(cox.Stratum.by_events) / total
        by_others = model.for_rows(cox.Stratum.by_competing) / total if self.gray else np.zeros(by_events.shape)

        def of_events(cause: int, rows: Array) -> Array:
            return (by_events if self.target.cause in (None, cause) else by_others)[rows]

        influence = Influence(np.ones(len(by_weight), dtype=bool), by_weight.__getitem__)
        return Derivative(score[None, None], [influence], of_events)

    def _cox(self, fit: TwoStageFit) -> cox.CoxModel:
        cause, probabilities, groups = self.target.cause, fit.probabilities, fit.own_rows(self.question.groups)
        sample = fit.smoother.sample.changed(
            probability=probabilities.sum(axis=0) if cause is None else probabilities[cause]
        )
        competing = competing_with(probabilities, cause) if self.gray and cause is not None else None
        strata = None if self.question.strata is None else fit.own_rows(self.question.strata)
        return cox.CoxModel.of(sample, 1.0 * groups[1:], strata, competing=competing, observed_by=groups.argmax(axis=0))


def _to_classical(model: cox.CoxModel) -> Array:
    """A = (MC⁻¹)^½, so that ACAᵀ = M: from the sandwich C that complete data would have, to their hypergeometric M.

    So with nothing unknown and no clusters the test is the classical one, which holds its level with few events.
    """
    size = len(model.coefficients)
    classical, sandwich = np.zeros((2, size, size))
    centre = model.score() / sum(each.sample.weight.sum() for each in model.strata)
    for each in model.strata:
        sample, at_risk = each.sample, each.at_risk
        classical += each.information((at_risk - cox.tied_events(sample)).clip(min=0) / np.maximum(at_risk - 1, 1e-9))
        residuals, by_events = each.residuals() - centre[:, None], each.by_events()
        sandwich += (residuals * sample.weight) @ residuals.T
        sandwich += (by_events * sample.events * (1 - sample.probability)) @ by_events.T  # what imputing averages away
    values, vectors = np.linalg.eigh(sandwich)
    kept = values > 1e-9 * max(values.max(), 1e-3)
    root, inverse_root = (vectors[:, kept] * values[kept] ** power for power in (0.5, -0.5))
    ratios, axes = np.linalg.eigh(inverse_root.T @ classical @ inverse_root)
    return root @ (axes * np.sqrt(ratios.clip(min=0))) @ axes.T @ inverse_root.T
