"""What a run reports of the cohort as a whole: each cause's risk, the groups compared, and the Cox models."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.errors import InputError
from gbe.indicators.mnar import CopulaIndicator
from gbe.inference.across_rho import without_details
from gbe.inference.alternatives import alternatives
from gbe.inference.asking import Asked
from gbe.inference.baseline import baseline
from gbe.inference.comparison import Comparison
from gbe.inference.cox_terms import CoxChoices
from gbe.inference.curves import Curves
from gbe.inference.fit import Fitted
from gbe.inference.group_curves import ADJUSTED, OWN, WHOLE, GroupCurves
from gbe.inference.group_tests import GroupTests
from gbe.inference.hazard_ratios import HazardRatios
from gbe.inference.intervals import Reference
from gbe.inference.pooling import pooled
from gbe.inference.sensitivity import analyse, curves_over_rho
from gbe.inference.standardize import Standardised
from gbe.inference.summaries import request_for
from gbe.inference.tables import long_table, pooled_over
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.report.every_cause import EveryCause
from gbe.report.grids import Grids
from gbe.report.tables import CohortTables
from gbe.support.typing import Array

_TREATMENTS = ("complete_case", "as_censored", "as_first_cause")
_RARE_LEVEL = 0.1  # of the commonest level's subjects
_STILL_FOLLOWED = 0.1  # of the largest risk set, at the time that the findings are about, unless the user names times


@dataclass(frozen=True, kw_only=True)
class CohortAnalysis:
    model: GeneralizedBeran
    sets: list[Fitted]  # that of each completed data set, with the work that earlier questions have done
    predict: dict[str, Any]
    references: dict[str, Any]  # levels, by covariate
    grids: Grids
    landmarks: Array
    intervals: bool
    sensitivity: bool

    def tables(self, compared: str | None, with_ratios: bool, for_page: bool) -> CohortTables:
        model, predict = self.model, self.predict
        marginal = [Curves(each.with_fits(lambda fit: fit.by_column(None)), np.empty((1, 0))) for each in self.sets]
        every = EveryCause(marginal, self._targets)
        start, end = every.first.target.alive_at or 0.0, self.grids.end(model.last_time)
        ticks = self.grids.round_times(end, 8, start)
        at_risk = long_table(ticks, n_at_risk=marginal[0].at_risk(ticks))
        tables = CohortTables(main_time=self._main_time(marginal[0], start, end), compared=compared, at_risk=at_risk)
        if every.has_causes:
            self._add_overall(
                tables, every, np.union1d(self.grids.curve_times(end, start), self.landmarks[self.landmarks <= end])
            )
        if self._varies_rho and self.intervals and (every.has_causes or for_page):
            self._add_overall_over_rho(tables, every)
        comparison = None
        if compared is not None:
            comparison = Comparison.of(model, compared, self.references.get(compared), predict.get("values"))
            self._add_adjusted(tables, comparison)
            if comparison.has_groups and self.intervals:
                self._add_tests(tables, compared)
        self._add_ratios(tables, compared, with_ratios)
        if for_page:
            self._add_groups(tables, comparison, start)
        return tables

    @property
    def _level(self) -> float | None:
        return self.predict["level"] if self.intervals else None

    @property
    def _targets(self) -> dict[str, Any]:
        return self.model.targets(alive_at=self.predict.get("alive_at"))

    @property
    def _varies_rho(self) -> bool:
        imputed = isinstance(self.model.indicator_, CopulaIndicator) and not self.model.rows_.known.all()
        return self.sensitivity and imputed

    def _answer(self, asked: Callable[[Fitted], Any]) -> tuple[pd.DataFrame, Asked | None]:
        question = Asked(asked, self.sets, self.predict["level"])
        return question.table(), question if self._varies_rho else None

    def _add_adjusted(self, tables: CohortTables, comparison: Comparison) -> None:
        times, name = self.landmarks if len(self.landmarks) else np.array([tables.main_time]), comparison.covariate.name

        def asked(model: Fitted) -> Standardised:
            return Standardised(model, Comparison.of(model, name, None, comparison.labels), times, self._targets)

        tables.standardized, varied = self._answer(asked)
        if varied is not None:
            tables.standardized_over_rho = without_details(varied.along(self.predict["rhos"]))
            if self.intervals and comparison.has_groups and self.predict.get("tipping_map", True):
                tables.tipping_map = varied.tipping_map(None)

    def _add_tests(self, tables: CohortTables, compared: str) -> None:
        strata = [
            name for name in cells.as_list(self._cox.get("strata")) if cells.folded(name) != cells.folded(compared)
        ]
        tables.group_tests, varied = self._answer(
            lambda model: GroupTests(model, compared, self.model.targets(), strata)
        )
        if varied is not None:
            tables.group_tests_over_rho = without_details(varied.along(self.predict["rhos"]))

    @property
    def _cox(self) -> dict[str, Any]:
        return {key: value for key, value in (self.predict.get("cox") or {}).items() if value is not None}

    def _add_ratios(self, tables: CohortTables, compared: str | None, with_ratios: bool) -> None:
        choices = CoxChoices(reference=self._references(compared), **self._cox)
        subgroups = cells.as_list(self.predict.get("subgroups"))
        if subgroups and compared is None:
            raise InputError("predict.subgroups needs the covariate that is compared in each. Set predict.standardize.")
        models = {
            "hazard_ratios": [choices] * with_ratios,
            "fine_gray": [replace(choices, model="fine_gray")] * bool(self.predict.get("fine_gray")),
            "subgroups": [replace(choices, within=(str(compared), by)) for by in subgroups],
        }
        causes = dict(enumerate(self.model.targets()))
        for name, each in models.items():
            found = [self._answer(lambda model, own=own: HazardRatios(model, causes, own)) for own in each]  # type: ignore[misc]
            if found:
                setattr(tables, name, pd.concat([table for table, _ in found], ignore_index=True))
            if moved := [
                without_details(varied.along(self.predict["rhos"])) for _, varied in found if varied is not None
            ]:
                setattr(tables, f"{name}_over_rho", pd.concat(moved, ignore_index=True))

    def _add_groups(self, tables: CohortTables, comparison: Comparison | None, start: float) -> None:
        exact = np.union1d(self.landmarks, tables.main_time)
        exact = exact[exact <= self.model.last_time]
        times = np.union1d(self.grids.shared_times(start, self.model.last_time), exact)
        curves = GroupCurves(
            comparison=comparison,
            targets=self._targets,
            times=times,
            exact=exact,
            level=self.predict["level"],
            rho_range=self.predict.get("rho_range"),
            rhos=self.predict["rhos"] if self._varies_rho else None,
        )
        kinds = [WHOLE]
        if comparison is not None:
            adjusts = not comparison.has_groups or bool(self.model.rows_.in_curves.sum() > 1)
            kinds += [OWN] * comparison.has_groups + [ADJUSTED] * adjusts
        tables.group_curves, tables.group_medians = curves.tables(self.sets, kinds)
        described = [baseline(each, comparison, list(self._targets)) for each in self.sets]
        tables.baseline = pooled(described, Reference(), None)

    def _references(self, compared: str | None) -> dict[str, Any]:
        """The first level, unless it is so rare that every ratio to it would be vague: then the commonest."""
        rows, found = self.model.rows_, {}
        for covariate, values in zip(self.model.covariates_, rows.x.T, strict=True):
            if not covariate.levels or not covariate.in_curves or covariate.gaps_of is not None:
                continue
            counts = np.bincount(values.astype(int), rows.subjects)
            if covariate.name in self.references:
                found[covariate.name] = self.references[covariate.name]
            elif covariate.name == compared:
                found[covariate.name] = [*cells.as_list(self.predict.get("values")), covariate.levels[0]][0]
            elif counts[0] < _RARE_LEVEL * counts.max():
                found[covariate.name] = covariate.levels[counts.argmax()]
        return found

    def _main_time(self, marginal: Curves, start: float, end: float) -> float:
        times = self.landmarks[(self.landmarks > start) & (self.landmarks <= self.model.last_time)]
        if not len(times):
            return end
        if self.predict["times"] is None:
            enough = marginal.at_risk(times)[0] >= _STILL_FOLLOWED * marginal.at_risk(marginal.jump_times).max()
            times = times[enough] if enough.any() else times[:1]
        return float(times[-1])

    def _add_overall(self, tables: CohortTables, every: EveryCause, fine: Array) -> None:
        level, times = self._level, np.union1d(self.landmarks, tables.main_time)
        fine = np.union1d(fine, tables.main_time)
        if level is not None:
            horizon = self.predict["horizon"] or tables.main_time
            request = request_for([every.first], times, self.predict["quantiles"], horizon, level)
            tables.overall_summaries = every.summaries(request, np.empty(0))[0].drop(columns="profile")
        tables.overall_curves = every.table(fine, level).drop(columns="profile")
        times = times[times <= self.model.last_time]
        if not self.model.rows_.known.all() and self.model.fits_[0].used.all():
            found = {
                name: pooled_over(every.of(name), lambda curves: _treatments(curves, times), None)
                for name in every.names
            }
            tables.unknown_causes = every.named(found).drop(columns="profile")
        if self._varies_rho:
            coarse = np.union1d(self.grids.round_times(fine[-1], 100, fine[0]), times)
            varied = analyse(every.by_set, coarse, self.predict["rhos"])
            frames = {name: result.to_frame() for name, result in zip(every.names, varied, strict=True)}
            tables.overall_sensitivity = every.named(frames).drop(columns="profile")

    def _add_overall_over_rho(self, tables: CohortTables, every: EveryCause) -> None:
        times = np.union1d(self.landmarks, tables.main_time)
        times = times[times <= self.model.last_time]
        limits = curves_over_rho(every.by_set, times, self.predict["rhos"], self.predict["level"])
        tables.overall_over_rho = every.named(dict(zip(every.names, limits, strict=True))).drop(columns="profile")


def _treatments(curves: Curves, times: Array) -> pd.DataFrame:
    found = {"model": curves.survival(times), **alternatives(curves, times, _TREATMENTS)}
    tables = [long_table(times, incidence=1 - free).assign(treatment=name) for name, free in found.items()]
    return pd.concat(tables, ignore_index=True)[["profile", "treatment", "time", "incidence"]]
