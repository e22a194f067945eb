"""Each cause's risk in the whole cohort."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.alternatives import alternatives
from gbe.inference.curves import Curves
from gbe.inference.every_cause import EveryCause
from gbe.inference.sensitivity import analyse, curves_over_rho
from gbe.inference.summaries import request_for
from gbe.inference.tables import long_table, pooled_over
from gbe.report.formats import in_sentence, percent
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.base import Estimate, Question, Study, across
from gbe.report.results import Results
from gbe.report.tabular.rho_table import MOST_COMPARED, KeyFigure, key_figure
from gbe.support.typing import Array

_TREATMENTS = ("complete_case", "as_censored", "as_first_cause")


class Overall(Question):
    name, from_landmark = "overall_summaries", True
    _OVER_RHO = ("overall_over_rho", "overall_across_rho")
    tables = (name, "overall_curves", "overall_sensitivity", "unknown_causes", *_OVER_RHO)

    def ask_first(self, study: Study) -> dict[str, pd.DataFrame]:
        if not study.model.cause_names:
            return {}
        every, predict, main_time, found = _marginal(study), study.predict, study.part.main_time, {}
        if study.intervals:
            horizon = predict["horizon"] or main_time
            request = request_for([every.first], _times(study), predict["quantiles"], horizon, predict["level"])
            found[self.name] = every.summaries(request, np.empty(0))[0]
        found["overall_curves"] = every.table(_fine(study), predict["level"] if study.intervals else None)
        return {name: table.drop(columns="profile") for name, table in found.items()}

    def ask_rest(self, study: Study) -> dict[str, pd.DataFrame]:
        model, rhos, times, found = study.model, study.predict["rhos"], _times(study), {}
        every, times = _marginal(study), times[times <= model.last_time]
        if every.has_causes and not model.rows_.known.all() and model.fits_[0].used.all():
            treated = (pooled_over(every.of(name), lambda own: _treatments(own, times), None) for name in every.names)
            found["unknown_causes"] = list(treated)
        if every.has_causes and study.varies_rho:
            fine = _fine(study)
            coarse = np.union1d(study.grids.round_times(fine[-1], 100, fine[0]), times)
            found["overall_sensitivity"] = [own.to_frame() for own in analyse(every.by_set, coarse, rhos, blended=True)]
        if study.varies_rho and study.intervals and (every.has_causes or study.for_page):
            found["overall_over_rho"] = curves_over_rho(every.by_set, times, rhos, study.predict["level"])
        by_cause = {name: dict(zip(every.names, each, strict=True)) for name, each in found.items()}
        tables = {name: every.named(each).drop(columns="profile") for name, each in by_cause.items()}
        if "overall_over_rho" in tables:
            tables["overall_across_rho"] = across(tables["overall_over_rho"], study)
        return tables

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array | None:
        return limits.off_the_steps(table) if name in self._OVER_RHO else None

    def estimates(self, table: pd.DataFrame, compared: str | None, times: Sequence[float] = ()) -> Iterator[Estimate]:
        for row in table[table["statistic"] == "incidence"].to_dict("records"):
            yield Estimate("risk", row["cause"], None, None, row["at"], row)

    def key_figures(self, results: Results, value: Any) -> Iterable[KeyFigure]:
        for cause in results.causes[:MOST_COMPARED] if value is None else ():
            label = f"Risk of {in_sentence(cause)}" if results.has_causes else "Survival"
            yield from key_figure(results, "overall", label, percent, cause=cause, time=results.about["main_time"])


def _marginal(study: Study) -> EveryCause:
    models = [each.with_fits(lambda fit: fit.by_column(None)) for each in study.sets]
    return EveryCause([Curves(each, np.empty((1, 0))) for each in models], study.targets)


def _times(study: Study) -> Array:
    return np.union1d(study.part.landmarks, study.part.main_time)


def _fine(study: Study) -> Array:
    end, times = study.grids.end(study.model.last_time), _times(study)
    fine = study.grids.curve_times(end, study.predict.get("alive_at") or 0.0)
    return np.union1d(fine, [*times[times <= end], study.part.main_time])


def _treatments(curves: Curves, times: Array) -> pd.DataFrame:
    found = {"model": curves.survival(times), **alternatives(curves, times, _TREATMENTS)}
    tables = [long_table(times, incidence=1 - free).assign(treatment=name) for name, free in found.items()]
    return pd.concat(tables, ignore_index=True)[["profile", "treatment", "time", "incidence"]]
