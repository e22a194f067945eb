"""The log-rank test and Gray's test. Each is Cox's score at a ratio of 1, on its own kind of risk set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation.design import FEW_CLUSTERS, ONE_CLUSTER, cluster_notes
from gbe.data.validation.gaps import MISSING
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
from gbe.support import checks
from gbe.support.influence import Influence
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

COMPARISONS = ("all", "pairs", "trend")
ORDER = "in the order"  # with which a trend's note names its levels


@dataclass(frozen=True)
class _Contrast:
    """What one test compares."""

    names: dict[str, Any]  # the columns that tell it from the others
    groups: Array  # groups × rows
    scores: Array  # degrees of freedom × groups
    note: str = ""


def _contrasts(groups: Mapping[Any, Array], places: Array, compare: str, has_levels: bool) -> list[_Contrast]:
    """``places`` are those of the ``groups`` among the covariate's levels, some of which may be empty."""
    members = np.array(list(groups.values()))
    if compare == "all":
        return [_Contrast({}, members, np.eye(len(groups))[1:])]
    if compare == "trend":  # nothing says that levels have an order, so the one that is used is named
        return [_Contrast({}, members, 1.0 * places[None], f"{ORDER} {', '.join(map(str, groups))}" * has_levels)]
    return [
        _Contrast({"value": second, "reference": first}, np.array([groups[first], groups[second]]), np.eye(2)[1:])
        for first, second in combinations(groups, 2)
    ]


class GroupTests:
    """The tests of one covariate's groups for each of the ``targets``, in a form that can be asked over ρ."""

    def __init__(
        self, model: Fitted, covariate: str, targets: Mapping[str, Target], strata: Any, compare: str = "all"
    ) -> None:
        checks.one_of(compare, "compare", COMPARISONS)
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
        every = columns.groups(column)
        groups = {name: member for name, member in every.items() if (member & self.later).any()}
        if len(members := list(groups.values())) < 2:
            raise InputError(f"{covariate!r} has only one group, so there is nothing to compare.")
        if compare == "trend" and MISSING in groups:
            raise InputError(
                f"Those whose {covariate!r} is missing have no place in a trend. Impute them, or drop them."
            )
        places = np.flatnonzero([name in groups for name in every])
        self.targets, self.contrasts = (
            targets,
            _contrasts(groups, places, compare, bool(columns.covariates[column].levels)),
        )
        cells = [member & own for member in members for own in self.strata.members()] or members
        self.why_no_gray = why_no_subdistribution(self.strata, cells, alive_at)

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        (model,) = models
        records = []
        for name, target in self.targets.items():
            # For one event, or all causes together, the two tests are one.
            for kind in ("log_rank", "gray") if target.cause is not None else ("log_rank",):
                for contrast in self.contrasts:
                    test, note = self._test(model, _Score(self, target, kind == "gray", contrast))
                    note = "; ".join(filter(None, [note, contrast.note]))
                    records.append({"cause": name, "test": kind, **contrast.names, TEST: test, "note": note})
        return pd.DataFrame(records)

    def _test(self, model: Fitted, score: "_Score") -> tuple[Wald, str]:
        rows, none = model.rows_.take(model.fits_[0].used), Wald(np.empty(0), np.empty((0, 0)), self.reference)
        by_clusters = cluster_notes(rows, list(score.contrast.groups))
        if score.gray and self.why_no_gray:
            return none, f"not done: {self.why_no_gray}"
        if ONE_CLUSTER in by_clusters:
            return none, "not done: a group lies in one cluster"
        if not (test := score.test(model)).df:
            return test, "no events"
        events = (score.contrast.groups * rows.subjects * self.later) @ recorded_events(rows, score.target)
        return test, "few events" if events.min() < FEW_EVENTS else FEW_CLUSTERS * (FEW_CLUSTERS in by_clusters)


@dataclass(frozen=True)
class _Score:
    """The estimand U/Σw, where U = Σₜ (dᵍ(t) − d(t)·Rᵍ(t)/R(t)) for each group g, times the contrast's scores.

    d are the events and R the weight at risk, so U is observed less expected events. For Gray's test, R is of the
    subdistribution risk sets, each with its own group's chance of being under observation.
    """

    question: GroupTests
    target: Target
    gray: bool
    contrast: _Contrast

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
        model, later = self._cox(fit), self._counted(fit)[:, None] / self._total(fit)
        by_weight = self._residuals(model, fit) / self._total(fit)
        by_events = model.for_rows(cox.Stratum.by_events) * later
        by_others = model.for_rows(cox.Stratum.by_competing) * later if self.gray else np.zeros(by_events.shape)

        def of_events(cause: int, rows: Array) -> Array:
            return (by_events if self.target.cause in (None, cause) else by_others)[rows]

        influence = Influence(np.ones(len(by_weight), dtype=bool), by_weight.__getitem__)
        return Derivative(model.score()[None, None] / self._total(fit), [influence], of_events)

    def _counted(self, fit: TwoStageFit) -> Array:
        return fit.own_rows(self.question.later & self.contrast.groups.any(axis=0))

    def _total(self, fit: TwoStageFit) -> float:
        return float(fit.smoother.sample.weight @ self._counted(fit))

    def _residuals(self, model: cox.CoxModel, fit: TwoStageFit) -> Array:
        """About their mean: rows × groups."""
        mean = model.score() / self._total(fit)
        return model.for_rows(cox.Stratum.residuals) - np.outer(self._counted(fit), mean)

    def _cox(self, fit: TwoStageFit) -> cox.CoxModel:
        cause, groups, strata = self.target.cause, fit.own_rows(self.contrast.groups), self.question.strata.numbers
        probabilities = fit.probabilities * self._counted(fit)
        sample = fit.smoother.sample.changed(
            probability=probabilities.sum(axis=0) if cause is None else probabilities[cause]
        )
        competing = competing_with(probabilities, cause) if self.gray and cause is not None else None
        strata = None if strata is None else fit.own_rows(strata)
        if (others := self._others(fit)).any():  # in strata of their own, and with no events, they add nothing
            strata = others + 2 * (0 if strata is None else strata)
        x = self.contrast.scores @ groups
        return cox.CoxModel.of(sample, x, strata, competing=competing, observed_by=groups.argmax(axis=0))

    def _others(self, fit: TwoStageFit) -> Array:
        """The rows of the groups that a pair leaves out."""
        return fit.own_rows(self.question.later) & ~self._counted(fit)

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
