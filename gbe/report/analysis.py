"""Asking a fitted model everything that a run reports."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.cohort import Truth
from gbe.errors import InputError
from gbe.inference import diagnostics
from gbe.inference.alternatives import alternatives
from gbe.inference.assumptions import rhos_to_try
from gbe.inference.curves import Curves
from gbe.inference.defaults import typical_profiles
from gbe.inference.fit import Fitted
from gbe.inference.rho_scale import as_assumed
from gbe.inference.sensitivity import AnySensitivity, analyse, curves_over_rho
from gbe.inference.summaries import request_for
from gbe.inference.tables import followed, long_table, profile_labels
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.report.disclosure import with_round_times
from gbe.report.every_cause import EveryCause
from gbe.report.grids import Grids
from gbe.report.rho_analysis import bound_tables, rho_tables, with_range
from gbe.report.tables import CohortTables, ReportTables
from gbe.report.whole_cohort import CohortAnalysis
from gbe.support.typing import Array
from gbe.support.warning import collected


def model_facts(models: list[GeneralizedBeran]) -> dict[str, Any]:
    model = models[0]
    indicators: list[Any] = [fit.indicator for each in models for fit in each.fits_]
    names = [covariate.name for covariate in model.covariates_ if covariate.in_curves]
    smoother, first = model.fits_[0].smoother, indicators[0]
    has_rho = hasattr(first, "rho_identified_")
    learned = has_rho and first.rho_identified_ is not None
    return {
        "rho": rhos_to_try([fit for each in models for fit in each.fits_], None)[1] if has_rho else None,
        "rho_identified": all(each.rho_identified_ for each in indicators) if learned else None,
        "rho_interval": np.mean([each.rho_interval_ for each in indicators], axis=0).tolist() if learned else None,
        "rho_by_level": first.rho_by_level_ if has_rho else None,
        "covariates": names,
        "bandwidth": model.bandwidth_.tolist(),
        "in_kernel": np.isfinite(smoother.bandwidth).tolist(),
        "guided": smoother.guide is not None,
    }


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """A list of models has one for each completed data set, and so one alone unless covariates were imputed."""

    predict: dict[str, Any]  # the keys of a study's section of that name
    grids: Grids
    profiles: pd.DataFrame | None
    times: Array | None
    compared: str | None  # the covariate to standardise over
    references: dict[str, Any]  # levels, by covariate
    intervals: bool
    checks: bool  # whether all that a page needs is worked out
    with_alternatives: bool  # whether the model's own alternatives are overlaid, in place of other estimators
    time_label: str = "time"
    truth: Truth | None = None

    def of(
        self,
        group: str,
        counts: dict[str, Any],
        models: list[GeneralizedBeran],
        others: dict[str, list[GeneralizedBeran]],
        varied: list[GeneralizedBeran],
    ) -> ReportTables:
        """``others`` are overlaid, and ``varied`` are the models whose ρ is varied, if any is."""
        model, predict, grids = models[0], with_range(self.predict, varied), self.grids
        profiles = typical_profiles(model.covariates_, model.rows_) if self.profiles is None else self.profiles
        every = EveryCause(_curves_at(models, profiles), model.targets(alive_at=predict.get("alive_at")))
        curves, sets = every.first, every.of(every.names[0])
        curves.warn_if_groups_enter_late()
        start, last = curves.target.alive_at or 0.0, grids.end(float(curves.follow_up_end.max()))
        times, landmarks = self._times(curves, start)
        ticks, fine = grids.round_times(last, 8, start), np.union1d(grids.curve_times(last, start), landmarks)

        level, summaries, contrasts = predict["level"] if self.intervals else None, None, None
        both = np.union1d(times, fine)
        if level is not None:
            horizon = predict["horizon"] or grids.end(float(min(each.follow_up_end.min() for each in sets))) or None
            request = request_for(sets, landmarks, predict["quantiles"], horizon, level)
            summaries, contrasts = every.summaries(request, np.empty(0) if self.times is None else times)
        table = every.table(both, level)
        if self.truth is not None:
            targets = [each.target for each in every.by_set[0]]
            table["truth"] = np.ravel(
                [t.shown(self.truth.free_of(t.cause, profiles, both, t.alive_at)) for t in targets]
            )
        first = table.iloc[: len(profiles) * len(both)]
        tables = ReportTables(
            group=group,
            facts=counts | model_facts(models),
            profiles=profiles,
            labels=profile_labels(profiles),
            curves=table[table["time"].isin(times)],
            drawn=followed(first[first["time"].isin(fine)], curves),
            landmarks=landmarks.tolist(),
            at_risk=long_table(ticks, n_at_risk=np.mean([each.at_risk(ticks) for each in sets], axis=0)),
            summaries=summaries,
            contrasts=contrasts,
            cohort=self._of_cohort(model, [each.model for each in sets], predict, landmarks, varied is models),
        )

        def alike(own: list[GeneralizedBeran]) -> list[Curves]:
            return sets if own is models else [each.of(curves.target) for each in _curves_at(own, profiles)]

        overlaid = [
            _overlay(name, at[0], fine, [each.survival(fine) for each in at])
            for name, at in ((name, alike(own)) for name, own in others.items())
        ]
        if not others and self.with_alternatives and not model.rows_.known.all():
            found = [{"impute": each.survival(fine), **alternatives(each, fine)} for each in sets]
            overlaid = [_overlay(name, curves, fine, [each[name] for each in found]) for name in found[0]]
        if overlaid:
            tables.comparison = every.of_first(pd.concat(overlaid, ignore_index=True))
        if varied:
            asked = landmarks if self.times is None else np.r_[times, landmarks]
            coarse = np.union1d(grids.round_times(fine[-1], 100, start), asked)
            self._add_sensitivity(tables, every, [[each] for each in alike(varied)], coarse, predict, varied[0])
        if tables.facts["rho"] is not None and not model.rows_.known.all():
            tables.facts["rho_scale"] = as_assumed(model)
        tables.checks["rho_profile"] = diagnostics.rho_profile(model)
        if self.checks:
            tables.unmatched = bound_tables(model, curves, landmarks, predict["level"])
            tables.checks |= {
                "missingness": diagnostics.missingness(model, self.time_label),
                "calibration": diagnostics.calibration(model),
                "bandwidth": diagnostics.bandwidth_criterion(model),
            }
        return tables if grids.step is None else with_round_times(tables, grids.step)

    def _add_sensitivity(
        self,
        tables: ReportTables,
        every: EveryCause,
        sets: list[list[Curves]],
        times: Array,
        predict: dict[str, Any],
        varied: GeneralizedBeran,
    ) -> None:
        (result,), landmarks = analyse(sets, times, predict["rhos"]), np.array(tables.landmarks)
        tables.sensitivity = every.of_first(followed(result.to_frame(), every.first))
        tables.tipping = every.of_first(_tipping_points(result, landmarks, every.first, predict["threshold"]))
        tables.facts["sensitivity_rho"] = result.assumed
        if not varied.rows_.known.all():
            over_rho = None
            if self.intervals and len(landmarks):
                over_rho = every.of_first(curves_over_rho(sets, landmarks, predict["rhos"], predict["level"])[0])
            tables.rho = rho_tables(varied, tables, predict, over_rho)

    def _times(self, curves: Curves, start: float) -> tuple[Array, Array]:
        """Those of curves.csv, and the few of the tables."""
        times, grids = self.times, self.grids
        if times is None and self.truth is not None:
            times = self.truth.times[self.truth.times >= start]
        elif times is None:
            times = grids.curve_times(grids.end(curves.rows.time[-1]), start)
        elif times[0] < start:
            raise InputError(f"predict.times starts before predict.alive_at, {start:g}. Both count from one origin.")
        elif len(times) <= 8:
            return times, times
        landmarks = grids.round_times(start + 0.9 * (float(curves.follow_up_end.min()) - start), 5, start)
        return times, landmarks[landmarks > start]

    def _of_cohort(
        self, model: GeneralizedBeran, sets: list[Fitted], predict: dict[str, Any], landmarks: Array, sensitivity: bool
    ) -> CohortTables | None:
        with_ratios, wanted = predict.get("hazard_ratios", "auto"), bool(model.cause_names or self.compared)
        if with_ratios == "auto":
            chosen = any(value for key, value in (predict.get("cox") or {}).items() if key != "ties")
            with_ratios = bool(chosen or (self.checks and wanted and model.rows_.in_curves.any()))
        if not (wanted or with_ratios or self.checks or predict.get("fine_gray") or predict.get("subgroups")):
            return None
        analysis = CohortAnalysis(
            model=model,
            sets=sets,
            predict=predict,
            references=self.references,
            grids=self.grids,
            landmarks=landmarks,
            intervals=self.intervals,
            sensitivity=sensitivity,
        )
        return analysis.tables(self.compared, with_ratios, self.checks)


def _curves_at(models: list[GeneralizedBeran], profiles: pd.DataFrame) -> list[Curves]:
    first = models[0].curves_at(profiles)
    with collected():  # the others would warn of the same
        return [first, *(model.curves_at(profiles) for model in models[1:])]


def _overlay(name: str, curves: Curves, times: Array, free: list[Array]) -> pd.DataFrame:
    table = long_table(times, **{curves.target.measure: curves.target.shown(np.mean(free, axis=0))})
    return followed(table, curves).assign(estimator=name)


def _tipping_points(result: AnySensitivity, times: Array, curves: Curves, threshold: float) -> pd.DataFrame:
    records: list[tuple[Any, ...]] = []
    reached = curves.followed(times)
    for profile, k in zip(*np.nonzero(reached), strict=True):
        records.append((profile, times[k], threshold, None, result.tipping_point(times[k], profile, level=threshold)))
        if profile and reached[0, k]:
            records.append((profile, times[k], None, 0, result.tipping_point(times[k], profile, versus=0)))
    table = pd.DataFrame(records, columns=["profile", "time", "threshold", "versus", "tipping_rho"])
    return table.astype({"profile": int, "threshold": float, "versus": "Int64", "tipping_rho": float})
