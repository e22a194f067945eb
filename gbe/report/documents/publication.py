"""From a model's answers to what is published of them. The command and ``write_report`` share it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.data.validation.covariates import Covariate
from gbe.indicators import IPW, Classifier, CompleteCase, Impute, Indicator
from gbe.indicators.base import AsGiven
from gbe.indicators.neural_base import NeuralIndicator
from gbe.inference.after_loss import levels_of
from gbe.inference.cox_terms import Columns
from gbe.inference.fit import Fitted
from gbe.inference.group_curves import WHOLE
from gbe.inference.stratification import Strata
from gbe.models.base import SurvivalModel
from gbe.models.by_group import group_of, models_of
from gbe.models.over import fits_of
from gbe.report.answers import ReportTables
from gbe.report.grids import Grids
from gbe.report.privacy.disclosure import shareable
from gbe.report.privacy.small_counts import Limits, suppressed, suppressed_summary, without_numbers
from gbe.report.questions import TABLES
from gbe.report.results import Results, joined_tables
from gbe.report.sentences.opening import findings
from gbe.report.wording import Wording
from gbe.support.typing import Array
from gbe.support.unsaved import as_text
from gbe.support.warning import collected


@dataclass(frozen=True)
class Publication:
    parts: Sequence[ReportTables]  # one for each group that was fitted apart
    summary: dict[str, Any]  # whose messages are whole. Those that may be shared are under "shareable"
    wording: Wording

    @classmethod
    def of(
        cls, parts: Sequence[ReportTables], summary: dict[str, Any], wording: Wording, about: dict[str, Any] | None
    ) -> "Publication":
        """Without ``about``, there is to be no page."""
        summary = summary | ({} if about is None else {"about": about})
        if minimum := wording.min_count:
            assert about is not None
            parts = [suppressed(part, minimum, about["main_time"], _withheld) for part in parts]
            summary = suppressed_summary(summary, minimum)
        shared = shareable(summary)
        if minimum:
            shared |= {key: list(map(without_numbers, shared[key])) for key in ("notes", "warnings")}
        publication = cls(parts, summary | {"shareable": shared}, wording)
        publication.summary["findings"] = [] if about is None else findings(publication.results())
        return publication

    def results(self) -> Results:
        tables = joined_tables(self.parts, self.summary["about"]["by"])
        return Results(tables, self.summary | self.summary["shareable"], self.wording)


def _withheld(name: str, table: pd.DataFrame, limits: Limits) -> Array | None:
    return TABLES[name].withheld(name, table, limits)


def about_model(
    model: SurvivalModel, parts: Sequence[ReportTables], predict: Mapping[str, Any], wording: Wording, grids: Grids
) -> dict[str, Any]:
    """What the sentences of a page need to know, but for where the cohort came from."""
    first, group, cox = next(iter(models_of(model).values())), group_of(model), predict.get("cox") or {}
    given = [each for each in first.covariates_ if each.gaps_of is None]
    by, names = None if group is None else group.name, [each.name for each in given]
    names = list(dict.fromkeys([*names, first.rows_.cluster_name, "cluster"]))
    groups = {part.group: _about_part(part) for part in parts}
    shared = next(iter(groups.values()))
    if by is not None:  # an overview needs a time that most groups reach, on the grid that they share
        middle = float(np.median([each["main_time"] for each in groups.values()]))
        time = middle if predict["times"] is not None else grids.tick_before(middle, predict.get("alive_at") or 0.0)
        curves = joined_tables(parts, by)["group_curves"].query(f"kind == '{WHOLE}'")
        reached = curves.loc[curves["time"] <= time, "time"].tolist()
        shared = shared | {"main_time": max(reached, default=time), "landmarks": []}
    return shared | {
        "groups": groups if by is not None else {},
        "by": by,
        "rho_by": rho_by_of(parts[0], getattr(first.indicator, "rho_by", None)) or by,
        "copula": getattr(first.indicator_, "copula_", "gaussian"),
        **_about_stage_one(first.indicator_),
        "assumption": _as_stated(model),
        "after_loss": _after_loss(model, first),
        "matched": _has_matched_sets(first, cox.get("strata")),
        "level": predict["level"],
        "threshold": predict["threshold"],
        "alive_at": predict.get("alive_at"),
        "selection_only": [each.name for each in given if each.selection_only],
        "auxiliary": [each.name for each in given if each.auxiliary],
        "delayed": first.rows_.start is not None,
        "imputations": len(model.completed),
        "ties": cox.get("ties") or "breslow",
        **{
            key: [names[cells.find_column(names, n)] for n in cells.as_list(cox.get(key))]
            for key in ("strata", "smooth", "censoring_by")
        },
        "models": {
            str(name): {
                key: [names[cells.find_column(names, n)] for n in cells.as_list(given)] for key, given in own.items()
            }
            for name, own in (predict.get("models") or {}).items()
        },
        "unmatched": any(part.unmatched for part in parts),
        "data_unit": wording.data_unit,
        "display": {key: value for key, value in asdict(wording).items() if key != "data_unit"},
    }


def rho_by_of(part: ReportTables, stated: Any) -> str | None:
    """The one covariate whose levels have their own ρ, if there is one."""
    if follows := part.facts.get("rho_follows"):
        return follows[0] if part.facts["rho_by_level"] else None
    return next(iter(cells.as_list(stated)), None) if part.facts["rho_identified"] is None else None


def _as_stated(model: Any) -> dict[str, Any]:
    """The assumption, if it was stated on another scale than ρ. One by level has text for its keys."""
    while hasattr(model, "estimator"):
        model = model.estimator
    found = {key: getattr(model.indicator, key, None) for key in ("unknown_share", "odds_ratio")}
    return {
        key: {str(level): float(each) for level, each in value.items()} if isinstance(value, Mapping) else float(value)
        for key, value in found.items()
        if value is not None
    }


def _after_loss(model: SurvivalModel, first: Any) -> dict[str, Any] | None:
    """With the model's own spelling of each name, so that it finds its label. None if the lost count as censored."""
    if (stated := model.after_loss_).is_censoring:
        return None
    keys = list(map(cells.label_key, cells.as_list(stated.causes)))
    causes = [name for name in model.cause_names if cells.label_key(name) in keys]
    found: dict[str, Any] = {
        "by": None,
        "ratio": stated.ratio,
        "jump_to": None,
        "causes": [] if "all" in keys else causes,
    }
    if stated.by is None and stated.jump_to is None:
        return found
    by = group_of(model)
    if by is None or cells.folded(by.name) != cells.folded(stated.by):
        rule: Any = next(fit.after_loss for fit in fits_of(model) if fit.after_loss)
        columns = Columns(first.covariates_, first.fits_[0].smoother.sample.x)
        by = Covariate(columns.covariates[rule.column].name, levels_of(columns, rule.column)[1])
    if stated.jump_to is not None:
        found["jump_to"] = by.levels[by.position_of(stated.jump_to, "jump_to")]
    if isinstance(stated.ratio, Mapping):
        found["ratio"] = dict(zip(by.levels, stated.by_level(by, by.levels).tolist(), strict=True))
    return found | {"by": by.name}


def _has_matched_sets(model: Any, strata: Any) -> bool:
    with collected():  # the ratios have warned already
        return bool(strata) and Strata.of(Fitted.of(model), strata).are_sets


def _about_stage_one(indicator: Indicator) -> dict[str, Any]:
    """By its class, since a config may give an estimator any name."""
    is_own = not isinstance(indicator, NeuralIndicator | IPW | CompleteCase | AsGiven)
    return {
        "imputes": isinstance(indicator, Impute),
        "keeps_recorded": isinstance(indicator, NeuralIndicator) and not indicator.replaces_recorded,
        "classifier": as_text(indicator.estimator).partition("(")[0] if isinstance(indicator, Classifier) else None,
        "own_indicator": type(indicator).__name__ if is_own else None,
    }


def _about_part(part: ReportTables) -> dict[str, Any]:
    return {
        "compared": part.compared,
        "main_time": part.main_time,
        "landmarks": part.landmarks,
        "guided": part.facts["guided"],
        "assumed_rho": part.facts.get("sensitivity_rho"),
        "rho_range": part.rho_range,
        "answers": {name: asdict(each.about) for name, each in part.answers.items()},
    }
