"""A run's net survival, fitted to one group's rows."""

from dataclasses import dataclass
from typing import Any

from gbe.data.cohort import Cohort
from gbe.models.net_survival import NetSurvival


@dataclass(frozen=True)
class NetStudy:
    model: NetSurvival
    by: str | None  # the compared covariate, unless it was imputed
    standard: Any
    period: Any

    @classmethod
    def of(cls, cohort: Cohort, level: str, compared: str | None) -> "NetStudy | None":
        if (given := cohort.demography) is None:
            return None
        rows = cohort.y.index if cohort.groups is None else cohort.y.index[cohort.groups == level]
        by = compared if compared in cohort.X and not cohort.completed else None
        X = given.columns if by is None or by in given.columns else given.columns.join(cohort.X[by])
        model = NetSurvival(given.setting.table, given.born, given.entry, cohort.time_label)
        model.fit(X.loc[rows], cohort.y.loc[rows], **{role: values.loc[rows] for role, values in cohort.design.items()})
        model.summarize([0], None, given.setting.standard, given.setting.period)  # a mistake is refused before the fit
        return cls(model, by, given.setting.standard, given.setting.period)
