"""How a study is worded: its title, its labels, and the unit in which it shows time."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from gbe.data.validation import cells, labels
from gbe.data.validation.causes import ANY_CAUSE
from gbe.data.validation.gaps import MISSING
from gbe.data.validation.times import days_in, is_unit
from gbe.errors import InputError
from gbe.inference.tables import profile_labels
from gbe.report.answers import ReportTables
from gbe.report.axes import check_axes
from gbe.support import checks
from gbe.support.warning import warn

_DURATIONS = r"quantile|restricted_mean|follow_up|time|(unadjusted_)?time_lost.*"  # statistics in a unit of time
_YAML_WORDS = {"yes": "true", "on": "true", "no": "false", "off": "false"}
_VALUES = (
    "estimate",
    "lower",
    "upper",
    "std_error",
    "smallest",
    "largest",
    "first_quartile",
    "median",
    "third_quartile",
)


@dataclass(frozen=True, kw_only=True)
class Wording:
    """The keys of a study's ``display``, and what the data call their time."""

    title: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)  # of columns
    levels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)  # by column
    causes: Mapping[str, str] = field(default_factory=dict)  # a lone event is the cause "event"
    time_unit: str | None = None
    min_count: int | None = None
    xlim: Sequence[float] | None = None  # of the curves' figures, in the unit that is shown
    xticks: Sequence[float] | None = None
    ylim: Sequence[float] | None = None  # percentages
    yticks: Sequence[float] | None = None
    censoring_marks: bool = False
    ratio_on_figure: bool = False
    survival: bool = False  # in place of risk, in the table that compares groups
    data_unit: str = "time"  # or else the name of the column of times

    @classmethod
    def of(cls, display: Mapping[str, Any] | None, data_unit: str) -> "Wording":
        given = {key: value for key, value in (display or {}).items() if value is not None}
        for key in given:
            checks.one_of(key, "Each key of display", [each.name for each in fields(cls)][:-1])
        for key in ("labels", "causes"):
            _check_labels(given.get(key, {}), key)
        if not isinstance(given.get("levels", {}), Mapping):
            raise InputError("display.levels gives labels by column, as in {arm: {A: Placebo, B: Drug}}.")
        for name, own in given.get("levels", {}).items():
            _check_labels(own, f"levels.{name}")
        check_axes(given)
        for key in ("censoring_marks", "ratio_on_figure", "survival"):
            checks.one_of(given.get(key, False), f"display.{key}", (True, False))
        if given.get("censoring_marks") and "min_count" in given:
            raise InputError("display.censoring_marks would show single subjects, which display.min_count forbids.")
        if "min_count" in given:
            checks.whole(given["min_count"], "display.min_count", 2)
        if "time_unit" in given and not is_unit(data_unit):
            raise InputError("display.time_unit needs the unit that the times are in. Set data.unit, as in days.")
        wording = cls(**given, data_unit=data_unit)
        assert wording.unit > 0  # which refuses a word that is no unit
        return wording

    def check_against(self, columns: Mapping[str, list[str]], causes: list[str]) -> None:
        """Refuse labels that make two things read alike, and warn of unused ones. ``columns`` has each one's levels."""
        _refuse_alike(list(columns), self.labels, "labels")
        _refuse_alike(causes, self.causes, "causes")
        if self.survival and causes != ["event"]:
            raise InputError(
                "display.survival needs a single event: one cause's risk is not 1 minus survival. Drop it."
            )
        unused = _unused([*self.labels, *self.levels], [*columns, self.data_unit]) + _unused(self.causes, causes)
        for name, levels in columns.items():
            own = self._levels_of(name)
            _refuse_alike(levels, own, f"levels.{name}")
            unused += [f"{name} = {level}" for level in _unused(own, levels)] if levels else []
        if unused:
            warn(
                f"display has labels for {cells.listing(unused)}, which the results do not have. Check their spelling."
            )

    def _levels_of(self, column: Any) -> Mapping[Any, str]:
        return next((each for name, each in self.levels.items() if cells.folded(name) == cells.folded(column)), {})

    @property
    def unit(self) -> float:
        """The one that is shown, in the data's."""
        return 1.0 if self.time_unit is None else days_in(self.time_unit, "") / days_in(self.data_unit, "")

    @property
    def own_times(self) -> tuple[float, ...]:
        """Those that the axes name, in the data's unit."""
        return tuple(self.unit * time for time in (*(self.xlim or ()), *(self.xticks or ())))

    @property
    def time_label(self) -> str:
        unit = self.time_unit or self.data_unit
        return unit.lower().removesuffix("s") + "s" if is_unit(unit) else self.column(unit)

    def column(self, name: Any) -> Any:
        if not isinstance(name, str):
            return name
        own = name.removesuffix(f" {MISSING}")
        return _found(self.labels, own) + name[len(own) :]

    def level(self, column: Any, value: Any) -> Any:
        if pd.isna(value) or value == "":
            return None
        spelt = re.sub(r"^(-?\d+)\.0$", r"\1", labels.spelling(value))
        return _found(self._levels_of(column), spelt)

    def cause(self, name: Any) -> str:
        return "any cause" if name == ANY_CAUSE else _found(self.causes, str(name))

    def table(self, table: pd.DataFrame, compared: str | None) -> pd.DataFrame:
        """In these words and this unit."""
        new = table.copy()
        owners = {"value": "covariate", "reference": "covariate", "subgroup": "by", "level": "variable", "group": None}
        for name in table.columns.intersection(list(owners)):
            of = table[owners[name]] if owners[name] in table else [compared] * len(table)
            found = {pair: self.level(*pair) for pair in set(zip(of, table[name], strict=True))}
            new[name] = pd.Series([found.get(pair) for pair in zip(of, table[name], strict=True)], table.index, object)
        for name in table.columns.intersection(["covariate", "by", "variable"]):
            new[name] = table[name].map({each: self.column(each) for each in table[name].dropna().unique()})
        if "cause" in table:
            new["cause"] = table["cause"].map({each: self.cause(each) for each in table["cause"].unique()})
        statistic = table["statistic"] if "statistic" in table else pd.Series("", table.index)
        if "split" in table:
            new["value"] = new["value"].mask(statistic == "cause", table["value"].map(self.cause))
            new["group"] = new["group"].mask(table["split"].isin(["recording", "loss"]), table["group"])
        if "panel" in table:  # of the shares that are unknown
            new["position"] = table["position"].mask(table["panel"] == 0, table["position"] / self.unit)
            new["variable"] = new["variable"].mask(table["panel"] == 0, self.time_label)
        for name in table.columns.intersection(["time", "at", "period_start", "period_end"]):
            new[name] = (table[name] / self.unit).mask(statistic == "quantile", table[name])
        if "person_time" in table:
            new["person_time"] = table["person_time"] / self.unit
            new[list(_VALUES[:3])] = table[list(_VALUES[:3])] * self.unit
        durations = statistic.str.fullmatch(_DURATIONS)
        for name in table.columns.intersection(_VALUES) if durations.any() else ():
            new[name] = table[name].mask(durations, table[name] / self.unit)
        return new

    def facts(self, facts: Mapping[str, Any], rho_by: str | None) -> dict[str, Any]:
        """Of a summary, or of one group. Where a row stands for several subjects, it counts those."""
        facts = {**facts, **facts.get("subjects", {})}
        new = dict(facts, covariates=list(map(self.column, facts["covariates"])))
        if "causes" in facts:
            new["causes"] = {self.cause(name): count for name, count in facts["causes"].items()}
        if "rho_follows" in facts:
            new["rho_follows"] = list(map(self.column, facts["rho_follows"]))
        if facts.get("rho_by_level"):
            new["rho_by_level"] = {self.level(rho_by, level): rho for level, rho in facts["rho_by_level"].items()}
        return new

    def part(self, part: ReportTables, about: Mapping[str, Any]) -> ReportTables:
        new = part.with_tables(lambda table: self.table(table, about["compared"]))
        new.main_time = part.main_time / self.unit
        new.checks = {name: table if table is None else self.table(table, None) for name, table in part.checks.items()}
        columns = {self.column(name): [self.level(name, v) for v in values] for name, values in part.profiles.items()}
        new.profiles = pd.DataFrame(columns, index=part.profiles.index)
        new.labels, new.landmarks = profile_labels(new.profiles), [time / self.unit for time in part.landmarks]
        new.facts, new.group = self.facts(part.facts, about["rho_by"]), self.level(about["by"], part.group) or ""
        return new


def _found(given: Mapping[Any, Any], name: str) -> str:
    fitting = _keys_for(name, list(given))
    return str(list(given.values())[fitting[0]]) if fitting else name


def _keys_for(name: Any, keys: list[Any]) -> list[int]:
    """YAML reads an unquoted yes or no as true or false."""
    meant = _YAML_WORDS.get(cells.folded(name))
    return labels.matches([name], keys)[0] or [k for k, key in enumerate(keys) if cells.folded(key) == meant]


def _unused(keys: Iterable[Any], names: list[str]) -> list[Any]:
    return [key for key in keys if not any(_keys_for(name, [key]) for name in names)]


def _refuse_alike(names: list[str], given: Mapping[Any, Any], key: str) -> None:
    shown = [_found(given, str(name)) for name in names] if given else []
    if alike := [name for name, label in zip(names, shown, strict=False) if shown.count(label) > 1]:
        raise InputError(
            f"With display.{key}, {cells.listing(map(repr, alike), 6)} would read alike. Give each a label of its own. "
            "To merge levels, use data.recode; to merge causes, data.causes."
        )


def _check_labels(given: Any, key: str) -> None:
    if not isinstance(given, Mapping) or any(pd.api.types.is_list_like(label) for label in given.values()):
        raise InputError(f"display.{key} gives each name its label, as in {{age: Age at diagnosis}}.")
    if any(label is None or isinstance(label, bool) for label in given.values()):
        raise InputError(f"A label in display.{key} is blank, true or false. Put quotes around yes and no.")
    if len(set(map(str, given.values()))) < len(given):
        raise InputError(f"Two names share a label in display.{key}. To merge levels, use data.recode.")
