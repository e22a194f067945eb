"""A manuscript's main table, with its caption and footnotes. The page shows the same one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gbe.beran.few_events import FEW_EVENTS_NOTE
from gbe.data.validation.times import is_unit
from gbe.inference.group_curves import OWN, WHOLE
from gbe.report.answers import UNDER_LOSS, WITHHELD, Reading
from gbe.report.formats import (
    TEST_NAMES,
    Cell,
    count,
    fixed,
    in_sentence,
    interval_cell,
    joined,
    level_label,
    moment,
    number_cell,
    p_value,
    percent,
    points,
    ratio_cell,
    survival_label,
)
from gbe.report.results import MOST_DRAWN, Results

INDENT = "\u2003"
Row = tuple[str, list[Cell]]  # one with no cells is a heading


@dataclass(frozen=True)
class PaperTable:
    caption: str
    corner: str
    head: list[str]
    rows: list[Row]
    footnotes: list[str] = field(default_factory=list)


def estimate_cell(found: Reading, shown: Callable[[float], str] | None) -> Cell:
    """A ratio is ``shown`` by its own rule."""
    if not found.is_known:
        return found.why_not, ""
    numbers = found.row["estimate"], found.row["lower"], found.row["upper"]
    value, limits = ratio_cell(*numbers) if shown is None else interval_cell(*numbers, shown)
    return value, "; ".join(filter(None, [limits, found.note]))


def curve_cell(results: Results, found: Reading) -> Cell:
    """Of a row of the curves, which hold risks: as survival, if there is one event."""
    if results.has_causes or not found.is_known:
        return estimate_cell(found, percent)
    return interval_cell(1 - found.row["estimate"], 1 - found.row["upper"], 1 - found.row["lower"], percent)


def test_cells(row: Any) -> list[Cell]:
    """A test's χ², degrees of freedom and p-value; or why there are none."""
    note = row.note if isinstance(row.note, str) else ""
    if pd.isna(row.p_value):
        return [(note or "not estimable", ""), ("", ""), ("", "")]
    return [(fixed(row.chi_square, 2), ""), (f"{row.df:.0f}", ""), (p_value(row.p_value), note)]


def level_note(results: Results) -> str:
    return f"Intervals are {100 * results.about['level']:g}%."


def risk_table(results: Results, every_time: bool = False) -> PaperTable | None:
    """The main table."""
    if results.table("standardized") is not None:
        return _compared_risks(results, every_time)
    if results.table("group_curves") is None:
        return None
    about, kind = results.about, OWN if results.is_overview else WHOLE
    times = [about["main_time"]] if results.is_overview else about["landmarks"] or [about["main_time"]]
    rows: list[Row] = []
    for cause in results.causes:
        rows += [(cause, [])] if results.is_overview and results.has_causes else []
        for group in results.group_names if results.is_overview else [None]:
            keys = {"kind": kind, "cause": cause} | ({} if group is None else {"value": group})
            cells = [curve_cell(results, results.read("group_curves", time=time, **keys)) for time in times]
            label = group or (cause if results.has_causes else "All subjects")
            rows.append((label, [_events(results, times[-1], **keys), *cells]))
    moments = [moment(time, about["time_label"]) for time in times]
    head = ["Events/n", *(f"{'Risk by' if results.has_causes else 'Survival at'} {each}" for each in moments)]
    caption = "The risk of each cause" if results.has_causes else survival_label(results.causes[0])
    caption += f", by {about['by']}" * results.is_overview + results.whom("group_curves")
    notes = [level_note(results), f"Events are those recorded by {moments[-1]}.", *_medians(results, kind)]
    return PaperTable(caption, results.compared or "", head, rows, notes)


def _events(results: Results, time: float, **curve: Any) -> Cell:
    """Those recorded by that time, over all who were ever at risk."""
    if not len(rows := results.rows("group_curves", **curve)):
        return "–", ""
    row = rows[rows["time"] <= time * (1 + 1e-9)].iloc[-1]
    is_hidden = WITHHELD in rows and not results.read("group_curves", time=time, **curve).is_known
    total = row["n"] if "n" in rows else rows["n_at_risk"].iloc[0]
    if "n" not in rows and results.about["alive_at"] is None:  # of an earlier version; some may have entered late
        own = {"split": "group", "group": curve["value"]} if "value" in curve else {"split": "cohort"}
        total = results.rows("baseline", **own)["n"].iloc[0]
    return f"{'–' if is_hidden else count(row['events'])}/{count(total)}", ""


def _medians(results: Results, kind: str) -> list[str]:
    rows = results.rows("group_medians", kind=kind)
    if results.has_causes or not 0 < len(rows) <= MOST_DRAWN:
        return []
    each = []
    for value in results.in_order(results.compared, list(rows["value"])) if kind == OWN else [None]:
        found = Reading.of(rows if value is None else rows[rows["value"] == value], "")
        median, limits = number_cell(*found.row[["estimate", "lower", "upper"]])
        median = found.why_not if found.row.get(WITHHELD) else median
        each.append(f"{value} " * (value is not None) + median + f" ({limits})" * bool(limits))
    unit = f", in {results.about['time_label']}" * is_unit(results.about["time_label"])
    under = UNDER_LOSS * bool(results.about.get("after_loss"))
    return [f"Median time by the Kaplan–Meier method{unit}{under}: {'; '.join(each)}."]


def complement(table: pd.DataFrame, whole: Any) -> pd.DataFrame:
    """Survival from risks, or restricted means from times lost. A difference changes its sign, and a ratio stays."""
    is_ratio, is_difference = (table["statistic"].str.endswith(kind) for kind in ("ratio", "difference"))
    turned = table[["estimate", "upper", "lower"]].rsub(whole * ~is_difference, axis=0)
    turned.columns = pd.Index(["estimate", "lower", "upper"])
    return table.assign(**{name: turned[name].mask(is_ratio, table[name]) for name in turned})


def _compared_risks(results: Results, every_time: bool) -> PaperTable:
    table, about, prefix = results.rows("standardized"), results.about, results.prefix
    present, others = set(table["statistic"]), [name for name in results.covariates if name != results.compared]
    columns: dict[str, tuple[str, Any]] = {"unadjusted_risk": ("Risk" if prefix else "Unadjusted risk", percent)}
    columns |= {} if prefix else {"risk": ("Adjusted risk" if others else "Risk", percent)}
    columns |= {f"{prefix}difference": ("Difference, points", points), f"{prefix}ratio": ("Ratio", None)}
    columns = {name: column for name, column in columns.items() if name in present}
    measure = "Risk"
    if results.wording.survival and not results.has_causes:
        measure, table = "Survival", complement(table, 1.0)
        words = {"Risk": measure, "Unadjusted risk": "Unadjusted survival", "Adjusted risk": "Adjusted survival"}
        words["Ratio"] = "Ratio of risks"
        columns = {name: (words.get(label, label), shown) for name, (label, shown) in columns.items()}
    rows: list[Row] = []
    table = table if every_time else table.loc[results.rows("standardized", at=about["main_time"]).index]
    for (cause, time), own in table.groupby(["cause", "at"], sort=False):
        risk = "Risk" if cause == "event" else f"Risk of {in_sentence(str(cause))}"
        heading = f"{risk} by" if measure == "Risk" else f"{survival_label(str(cause))} at"
        rows.append((f"{heading} {moment(time, about['time_label'])}", []))
        for value in results.in_order(results.compared, results.values):
            of_value = own[own["value"] == value]
            found = {name: Reading.of(of_value[of_value["statistic"] == name], "Reference") for name in columns}
            cells = [estimate_cell(found[name], shown) for name, (_, shown) in columns.items()]
            gap = found[f"{prefix}difference"]
            p = p_value(gap.row["p_value"]) if gap.is_known else ""
            events = _events(results, time, kind=OWN, cause=cause, value=value)
            rows.append((INDENT + level_label(value), [events, *cells, (p, "")]))
    notes = [level_note(results), "Events are those recorded by that time. The p-value is that of the difference."]
    if others:
        what = "risks" if measure == "Risk" else "figures"
        notes.append(f"Adjusted {what}, and their differences and ratios, are standardised over {joined(others)}.")
    if (table.loc[table["statistic"].isin(columns), "note"] == FEW_EVENTS_NOTE).any():
        notes.append("Few events: a group had under ten by then, so its adjusted risk leans on the other subjects.")
    notes += [*_medians(results, OWN), *_tests(results)]
    head = ["Events/n", *(name for name, _ in columns.values()), "p"]
    caption = f"{'Risks' if measure == 'Risk' else measure} by {results.compared}{results.whom('standardized')}"
    return PaperTable(caption, str(results.compared), head, rows, notes)


def _tests(results: Results) -> list[str]:
    if (tests := results.answer("group_tests")) is None:
        return []
    found, strata = [], [name for name in results.about["strata"] if name != results.compared]
    for cause in tests.table["cause"].unique():
        if each := list(map(_test_result, tests.rows(cause=cause).itertuples())):
            found.append(" and ".join(each) + f" for {in_sentence(cause)}" * results.has_causes)
    since = tests.about.alive_at
    span = "over all of follow-up" if since is None else f"from {moment(since, tests.about.unit)} on"
    span += f", of all levels of {results.compared}" * bool(tests.table["df"].max() >= len(results.values))
    span += f", within strata of {joined(strata)}" * bool(strata)
    return [f"Unadjusted tests, {span}: {'; '.join(found)}."]


def _test_result(row: Any) -> str:
    result = f"({row.note})" if pd.isna(row.p_value) else p_value(row.p_value, "p") + f" ({row.note})" * bool(row.note)
    return f"{TEST_NAMES[row.test]} {result}"
