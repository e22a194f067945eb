"""The log-rank test and Gray's test. Each is Cox's score at a ratio of 1, on its own kind of risk set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation.design import FEW_CLUSTERS, ONE_CLUSTER, cluster_notes
from gbe.errors import InputError
from gbe.inference import cox
from gbe.inference.cox_terms import Columns
from gbe.inference.estimands import Target, after_landmark
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.group_curves import recorded_events
from gbe.inference.hazard_ratios import FEW_EVENTS, competing_with, why_no_subdistribution
from gbe.inference.intervals import Reference
from gbe.inference.stratification import Strata
from gbe.inference.variance import Covariances, Derivative
from gbe.inference.wald import TEST, Wald
from gbe.support.influence import Influence
from gbe.support.threads import serial_blas
from gbe.support.typing import Array


class GroupTests:
    """The tests of one covariate's groups for each of the ``targets``, in a form that can be asked over ρ."""

    def __init__(self, model: Fitted, covariate: str, targets: Mapping[str, Target], strata: Any) -> None:
        if model.fits_[0].after_loss:
            raise InputError(
                "The log-rank and Gray's tests take the lost as censored, so they cannot be done under an assumption "
                "after loss. Use the p-value of hazard_ratios, or of standardize."
            )
        self.strata = Strata.of(model.with_fits(lambda fit: fit.without_guide()), strata)
        self.models, self.reference = [self.strata.model], Reference.of(model.rows_)
        columns = Columns(model.covariates_, model.fits_[0].smoother.sample.x)
        column, rows = columns.find(covariate, "the test"), model.rows_.take(model.fits_[0].used)
        if column in columns.find_all(self.strata.covariates, "strata"):
            raise InputError(f"{covariate!r} forms the strata, so its groups never meet. Use it once.")
        alive_at = next(iter(targets.values())).alive_at
        self.later = after_landmark(rows.time, alive_at)
        members = [member for member in columns.groups(column).values() if (member & self.later).any()]
        if len(members) < 2:
            raise InputError(f"{covariate!r} has only one group, so there is nothing to compare.")
        self.groups, self.targets, self.by_clusters = np.array(members), targets, cluster_notes(rows, members)
        cells = [member & own for member in members for own in self.strata.members()] or members
        self.why_no_gray = why_no_subdistribution(self.strata, cells, alive_at)

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        (model,) = models
        records, rows = [], model.rows_.take(model.fits_[0].used)
        for name, target in self.targets.items():
            # For one event, or all causes together, the two tests are one.
            for kind in ("log_rank", "gray") if target.cause is not None else ("log_rank",):
                test = Wald(np.empty(0), np.empty((0, 0)), self.reference)
                if kind == "gray" and self.why_no_gray:
                    note = f"not done: {self.why_no_gray}"
                elif ONE_CLUSTER in self.by_clusters:
                    note = "not done: a group lies in one cluster"
                else:
                    test = _Score(self, target, kind == "gray").test(model)
                    events = (self.groups * rows.subjects * self.later) @ recorded_events(rows, target)
                    note = (
                        "few events" if events.min() < FEW_EVENTS else FEW_CLUSTERS * (FEW_CLUSTERS in self.by_clusters)
                    )
                    note = note if test.df else "no events"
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

    def test(self, model: Fitted) -> Wald:
        found = Covariances(model, self, band=slice(None))
        covariance = found.within[0, 0]
        if model.rows_.sampling_weight is None and not self.gray:
            with serial_blas():
                covariance = self._as_classical(covariance, found.sample.fits_[0])
        return Wald(found.moments.estimate[0, 0], covariance, self.question.reference)

    def value(self, fit: TwoStageFit) -> Array:
        return self._cox(fit).score()[None, None] / self._total(fit)

    def derivative(self, fit: TwoStageFit) -> Derivative:
        model, later = self._cox(fit), fit.own_rows(self.question.later)[:, None] / self._total(fit)
        by_weight = self._residuals(model, fit) / self._total(fit)
        by_events = model.for_rows(cox.Stratum.by_events) * later
        by_others = model.for_rows(cox.Stratum.by_competing) * later if self.gray else np.zeros(by_events.shape)

        def of_events(cause: int, rows: Array) -> Array:
            return (by_events if self.target.cause in (None, cause) else by_others)[rows]

        influence = Influence(np.ones(len(by_weight), dtype=bool), by_weight.__getitem__)
        return Derivative(model.score()[None, None] / self._total(fit), [influence], of_events)

    def _total(self, fit: TwoStageFit) -> float:
        return float(fit.smoother.sample.weight @ fit.own_rows(self.question.later))

    def _residuals(self, model: cox.CoxModel, fit: TwoStageFit) -> Array:
        """About their mean: rows × groups."""
        mean = model.score() / self._total(fit)
        return model.for_rows(cox.Stratum.residuals) - np.outer(fit.own_rows(self.question.later), mean)

    def _cox(self, fit: TwoStageFit) -> cox.CoxModel:
        cause, groups, strata = self.target.cause, fit.own_rows(self.question.groups), self.question.strata.numbers
        probabilities = fit.probabilities * fit.own_rows(self.question.later)
        sample = fit.smoother.sample.changed(
            probability=probabilities.sum(axis=0) if cause is None else probabilities[cause]
        )
        competing = competing_with(probabilities, cause) if self.gray and cause is not None else None
        strata = None if strata is None else fit.own_rows(strata)
        return cox.CoxModel.of(sample, 1.0 * groups[1:], strata, competing=competing, observed_by=groups.argmax(axis=0))

    def _as_classical(self, covariance: Array, fit: TwoStageFit) -> Array:
        """AVAᵀ, where A = (MC⁻¹)^½ takes the sandwich C that complete data would have to their hypergeometric M.

        So with nothing unknown and no clusters the test is the classical one, which holds its level with few events.
        Where C has no variance, as with two subjects, M stands.
        """
        model, weight, strata = self._cox(fit), fit.smoother.sample.weight[:, None], self.question.strata
        roots = self._residuals(model, fit) * (weight if strata.are_sets else np.sqrt(weight))
        if strata.are_sets:
            roots = pd.DataFrame(roots).groupby(strata.numbers).sum().to_numpy()
        classical, sandwich = np.zeros(covariance.shape), roots.T @ roots
        for each in model.strata:
            sample, at_risk, by_events = each.sample, each.at_risk, each.by_events()
            classical += each.information((at_risk - cox.tied_events(sample)).clip(0) / np.maximum(at_risk - 1, 1e-9))
            sandwich += (
                by_events * sample.events * (1 - sample.probability)
            ) @ by_events.T  # averaged away by imputing
        values, vectors = np.linalg.eigh(sandwich)
        kept = values > 1e-9 * max(values.max(), 1e-3)
        root, inverse_root = (vectors[:, kept] * values[kept] ** power for power in (0.5, -0.5))
        ratios, axes = np.linalg.eigh(inverse_root.T @ classical @ inverse_root)
        factor = root @ (axes * np.sqrt(ratios.clip(min=0))) @ axes.T @ inverse_root.T
        within = vectors[:, kept] @ vectors[:, kept].T
        rest = classical - within @ classical @ within
        return factor @ covariance @ factor.T + np.where(np.abs(rest) > 1e-9, rest, 0.0) / self._total(fit) ** 2
