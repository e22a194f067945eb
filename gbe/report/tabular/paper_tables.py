"""A manuscript's tables, with their captions and footnotes. The page shows the same ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.group_curves import OWN, WHOLE
from gbe.report.charts.group_figures import level_label
from gbe.report.charts.paper_figures import TEST_NAMES
from gbe.report.formats import (
    Cell,
    count,
    count_and_share,
    interval_cell,
    joined,
    moment,
    number,
    p_value,
    percent,
    points,
    ratio_cell,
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


def _plain(*texts: str) -> list[Cell]:
    return [(text, "") for text in texts]


def _estimate(rows: pd.DataFrame, shown: Callable[[float], str] | None) -> Cell:
    """Of the one row, if there is one. A ratio is ``shown`` by its own rule."""
    if not len(rows):
        return "–", ""
    row = rows.iloc[0]
    note = row.get("note") if isinstance(row.get("note"), str) else ""
    if np.isnan(row["estimate"]):
        return note or "–", ""
    numbers = row["estimate"], row["lower"], row["upper"]
    value, limits = ratio_cell(*numbers) if shown is None else interval_cell(*numbers, shown)
    return value, "; ".join(filter(None, [limits, note or ""]))


def level_note(results: Results) -> str:
    return f"Intervals are {100 * results.about['level']:g}%."


def cohort_tables(results: Results) -> Iterator[PaperTable]:
    """The cohort by group, and the recorded cases beside the unknown ones."""
    if (table := results.table("baseline")) is None:
        return
    notes = ["Figures are counts (%), or medians (quartiles)."]
    notes += ["Subjects are counted, and not weighted."] * bool(results.about["sampling_weight"])
    notes += [f"They are means over {results.about['imputations']} completed data sets."] * (
        results.about["imputations"] > 1
    )
    groups = list(table[table["split"] == "group"].groupby("group", sort=False))
    columns = [("All", table[table["split"] == "cohort"]), *(groups if len(groups) <= MOST_DRAWN else ())]
    if columns := [(name, rows) for name, rows in columns if len(rows)]:
        by = f", by {results.compared}" * (0 < len(groups) <= MOST_DRAWN)
        follow_up = "Follow-up is by the reverse Kaplan–Meier method."
        yield _described(results, f"The cohort{by}", columns, [*notes, follow_up])
    if cases := list(table[table["split"] == "recording"].groupby("group", sort=False)):
        what = "cause" if results.has_causes else "status"
        columns = [(f"{what.capitalize()} {name}", rows) for name, rows in cases]
        certain = [f"Subjects whose {what} could not be unknown, such as survivors, are left out."]
        yield _described(
            results,
            f"Cases with a recorded and with an unknown {what}",
            columns,
            notes + certain * bool(results.facts["n_certain"]),
        )


def _described(results: Results, caption: str, columns: list[tuple[Any, pd.DataFrame]], notes: list[str]) -> PaperTable:
    unit, what = results.about["time_label"], "cause" if results.has_causes else "status"
    keys = ["statistic", "covariate", "value"]
    found = [
        {
            tuple(row[:3]): row
            for row in own[[*keys, "n", "first_quartile", "median", "third_quartile"]]
            .astype(dict.fromkeys(keys, object))
            .fillna(dict.fromkeys(keys, ""))
            .itertuples(index=False)
        }
        for _, own in columns
    ]
    totals = [own["n"].iloc[0] for _, own in columns]
    labels = {
        "subjects": "Subjects",
        "unknown": f"{INDENT}Unknown {what}",
        "follow_up": f"Follow-up, {unit}",
        "time": f"Time, {unit}",
    }
    rows: list[Row] = []
    heading = None
    for key in dict.fromkeys(key for each in found for key in each):
        statistic, covariate, value = key
        if statistic == "level" and covariate == results.compared and caption.endswith(f"by {covariate}"):
            continue
        above = {"level": covariate, "cause": "Outcome"}.get(statistic)
        rows += [(above, [])] if above not in (None, heading) else []
        heading = covariate or above or heading
        label = labels.get(statistic) or (covariate if statistic == "number" else INDENT + level_label(value))
        rows.append((label, [_description(own.get(key), total) for own, total in zip(found, totals, strict=True)]))
    return PaperTable(caption, "", [str(name) for name, _ in columns], rows, notes)


def _description(row: Any, total: Any) -> Cell:
    if row is None:
        return "–", ""
    if row.statistic in ("number", "follow_up", "time"):
        return (
            ("–", "")
            if np.isnan(row.median)
            else interval_cell(row.median, row.first_quartile, row.third_quartile, number)
        )
    return (count(row.n) if row.statistic == "subjects" else count_and_share(row.n, total)), ""


def risk_table(results: Results, every_time: bool = False) -> PaperTable | None:
    """The main table."""
    if results.table("standardized") is not None:
        return _compared_risks(results, every_time)
    if (table := results.table("group_curves")) is None:
        return None
    about, kind = results.about, OWN if results.is_overview else WHOLE
    times = [about["main_time"]] if results.is_overview else about["landmarks"] or [about["main_time"]]
    shown: Any = percent if results.has_causes else lambda risk: percent(1 - risk)
    table = table if results.has_causes else table.assign(lower=table["upper"], upper=table["lower"])
    rows: list[Row] = []
    for cause, of_cause in table[table["kind"] == kind].groupby("cause", sort=False):
        rows += [(str(cause), [])] * (results.is_overview and results.has_causes)
        for label, own in of_cause.groupby("value", sort=False) if results.is_overview else [(cause, of_cause)]:
            cells = [_estimate(own[np.isclose(own["time"], time)], shown) for time in times]
            counts = _events(results, str(cause), label if results.is_overview else None)
            rows.append((str(label) if results.has_causes or results.is_overview else "All subjects", [counts, *cells]))
    measure = "Risk by" if results.has_causes else "Survival at"
    head = ["Events/n", *(f"{measure} {moment(time, about['time_label'])}" for time in times)]
    caption = (
        "The risk of each cause" if results.has_causes else "Survival"
    ) + f", by {about['by']}" * results.is_overview
    return PaperTable(caption, results.compared or "", head, rows, [level_note(results), *_medians(results, kind)])


def _events(results: Results, cause: str, group: Any) -> Cell:
    rows = results.rows("baseline", **({"split": "cohort"} if group is None else {"split": "group", "group": group}))
    if not len(rows):
        return "–", ""
    events = rows[(rows["statistic"] == "cause") & (rows["value"] == cause)]
    return f"{count(events['n'].iloc[0])}/{count(rows['n'].iloc[0])}", ""


def _medians(results: Results, kind: str) -> list[str]:
    rows = results.rows("group_medians", kind=kind)
    if results.has_causes or not 0 < len(rows) <= MOST_DRAWN:
        return []
    cells = {row.value: interval_cell(row.estimate, row.lower, row.upper, number) for row in rows.itertuples()}
    each = [
        f"{f'{name} ' if name else ''}{value}" + f" ({limits})" * bool(limits)
        for name, (value, limits) in cells.items()
    ]
    return [f"Median time by the Kaplan–Meier method, in {results.about['time_label']}: {'; '.join(each)}."]


def _compared_risks(results: Results, every_time: bool) -> PaperTable:
    table, about, prefix = results.rows("standardized"), results.about, results.prefix
    table = table if every_time else table[table["at"] == about["main_time"]]
    present, others = set(table["statistic"]), [name for name in results.covariates if name != results.compared]
    columns: dict[str, tuple[str, Any]] = {"unadjusted_risk": ("Risk" if prefix else "Unadjusted risk", percent)}
    columns |= {} if prefix else {"risk": ("Adjusted risk" if others else "Risk", percent)}
    columns |= {f"{prefix}difference": ("Difference, points", points), f"{prefix}ratio": ("Ratio", None)}
    columns = {name: column for name, column in columns.items() if name in present}
    rows: list[Row] = []
    for (cause, time), own in table.groupby(["cause", "at"], sort=False):
        rows.append((f"{'Risk' if cause == 'event' else cause} by {moment(time, about['time_label'])}", []))
        for k, (value, of_value) in enumerate(own.groupby("value", sort=False)):
            found = {name: of_value[of_value["statistic"] == name] for name in columns}
            cells = [
                ("Reference", "") if not (k or len(found[name])) else _estimate(found[name], shown)
                for name, (_, shown) in columns.items()
            ]
            p = p_value(found[f"{prefix}difference"]["p_value"].iloc[0]) if k else ""
            rows.append((INDENT + level_label(value), [_events(results, cause, value), *cells, (p, "")]))
    notes = [
        level_note(results) + " Events are those recorded in all of follow-up. The p-value is that of the difference."
    ]
    notes += [f"Adjusted risks, and their differences and ratios, are standardised over {joined(others)}."] * bool(
        others
    )
    notes += [*_medians(results, OWN), *_tests(results)]
    head = ["Events/n", *(name for name, _ in columns.values()), "p"]
    return PaperTable(f"Risks by {results.compared}", str(results.compared), head, rows, notes)


def _tests(results: Results) -> list[str]:
    found, strata = [], [name for name in results.about["strata"] if name != results.compared]
    for cause in results.causes:
        rows = results.rows("group_tests", cause=cause).itertuples()
        if each := list(map(_test_result, rows)):
            found.append(" and ".join(each) + f" for {cause}" * results.has_causes)
    within = f", within strata of {joined(strata)}" if strata else ""
    return [f"Unadjusted tests{within}: {'; '.join(found)}."] * bool(found)


def _test_result(row: Any) -> str:
    result = row.note if pd.isna(row.p_value) else p_value(row.p_value, "p") + f" ({row.note})" * bool(row.note)
    return f"{TEST_NAMES[row.test]} {result}"


def flow_table(results: Results) -> PaperTable:
    facts, account = results.facts, results.summary.get("rows")
    lines: list[tuple[str, Any]] = []
    if account is not None:
        lines += [
            ("Read", account["read"]),
            *((f"{INDENT}Left out: {why}", n) for why, n in account["left_out"].items()),
        ]
    outcomes = facts["causes"] if results.has_causes else {"events": facts["n_events"]}
    outcomes = outcomes | {f"unknown {'cause' if results.has_causes else 'status'}": facts["n_unknown"]}
    lines += [("In the cohort", facts["n"]), *((INDENT + name, n) for name, n in outcomes.items())]
    lines += [(f"{INDENT}censored", facts["n_censored"])]
    lines += [(f"Of all those, {how}", n) for how, n in (account or {}).get("changed", {}).items()]
    gaps: Sequence[str] = [
        f"{results.wording.column(name)} {count(n)}" for name, n in (account or {}).get("missing", {}).items() if n
    ]
    notes = [f"Missing values, before any row was dropped for one: {', '.join(gaps)}."] * bool(gaps)
    return PaperTable(
        "Every row of the file" if account else "The cohort's rows",
        "Rows",
        ["Count"],
        [(name, _plain(count(n))) for name, n in lines],
        notes,
    )
