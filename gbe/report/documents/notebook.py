"""The page of a run, for a model that was fitted in Python."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gbe.data.reading.profiles import requested_times, with_plain_times
from gbe.data.validation import cells
from gbe.data.validation.accepted import Code, Names, Table, Times
from gbe.errors import InputError
from gbe.indicators import IPW, MAR, MNAR, Classifier, CompleteCase, Impute
from gbe.indicators.base import AsGiven
from gbe.indicators.mnar import CopulaIndicator
from gbe.models.base import SurvivalModel
from gbe.models.by_group import completed_of, group_of, models_of
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.report.asking.analysis import Analysis
from gbe.report.asking.facts import joint_facts
from gbe.report.documents.page import render
from gbe.report.documents.publication import Publication, about_model
from gbe.report.grids import Grids
from gbe.report.wording import Wording
from gbe.storage.atomic import write_text
from gbe.support import checks
from gbe.support.docstrings import documented
from gbe.support.warning import collected, warn

_ESTIMATORS = {
    Classifier: "classifier",
    Impute: "impute",
    MNAR: "mnar",
    MAR: "mar",
    IPW: "ipw",
    CompleteCase: "complete_case",
    AsGiven: "beran",
}


@documented
def write_report(
    model: SurvivalModel,
    path: str | Path,
    *,
    standardize: str | None = None,
    times: Times | None = None,
    profiles: Table | None = None,
    reference: Code | Mapping[str, Code] = None,
    values: Sequence[Code] | None = None,
    cox: Mapping[str, object] | None = None,
    fine_gray: bool = False,
    subgroups: Names = None,
    crude: bool = False,
    models: Mapping[str, Mapping[str, Names]] | None = None,
    test_proportional: bool = False,
    periods: Times | None = None,
    ratio_curves: Names | Mapping[str, float] = None,
    compare_groups: str | Sequence[str] | None = None,
    any_cause: bool = False,
    rates: bool = False,
    balance: bool = False,
    alive_at: float | None = None,
    rho_range: Sequence[float] | None = None,
    level: float = 0.95,
    unit: str = "time",
    **display: object,
) -> Path:
    """Write the page that ``gbe train`` would, as one self-contained HTML file.

    Parameters
    ----------
    path
        The file.
    standardize
        The covariate whose groups are compared.
    times
        Of the tables, in the units of the outcome; by default, round ones.
    profiles
        Those that get a curve in the appendix; by default, typical ones.
    reference
        The level that the others are compared with, or one by covariate.
    cox
        Arguments of ``hazard_ratios``: ``covariates``, ``strata``, ``per``, ``smooth``, ``ties`` and
        ``censoring_by``.
    fine_gray
        Whether to give subdistribution hazard ratios too.
    subgroups
        Covariates in each of whose levels the compared one gets a ratio.
    crude, models
        Whether to give each covariate's ratio alone; and more Cox models by name, as in
        ``{"Age only": {"covariates": ["arm", "age"]}}``.
    test_proportional, periods
        Whether to test proportional hazards; and times that cut follow-up into periods with their own ratios.
    ratio_curves
        Numbers along which the ratio is drawn, or each one's reference value.
    compare_groups
        ``"pairs"``, ``"trend"`` or both: more tests of the compared groups.
    any_cause, rates, balance
        Whether to add the ratios and tests of a failure of any cause; person-time and rates; and standardised
        differences.
    rho_range
        The lowest and the highest ρ that you find plausible.
    unit
        Of the outcome's times, such as ``"days"``.
    display
        The keys of a study's ``display``, such as ``title``, ``labels``, ``time_unit``, ``min_count`` and ``xlim``.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> gbe.write_report(model, "report.html", standardize="arm", times=[5], unit="years", title="A trial")
    """
    by_group, wording = completed_of(model), Wording.of(display, unit)
    first = next(iter(by_group.values()))[0]
    names = [each.name for each in first.covariates_ if each.in_curves]
    compared = None if standardize is None else names[cells.find_column(names, standardize, "the model")]
    if not isinstance(reference, Mapping):
        if compared is None and (reference is not None or values is not None):
            raise InputError("reference and values belong to a covariate. Name it in standardize.")
        reference = {} if reference is None else {str(compared): reference}
    for key in cox or ():
        checks.one_of(key, "Each key of cox", ("covariates", "strata", "per", "smooth", "ties", "censoring_by"))
    predict: dict[str, Any] = {"times": times, "level": checks.between(level, "level", 0, 1), "quantiles": [0.5]}
    predict |= {"horizon": None, "rhos": None, "threshold": 0.5, "rho_range": rho_range, "alive_at": alive_at}
    predict |= {"values": values, "cox": cox, "fine_gray": fine_gray, "subgroups": subgroups}
    predict |= {"crude": crude, "models": models, "test_proportional": test_proportional, "periods": periods}
    predict |= {"ratio_curves": ratio_curves, "compare_groups": compare_groups, "any_cause": any_cause}
    predict = with_plain_times(predict | {"rates": rates, "balance": balance}, unit)
    grids = Grids(model.last_time, wording.unit, exact=wording.min_count is None, wanted=wording.own_times)
    analysis = Analysis(
        predict=predict,
        grids=grids,
        profiles=None if profiles is None else first.profile_table(profiles).reset_index(drop=True),
        times=requested_times(times, unit),
        compared=compared,
        references={names[cells.find_column(names, name, "the model")]: value for name, value in reference.items()},
        intervals=True,
        checks=True,
        with_alternatives=isinstance(first.indicator_, Impute),
        time_label=unit,
        after_loss=model.after_loss_,
    )
    with collected() as caught:
        wording.check_against(
            {each.name: list(each.levels) for each in (*first.covariates_, group_of(model)) if each},
            model.cause_names or ["event"],
        )
        varies = isinstance(first.indicator_, CopulaIndicator)
        parts = []
        for name, own in by_group.items():
            varied = own if varies else []
            parts.append(analysis.finish(analysis.begin(name, _counts(own[:1]), own, varied), {}, varied))
    for warning in caught:
        warn(warning.text.marked, type(warning))
    estimator = _ESTIMATORS.get(type(first.indicator_), type(first.indicator_).__name__)
    kept = estimator == "mnar" and getattr(first.indicator_, "keep_observed", False)
    summary = {"estimator": "mnar_observed" if kept else estimator}
    facts = _counts(list(models_of(model).values())) | joint_facts(parts, None)
    facts |= {"seed": first.fits_[0].seed, "replicates": 1, "notes": [], "warnings": [each.text for each in caught]}
    facts["n_dropped"] = model.completed[0].n_dropped_
    about = about_model(model, parts, predict, wording, grids)
    about |= {"source": "a fitted model", "command": None, "study": None, "simulated": False}
    about |= {"alike_but_for_unknowns": analysis.with_alternatives, "cluster": None, "sampling_weight": None}
    if first.rows_.cluster is not None:
        about["cluster"] = first.rows_.cluster_name
    if first.rows_.sampling_weight is not None:
        about["sampling_weight"] = "their sampling weights"
    write_text(target := Path(path).expanduser(), render(Publication.of(parts, summary | facts, wording, about)))
    return target


def _counts(models: list[GeneralizedBeran]) -> dict[str, Any]:
    """Of subjects, as a run counts its rows."""

    def total(chosen: Any) -> int:
        return round(
            sum(model.rows_.subjects @ np.broadcast_to(chosen(model.rows_), model.rows_.time.shape) for model in models)
        )

    counts: dict[str, Any] = {"n": total(lambda rows: 1), "n_events": total(lambda rows: rows.status == 1)}
    counts |= {"n_censored": total(lambda rows: rows.status == 0 if rows.cause is None else rows.cause == 0)}
    counts |= {"n_unknown": total(lambda rows: ~rows.known), "n_certain": total(lambda rows: rows.certain)}
    if traced := total(lambda rows: 0 if rows.traced is None else rows.traced):
        counts["n_traced"] = traced
    if lost := total(lambda rows: rows.lost):
        counts["n_lost"] = lost
    if names := models[0].cause_names:
        counts["causes"] = {name: total(lambda rows, k=k: rows.cause == k) for k, name in enumerate(names, 1)}
    return counts
