"""Asking a fitted model everything that a run reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.cohort import Truth
from gbe.errors import InputError
from gbe.indicators.neural_base import NeuralIndicator
from gbe.inference import diagnostics
from gbe.inference.after_loss import AfterLoss
from gbe.inference.alternatives import alternatives
from gbe.inference.assumptions import rhos_to_try
from gbe.inference.bounds import bounds
from gbe.inference.comparison import Comparison
from gbe.inference.curves import Curves
from gbe.inference.defaults import typical_profiles
from gbe.inference.every_cause import EveryCause
from gbe.inference.fit import Fitted
from gbe.inference.rho_scale import as_assumed
from gbe.inference.sensitivity import AnySensitivity, analyse, curves_over_rho
from gbe.inference.summaries import request_for
from gbe.inference.tables import followed, long_table, profile_labels
from gbe.inference.unmatched import find_unmatched, kinds_of, unmatched_text
from gbe.inference.varying_rho import constancy_p_value
from gbe.messages import Message
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.report.answers import About, Answer, ReportTables
from gbe.report.grids import Grids
from gbe.report.net_study import NetStudy
from gbe.report.privacy.disclosure import with_round_times
from gbe.report.questions import QUESTIONS
from gbe.report.questions.base import Question, Study, across
from gbe.support import progress
from gbe.support.typing import Array
from gbe.support.warning import collected

_STILL_FOLLOWED = 0.1  # of the largest risk set, at the time that the findings are about, unless the user names times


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
        **_of_varying_rho(models),
        "covariates": names,
        "bandwidth": model.bandwidth_.tolist(),
        "in_kernel": np.isfinite(smoother.bandwidth).tolist(),
        "guided": smoother.guide is not None,
    }


def _of_varying_rho(models: list[GeneralizedBeran]) -> dict[str, Any]:
    """Empty unless ρ was learned from traced rows."""
    indicator = models[0].indicator_
    if getattr(indicator, "is_moved", True) or (p_value := constancy_p_value(list(map(Fitted.of, models)))) is None:
        return {}
    function = getattr(indicator, "varying_", None)
    return {"rho_constant_p": p_value} | (
        {"rho_follows": [each.name for each in function.variables]} if function else {}
    )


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
    after_loss: AfterLoss = field(default_factory=AfterLoss)  # that the model of all groups assumes
    net: dict[str, NetStudy | None] = field(default_factory=dict)  # by group

    def begin(
        self, group: str, counts: dict[str, Any], models: list[GeneralizedBeran], varied: list[GeneralizedBeran]
    ) -> Study:
        """Ask what the findings need. ``varied`` are the models whose ρ is varied, if any is."""
        model, predict, facts = models[0], self.predict, counts | model_facts(models)
        for_strata = [] if model.rows_.cluster is None else [model.rows_.cluster_name, "cluster"]
        for question in QUESTIONS:
            question.check(predict, list(dict.fromkeys([*facts["covariates"], *for_strata])), self.compared)
        profiles = typical_profiles(model.covariates_, model.rows_) if self.profiles is None else self.profiles
        curves, rho_range = model.curves_at(profiles).of(model.target(alive_at=predict.get("alive_at"))), None
        landmarks, has_unknown = self._times(curves)[1], not model.rows_.known.all()
        if varied:  # the ends of a stated range are always among the values that are tried
            tried, facts["sensitivity_rho"] = rhos_to_try([f for each in varied for f in each.fits_], predict["rhos"])
            predict = predict | {"rhos": [*tried.tolist(), *(predict.get("rho_range") or ())]}
            rho_range = list(map(float, predict.get("rho_range") or tried[[0, -1]])) if has_unknown else None
        if facts["rho"] is not None and has_unknown:
            facts["rho_scale"] = as_assumed(model)
        part = ReportTables(
            group=group,
            facts=facts,
            profiles=profiles,
            labels=profile_labels(profiles),
            landmarks=landmarks.tolist(),
            main_time=self._main_time(curves, landmarks),
            compared=self.compared,
            rho_range=rho_range,
            unmatched=_why_unmatched(model) if self.checks else "",
        )
        reference, values = self.references.get(str(self.compared)), predict.get("values")
        study = Study(
            models=models,
            sets=[Fitted.of(each) for each in models],
            varied=varied[0] if varied and has_unknown else None,
            part=part,
            predict=predict,
            references=self.references,
            comparison=Comparison.of(model, self.compared, reference, values) if self.compared else None,
            grids=self.grids,
            intervals=self.intervals,
            for_page=self.checks,
            after_loss=self.after_loss,
            net=self.net.get(group),
        )
        self._ask(study, lambda question: question.ask_first(study))
        return study

    def finish(
        self, study: Study, others: dict[str, list[GeneralizedBeran]], varied: list[GeneralizedBeran]
    ) -> ReportTables:
        """Ask the rest. ``others`` are overlaid."""
        self._ask(study, lambda question: question.ask_rest(study))
        with progress.task("Profiles", None):
            self._add_profiles(study, others, varied)
        part, model = study.part, study.model
        part.checks["rho_profile"] = diagnostics.rho_profile(model)
        if self.checks:
            part.checks |= {
                "missingness": diagnostics.missingness(model, self.time_label),
                "calibration": diagnostics.calibration(model),
                "bandwidth": diagnostics.bandwidth_criterion(model),
            }
        return part

    def _ask(self, study: Study, ask: Callable[[Question], dict[str, pd.DataFrame]]) -> None:
        part = study.part
        for question in progress.track(QUESTIONS, "Questions"):
            alive_at = study.predict.get("alive_at") if question.from_landmark else None
            after_loss = question.follows_after_loss and not study.after_loss.is_censoring
            about = About(part.group, alive_at, self.time_label, part.facts["rho"], after_loss)
            part.answers |= {name: Answer(self._rounded(table), about) for name, table in ask(question).items()}

    def _rounded(self, table: pd.DataFrame | None) -> Any:
        return table if table is None or self.grids.step is None else with_round_times(table, self.grids.step)

    def _add_profiles(
        self, study: Study, others: dict[str, list[GeneralizedBeran]], varied: list[GeneralizedBeran]
    ) -> None:
        part, predict, grids, landmarks = study.part, study.predict, self.grids, np.array(study.part.landmarks)

        def alike(models: list[GeneralizedBeran]) -> list[Curves]:
            with collected():  # the run has warned of these profiles already
                found = [each.curves_at(part.profiles).of(next(iter(study.targets.values()))) for each in models]
            is_own = models[0] is study.model
            return (
                [own.with_models([fitted]) for own, fitted in zip(found, study.sets, strict=True)] if is_own else found
            )

        every = EveryCause(sets := alike(study.models), study.targets)
        (curves := every.first).warn_if_groups_enter_late()
        start, last = curves.target.alive_at or 0.0, grids.end(float(curves.follow_up_end.max()))
        ticks, fine = grids.round_times(last, 8, start), np.union1d(grids.curve_times(last, start), landmarks)
        times, level = self._times(curves)[0], predict["level"] if self.intervals else None
        both = np.union1d(times, fine)
        if level is not None:
            horizon = predict["horizon"] or grids.end(float(min(each.follow_up_end.min() for each in sets))) or None
            request = request_for(sets, landmarks, predict["quantiles"], horizon, level)
            found = every.summaries(request, np.empty(0) if self.times is None else times)
            part.summaries, part.contrasts = map(self._rounded, found)
        table = every.table(both, level)
        if self.truth is not None:
            truths = [
                t.shown(self.truth.free_of(t.cause, part.profiles, both, t.alive_at)) for t in study.targets.values()
            ]
            table["truth"] = np.ravel(truths)
        first = table.iloc[: len(part.profiles) * len(both)]
        part.curves, part.drawn = table[table["time"].isin(times)], followed(first[first["time"].isin(fine)], curves)
        part.at_risk = long_table(ticks, n_at_risk=np.mean([each.at_risk(ticks) for each in sets], axis=0))

        at = {name: alike(own) for name, own in others.items()}
        overlaid = [_overlay(name, own[0], fine, [each.survival(fine) for each in own]) for name, own in at.items()]
        if not others and self.with_alternatives and not study.model.rows_.known.all():
            treated = [{"impute": each.survival(fine), **alternatives(each, fine)} for each in sets]
            overlaid = [_overlay(name, curves, fine, [each[name] for each in treated]) for name in treated[0]]
        if overlaid:
            part.comparison = every.of_first(pd.concat(overlaid, ignore_index=True))
        if varied:
            asked = landmarks if self.times is None else np.r_[times, landmarks]
            coarse = np.union1d(grids.round_times(fine[-1], 100, start), asked)
            self._add_sensitivity(study, every, [[each] for each in alike(varied)], coarse)
        if part.unmatched and curves.profiles.shape[1] and len(landmarks):
            part.bounds = followed(bounds(curves, landmarks, predict["level"]), curves)

    def _add_sensitivity(self, study: Study, every: EveryCause, sets: list[list[Curves]], times: Array) -> None:
        part, predict, landmarks = study.part, study.predict, np.array(study.part.landmarks)
        (result,) = analyse(sets, times, predict["rhos"], blended=True)
        part.sensitivity = every.of_first(followed(result.to_frame(), every.first))
        part.tipping = every.of_first(_tipping_points(result, landmarks, every.first, predict["threshold"]))
        if study.varied is not None and self.intervals and len(landmarks):
            part.curves_over_rho = every.of_first(
                curves_over_rho(sets, landmarks, predict["rhos"], predict["level"])[0]
            )
            part.curves_across_rho = across(part.curves_over_rho, study)

    def _main_time(self, curves: Curves, landmarks: Array) -> float:
        start, last = curves.target.alive_at or 0.0, float(curves.jump_times[-1])
        if not len(times := landmarks[(landmarks > start) & (landmarks <= last)]):
            return self.grids.end(last)
        if self.predict["times"] is None:
            marginal = Curves(curves.model.with_fits(lambda fit: fit.by_column(None)), np.empty((1, 0)))
            enough = marginal.at_risk(times)[0] >= _STILL_FOLLOWED * marginal.at_risk(marginal.jump_times).max()
            times = times[enough] if enough.any() else times[:1]
        return float(times[-1])

    def _times(self, curves: Curves) -> tuple[Array, Array]:
        """Those of curves.csv, and the few of the tables."""
        times, grids, start = self.times, self.grids, curves.target.alive_at or 0.0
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


def _why_unmatched(model: GeneralizedBeran) -> str:
    """Empty unless some unknown cases have no comparable recorded ones."""
    found = isinstance(model.indicator_, NeuralIndicator) and find_unmatched(model.rows_, model.covariates_)
    return Message(unmatched_text(found, kinds_of(model.cause_names))).shared if found else ""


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
