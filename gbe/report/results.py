"""What a manuscript is written from: a run's summary, and its tables of the whole cohort."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.data.validation.gaps import MISSING
from gbe.inference.tables import with_groups
from gbe.report.answers import PAST_FOLLOW_UP, WITHHELD, About, Answer, Reading, ReportTables, Status
from gbe.report.wording import Wording

_RATIOS = ("hazard_ratios", "fine_gray", "subgroups", "cox_models", "period_ratios")
MOST_DRAWN = 8  # groups that get curves in one figure, or a part of their own


def joined_tables(parts: Sequence[ReportTables], by: str | None) -> dict[str, pd.DataFrame]:
    """As a run's files have them: where groups are fitted apart, a first column names each row's."""
    names = dict.fromkeys(name for part in parts for name in part.answers)
    found = {name: {part.group: part.table(name) for part in parts if name in part.answers} for name in names}
    return {name: each[""] if by is None else with_groups(each, by) for name, each in found.items()}


@dataclass(frozen=True)
class Results:
    """It is given the data's own names and unit, and answers in those of the ``wording``."""

    tables: dict[str, pd.DataFrame]
    summary: dict[str, Any]
    wording: Wording
    group: str | None = None  # the one that it is about, of those fitted apart

    @cached_property
    def about(self) -> dict[str, Any]:
        about, wording = dict(self.summary["about"]), self.wording
        about |= about["groups"].get(self.group, {})
        for key in ("compared", "by", "rho_by", "cluster", "sampling_weight"):
            about[key] = wording.column(about[key])
        for key in ("selection_only", "auxiliary", "strata", "smooth", "censoring_by"):
            about[key] = list(map(wording.column, about.get(key, ())))
        about["landmarks"] = [time / wording.unit for time in about["landmarks"]]
        for key in ("main_time", "alive_at"):
            about[key] = None if about[key] is None else about[key] / wording.unit
        return about | {"time_label": wording.time_label}

    @cached_property
    def facts(self) -> dict[str, Any]:
        facts = self.summary if self.group is None else self.summary["groups"][self.group]
        return self.wording.facts(facts | {"estimator": self.summary["estimator"]}, self.summary["about"]["rho_by"])

    @property
    def is_overview(self) -> bool:
        """Whether it is about all the groups that were fitted apart."""
        return self.about["by"] is not None and self.group is None

    @property
    def has_causes(self) -> bool:
        return "causes" in self.facts

    @property
    def causes(self) -> list[str]:
        return list(self.facts["causes"]) if self.has_causes else [self.wording.cause("event")]

    @property
    def covariates(self) -> list[str]:
        """Without the indicators of gaps."""
        return [name for name in self.facts["covariates"] if not name.endswith(f" {MISSING}")]

    @property
    def compared(self) -> str | None:
        return self.about["by" if self.is_overview else "compared"]

    @property
    def prefix(self) -> str:
        """Of the statistics that the findings are about. With nothing to adjust for, those are each group's own."""
        table = self.table("standardized")
        has_own = table is not None and table["statistic"].str.startswith("unadjusted_").any()
        return "unadjusted_" if has_own and len(self.covariates) == 1 else ""

    def of_groups(self) -> list["Results"]:
        groups = self.summary.get("groups", ()) if self.is_overview else ()
        return [Results(self.tables, self.summary, self.wording, name) for name in groups if len(groups) <= MOST_DRAWN]

    @property
    def group_names(self) -> list[str]:
        return [self.wording.level(self.summary["about"]["by"], name) for name in self.summary["groups"]]

    @property
    def group_label(self) -> str:
        return f"{self.about['by']} {self.wording.level(self.summary['about']['by'], self.group)}"

    @cached_property
    def _worded(self) -> dict[str, pd.DataFrame]:
        about, found = self.summary["about"], {}
        for name, table in self.tables.items():
            if about["by"] is not None:
                groups, table = table.iloc[:, 0].astype(str), table.iloc[:, 1:]
                table = _as_compared(name, table, groups) if self.is_overview else table[groups == self.group]
            if table is not None and len(table):
                found[name] = table
        if self.wording.min_count and "group_curves" in found:
            found["group_curves"] = _with_held_rows(found["group_curves"])
        compared = about["by" if self.is_overview else "compared"]
        return {name: self.wording.table(table, compared) for name, table in _with_two_values(found).items()}

    def table(self, name: str) -> pd.DataFrame | None:
        return self._worded.get(name)

    def answer(self, name: str) -> Answer | None:
        if (table := self.table(name)) is None:
            return None
        if "answers" in self.about:
            from_start = self.about["answers"].get(name, self.about)["alive_at"] is None
        else:  # a run of an earlier version
            from_start = name.startswith((*_RATIOS, "group_tests"))
        alive_at = None if from_start else self.about["alive_at"]
        after_loss = self.about.get("answers", {}).get(name, {}).get("after_loss", False)
        return Answer(table, About(self.group or "", alive_at, self.about["time_label"], self.facts["rho"], after_loss))

    def rows(self, name: str, **keys: Any) -> pd.DataFrame:
        """Those of a table that have these values. Empty if there is no such table."""
        return pd.DataFrame() if (answer := self.answer(name)) is None else answer.rows(**keys)

    def read(self, name: str, **keys: Any) -> Reading:
        """A curve has no row after follow-up ends; or with a minimum count, after its last step."""
        return Reading.of(self.rows(name, **keys), Status.WITHHELD.value if self.wording.min_count else PAST_FOLLOW_UP)

    def whom(self, name: str) -> str:
        return "" if (answer := self.answer(name)) is None else answer.whom

    @property
    def values(self) -> list[Any]:
        """Those of the compared covariate, the reference first."""
        return [] if (table := self.table("standardized")) is None else list(table["value"].unique())

    def in_order(self, covariate: Any, values: Sequence[Any]) -> list[Any]:
        """As the covariate has its levels, wherever the reference is among them."""
        levels = list(self.rows("baseline", split="cohort", statistic="level", covariate=covariate).get("value", ()))
        if set(values) <= set(levels):
            return sorted(values, key=levels.index)
        are_numbers = all(cells.as_number(value) is not None for value in values)
        return sorted(values, key=float) if are_numbers else list(values)


def _with_two_values(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The ratio per unit of a number that is 0 or 1 is that of one level to the other, and is shown so."""
    found = dict(tables)
    if "baseline" not in tables:
        return found
    levels = tables["baseline"].query(f"split == 'cohort' and statistic == 'level' and value != '{MISSING}'")
    for covariate, values in levels.groupby("covariate")["value"]:
        if len(values) != 2 or None in (numbers := list(map(cells.as_number, values))):
            continue
        for name, table in tables.items():
            if (
                own := next((tables[each] for each in _RATIOS if name.startswith(each) and each in tables), None)
            ) is None:
                continue
            if np.isclose(own.loc[own["covariate"] == covariate, "per"], np.ptp(np.array(numbers, float))).any():
                sides = dict(zip(("reference", "value"), values, strict=True))
                rows = table["covariate"] == covariate
                new = {key: found[name][key].astype(object).mask(rows, sides[key]) for key in sides if key in table}
                found[name] = found[name].assign(**new)
    return found


def _with_held_rows(curves: pd.DataFrame) -> pd.DataFrame:
    """An earlier version did not mark the rows of a coarsened curve that only repeat its last step."""
    before = curves.groupby(["cause", "kind", "value"], dropna=False)["estimate"].shift()
    return curves if WITHHELD in curves else curves.assign(**{WITHHELD: curves["estimate"] == before})


def _as_compared(name: str, table: pd.DataFrame, groups: pd.Series) -> pd.DataFrame | None:
    """For an overview, each group that was fitted apart stands as one that is compared."""
    if name in ("group_curves", "group_medians"):
        return table.assign(kind="unadjusted", value=groups)[table["kind"] == "cohort"]
    return table.assign(split="group", group=groups)[table["split"] == "cohort"] if name == "baseline" else None
