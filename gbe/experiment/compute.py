"""A job's statistics, apart from where they are written and logged."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbe.beran.entry import first_sound_time
from gbe.data.cohort import Cohort, Source, holds_patients
from gbe.data.reading.profiles import (
    are_subjects,
    check_requests,
    compared_covariate,
    requested_profiles,
    requested_references,
    requested_times,
    with_plain_times,
)
from gbe.data.validation.cells import as_list, find_column, folded
from gbe.data.validation.covariates import describe
from gbe.data.validation.gaps import MISSING
from gbe.data.validation.outcome import count_statuses
from gbe.errors import GBEWarning, InputError, LateEntryWarning
from gbe.experiment.config import Job, stage_one
from gbe.experiment.evaluation import Evaluation
from gbe.experiment.fitting import Fitter
from gbe.experiment.replicates import Replicates, timed
from gbe.experiment.rival import Rival
from gbe.indicators.assumption import LEARN
from gbe.indicators.varying_rho import EVERY, TIME
from gbe.inference.defaults import round_times, typical_profiles
from gbe.models.base import SurvivalModel
from gbe.models.by_group import completed_of, in_group, models_of
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.models.inputs import Subjects
from gbe.report.answers import ReportTables
from gbe.report.asking.analysis import Analysis
from gbe.report.asking.facts import joint_facts, mise_facts
from gbe.report.documents.publication import Publication, about_model
from gbe.report.grids import Grids
from gbe.report.net_study import NetStudy
from gbe.report.questions import QUESTIONS
from gbe.report.wording import Wording
from gbe.support import live, progress
from gbe.support.overrides import override_key
from gbe.support.typing import Array
from gbe.support.warning import collected, warn

Announce = Callable[[list[str]], None]
ByLevel = dict[str, list[GeneralizedBeran]]  # each group's model in every completed data set


@dataclass(kw_only=True)
class Result:
    """The cohort, model and tables are those of the first replicate."""

    cohort: Cohort
    model: Any  # a SurvivalModel, or a Rival
    parts: list[ReportTables]  # one for each group; a rival has none
    replicates: pd.DataFrame | None
    estimates: pd.DataFrame | None  # of what ``evaluate`` names, in each replicate
    summary: dict[str, Any]
    wording: Wording
    about: dict[str, Any] | None  # what a page needs to know, if there is to be one
    alive_at: float | None
    profiles_are_subjects: bool  # asked only where it matters, under tracking.row_data=false
    rival_curves: pd.DataFrame | None = None


def compute(job: Job, source: Source, memory: Path | None, announce: Announce | None = None) -> Result:
    """``announce`` is given the findings as soon as they are known."""
    with collected() as ours:
        for key in job.unread_keys():
            if key.meant:
                warn(key.message, GBEWarning)
        result = _compute(job, source, memory, announce)
    if (alive_at := result.alive_at) is not None and all(
        (first_sound_time(model.rows_) or 0) <= alive_at for model in models_of(result.model).values()
    ):  # the advice has been taken
        ours = [warning for warning in ours if type(warning) is not LateEntryWarning]
    said = list(dict.fromkeys(warning.text for warning in ours))
    result.summary["warnings"] = said[:20] + [f"{len(said) - 20} more warnings."] * (len(said) > 20)
    return result


def _compute(job: Job, source: Source, memory: Path | None, announce: Announce | None) -> Result:
    config, seconds = job.config, dict.fromkeys(("data", "indicator", "smoothing", "analysis"), 0.0)
    fitter, seed = Fitter(job, source.simulated, memory), config["seed"]
    count = config["replicates"] if source.simulated else 1
    fitter.check()

    def switch(name: str) -> bool:
        return count == 1 if config[name] == "auto" else config[name]

    with timed(seconds, "data"):
        drawn = source.load(seed)
    config = config | {"predict": with_plain_times(config["predict"], drawn.time_label)}
    evaluation = Evaluation.checked(config, source)
    wording = Wording.of(config.get("display"), drawn.time_label)
    causes = list(map(str, drawn.y["cause"].cat.categories)) if "cause" in drawn.y else ["event"]
    wording.check_against(_levels_by_column(drawn), causes)
    if wording.min_count and job.is_rival:
        raise InputError("display.min_count applies to a run with a page, and a rival has none. Unset it.")
    if wording.min_count and not switch("report"):
        raise InputError("display.min_count applies to a run with a page. Set report=true.")
    # What is asked is refused before the fit, if it is wrong.
    times = requested_times(config["predict"]["times"], drawn.time_label)
    profiles = requested_profiles(config["predict"]["at"], drawn)
    # Where a covariate is named for the replicates to be scored on, the first needs no report of it.
    standardize = config["predict"].get("standardize") if switch("intervals") or evaluation is None else False
    compared = compared_covariate(standardize, drawn, switch("intervals"))
    references = requested_references(config["predict"].get("reference"), compared, drawn)
    check_requests(profiles, compared, as_list(config["predict"].get("values")), drawn)
    _check_names(config, drawn, compared, times)
    fitter.check_against(drawn)
    net = {}
    for level in [""] if drawn.groups is None else drawn.groups.dropna().unique():
        with _in_level(drawn, level):
            net[level] = NetStudy.of(drawn, level, compared)
    study = Replicates(source, fitter, evaluation, seconds)
    cohort, model = study.run(drawn, range(seed, seed + count))

    summary, replicates = _summary(job, cohort, study), study.table()
    private = not job.logs_rows and are_subjects(config["predict"]["at"], profiles, cohort)
    result = Result(
        cohort=cohort,
        model=model,
        parts=[],
        replicates=replicates,
        estimates=study.table_of_estimates(),
        summary=summary,
        wording=wording,
        about=None,
        alive_at=config["predict"]["alive_at"],
        profiles_are_subjects=private,
    )
    if isinstance(model, Rival):
        return replace(result, rival_curves=_rival_curves(model, cohort, profiles, times, config["predict"]))

    with timed(seconds, "analysis"), live.listening(None):
        analysis = Analysis(
            net=net,
            truth=cohort.truth,
            after_loss=model.after_loss_,
            time_label=cohort.time_label,
            predict=config["predict"],
            profiles=profiles,
            times=times,
            compared=compared,
            references=references,
            grids=Grids(model.last_time, wording.unit, job.logs_rows or not holds_patients(source), wording.own_times),
            intervals=switch("intervals"),
            checks=switch("report"),
            with_alternatives=switch("report") and config["compare"] == "auto" and fitter.imputes(job.estimator),
        )
        result.summary["notes"] += _notes(analysis, profiles is None and bool(cohort.curve_covariates))
        others, varied = _other_fits(job, fitter, analysis, model, cohort, switch("sensitivity"))
        fitted, studies = completed_of(model), {}
        for level, own in fitted.items():
            with _in_level(cohort, level):
                y = cohort.y if cohort.groups is None else cohort.y[cohort.groups == level]
                counts = count_statuses(y, cohort.design.get("sample_weight"))
                studies[level] = analysis.begin(level, counts, own, varied.get(level, []))
        result.parts = [study.part for study in studies.values()]
        summary |= joint_facts(result.parts, replicates)

        def describe() -> None:
            if switch("report"):
                result.about = about_model(model, result.parts, config["predict"], wording, analysis.grids)
                result.about |= _about_job(job, cohort) | {"alike_but_for_unknowns": analysis.with_alternatives}

        if announce is not None:
            describe()
            announce(
                Publication.of(result.parts, summary | {"warnings": []}, wording, result.about).summary["findings"]
            )
        for level in progress.track(list(fitted), "Analysis"):
            with _in_level(cohort, level):
                overlaid = {name: each[level] for name, each in others.items()}
                analysis.finish(studies.pop(level), overlaid, varied.get(level, []))
        describe()
    if summary.get("n_traced") and summary["rho"] is not None and summary["rho_identified"] is None:
        summary["notes"].append("The traced rows keep their status, but ρ is assumed. copula.rho=learn measures it.")
    return result


def _check_names(config: dict[str, Any], cohort: Cohort, compared: str | None, times: Array | None) -> None:
    predict, names = config["predict"], [*cohort.curve_covariates, *(f"{n} {MISSING}" for n in cohort.keep_missing)]
    if "cluster" in cohort.design:  # which may form the strata
        names = list(dict.fromkeys([*names, str(cohort.design["cluster"].name), "cluster"]))
    for question in QUESTIONS:
        question.check(predict, names, compared)
    indicator, groups = stage_one(config["estimator"]), [] if cohort.groups is None else [cohort.groups.name]
    for by in as_list(indicator.get("rho_by")):
        if indicator.get("rho") != LEARN or folded(by) not in (TIME, EVERY):
            find_column([*cohort.X.columns, *groups], by, "the covariates, where rho_by looks for it")
    if times is not None and times[0] < (start := predict.get("alive_at") or 0):
        raise InputError(f"predict.times starts before predict.alive_at, {start:g}. Both count from one origin.")


def _in_level(cohort: Cohort, level: str) -> AbstractContextManager[None]:
    return nullcontext() if cohort.groups is None else in_group(f"{cohort.groups.name} {level}")


def _notes(analysis: Analysis, has_typical_profiles: bool) -> Iterator[str]:
    if has_typical_profiles:
        yield (
            "No predict.at was given, so the profiles are typical ones: the first two covariates at their quartiles "
            "or commonest levels, any others at their median or commonest level."
        )
    if not analysis.grids.exact:
        yield "As no subject's own time may be shown, medians and the end of follow-up are rounded."


def _rival_curves(
    rival: Rival, cohort: Cohort, profiles: pd.DataFrame | None, times: Array | None, predict: dict[str, Any]
) -> pd.DataFrame:
    """By default at typical profiles, and at round times, which are no subject's own."""
    if profiles is None:
        subjects = Subjects.checked(rival.X, cohort.y, None).take(rival.X.notna().all(axis=1).to_numpy())
        covariates = describe(subjects.table, (), scale=True)
        profiles = typical_profiles(covariates, subjects.rows(covariates, scale=True))
    if times is None:
        times = round_times(cohort.y["time"].max(), 100, predict.get("alive_at") or 0.0)
    return rival.curve_table(profiles, times, predict.get("alive_at"))


def _summary(job: Job, cohort: Cohort, study: Replicates) -> dict[str, Any]:
    """What is known of any estimator. Ours then fill in ρ and the bandwidths."""
    config, replicates = job.config, study.table()
    summary = {"run_id": None, "estimator": job.estimator, "seed": config["seed"], "replicates": config["replicates"]}
    summary |= count_statuses(cohort.y, cohort.design.get("sample_weight"))
    summary |= dict.fromkeys(("rho", "rho_identified", "rho_interval"))
    summary |= {"covariates": [], "bandwidth": [], "seconds": study.seconds, "notes": list(cohort.notes)}
    summary["notes"] += [key.message for key in job.unread_keys() if not key.meant]
    unused = [key for key in map(override_key, job.overrides) if key.partition(".")[0] in ("trainer", "network")]
    if unused and not {"network", "training"} & set(stage_one(config["estimator"])):
        summary["notes"].append(f"{job.estimator} reads no network or trainer, so it did not use {', '.join(unused)}.")
    summary |= dict.fromkeys(("mise", "mise_q25", "mise_q75"))
    if job.is_rival and replicates is None:
        summary["notes"].append("A rival gives curves.csv alone, with no page. To score it, use data=saved_model.")
    if replicates is not None:
        summary |= mise_facts(replicates) | {"failed_replicates": int(replicates["error"].notna().sum())}
    if study.held_out:
        summary["val_nll"] = float(np.mean(study.held_out))
    if cohort.accounting is not None:
        summary["rows"] = asdict(cohort.accounting)
    if cohort.codes:
        summary["codes"] = cohort.codes
    return summary


def _levels_by_column(cohort: Cohort) -> dict[str, list[str]]:
    table = cohort.X if cohort.groups is None else cohort.X.assign(**{str(cohort.groups.name): cohort.groups})
    found = {str(name): list(values.cat.categories) for name, values in table.select_dtypes("category").items()}
    return {str(name): [] for name in (*table, *(cohort.accounting.missing if cohort.accounting else ()))} | found


def _about_job(job: Job, cohort: Cohort) -> dict[str, Any]:
    data = job.config["data"]
    return {
        "source": Path(str(data.get("path") or job.choices.get("data", "cohort"))).name,
        "command": job.command(),
        "study": job.study,
        "simulated": cohort.truth is not None,
        "cluster": getattr(cohort.design.get("cluster"), "name", None),
        "sampling_weight": data.get("sampling_weight"),
    }


def _other_fits(
    job: Job, fitter: Fitter, analysis: Analysis, model: SurvivalModel, cohort: Cohort, sensitivity: bool
) -> tuple[dict[str, ByLevel], ByLevel]:
    """The estimators that are overlaid, and the one whose ρ is varied."""
    config, neural = job.config, fitter.trains_networks(job.estimator)
    compared = as_list(config["compare"] or None)
    if analysis.with_alternatives:
        compared = []
    elif compared == ["auto"]:  # unasked, a non-neural estimator never waits for networks
        compared = ["complete_case", *["mar"] * neural] * bool(analysis.checks and cohort.y["event"].isna().any())
    varied = None
    if sensitivity and (neural or fitter.imputes(job.estimator) or config["sensitivity"] is True):
        varied = (
            job.estimator if hasattr(next(iter(models_of(model).values())).indicator_, "rho_identified_") else "mnar"
        )
    fits = {job.estimator: completed_of(model)}
    for name in progress.track([*compared, *filter(None, [varied])], "Comparisons"):
        if name not in fits:
            fits[name] = completed_of(fitter.fit(name, cohort, config["seed"]))
    return {name: fits[name] for name in [job.estimator, *compared] if compared}, fits[varied] if varied else {}
