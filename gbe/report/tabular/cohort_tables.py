"""The tables that describe a cohort, and account for its rows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gbe.messages import FEWEST_ALIKE
from gbe.report.formats import (
    Cell,
    alike,
    capitalised,
    count,
    count_and_share,
    fixed,
    interval_cell,
    level_label,
    with_unit,
)
from gbe.report.results import MOST_DRAWN, Results
from gbe.report.tabular.paper_tables import INDENT, PaperTable, Row

_OUTCOME = "Outcome"
_QUARTILES = ["median", "first_quartile", "third_quartile"]


def cohort_tables(results: Results) -> Iterator[PaperTable]:
    """The cohort by group, and the recorded cases beside the unknown ones."""
    if (table := results.table("baseline")) is None:
        return
    notes = _how_counted(results)
    groups = dict(list(table[table["split"] == "group"].groupby("group", sort=False)))
    shown = results.in_order(results.compared, list(groups)) if len(groups) <= MOST_DRAWN else []
    columns = [("All", table[table["split"] == "cohort"]), *((level_label(name), groups[name]) for name in shown)]
    if columns := [(name, rows) for name, rows in columns if len(rows)]:
        follow_up = "Follow-up is by the reverse Kaplan–Meier method."
        caption = "The cohort" + f", by {results.compared}" * bool(shown)
        yield _with_balance(_described(results, caption, columns, [*notes, follow_up]), results)
    if cases := list(table[table["split"] == "recording"].groupby("group", sort=False)):
        what = "cause" if results.has_causes else "status"
        if results.facts["n_certain"]:
            notes.append(f"Subjects whose {what} could not be unknown, such as survivors, are left out.")
        columns = [(f"{what.capitalize()} {name}", rows) for name, rows in cases]
        yield _described(results, f"Cases with a recorded and with an unknown {what}", columns, notes)


def joined_endpoints(endpoints: Mapping[str, Results]) -> PaperTable | None:
    """One table of the cohort, with each endpoint's outcomes. None if there is but one, or their subjects differ."""
    tables = [table for each in endpoints.values() for table in islice(cohort_tables(each), 1)]
    if len(endpoints) < 2 or len(tables) < len(endpoints) or not all((_OUTCOME, []) in each.rows for each in tables):
        return None
    ends = [max(k for k, row in enumerate(each.rows) if row == (_OUTCOME, [])) for each in tables]
    shared = [(each.head, each.rows[:end]) for each, end in zip(tables, ends, strict=True)]
    if any(each != shared[0] for each in shared):
        return None
    rows = list(shared[0][1])
    for name, table, end in zip(endpoints, tables, ends, strict=True):
        rows.append((f"{_OUTCOME}: {name}", []))
        rows += [(INDENT + label.removeprefix(INDENT), cells) for label, cells in table.rows[end + 1 :]]
    return replace(tables[0], rows=rows)


def _with_balance(table: PaperTable, results: Results) -> PaperTable:
    if (balance := results.table("balance")) is None:
        return table
    shown = balance["difference"].map(
        lambda value: fixed(value, 2) if np.isfinite(value) else "no overlap" if value > 0 else "–"
    )
    found, blank = dict(zip(balance["covariate"], shown, strict=True)), [("", "")] * len(table.head)
    rows = [
        (name, [*(own or blank), (found.pop(name, ""), "")] if own or name in found else []) for name, own in table.rows
    ]
    note = "SMD is the absolute standardised difference" + ", the largest between any two groups" * (
        len(results.values) > 2
    )
    return replace(table, head=[*table.head, "SMD"], rows=rows, footnotes=[*table.footnotes, f"{note}."])


def lost_beside_others(results: Results) -> Iterator[PaperTable]:
    names = {"lost": "Lost", "others": "Not lost"}
    if len(rows := results.rows("baseline", split="loss")):
        columns = [(names[str(name)], own) for name, own in rows.groupby("group", sort=False)]
        yield _described(results, "Those lost to follow-up, and the others", columns, _how_counted(results))


def _how_counted(results: Results) -> list[str]:
    about, notes = results.about, ["Figures are counts (%), or medians (quartiles)."]
    if about["sampling_weight"]:
        notes.append("Subjects are counted, and not weighted.")
    if about["imputations"] > 1:
        notes.append(f"They are means over {about['imputations']} completed data sets.")
    if minimum := results.wording.min_count:
        notes.append(f"Counts are rounded down to multiples of {minimum}, and percentages are of those.")
    return notes


def _described(results: Results, caption: str, columns: list[tuple[str, pd.DataFrame]], notes: list[str]) -> PaperTable:
    unit, what, keys = (
        results.about["time_label"],
        "cause" if results.has_causes else "status",
        ["statistic", "covariate", "value"],
    )
    plain = (own[[*keys, "n", *_QUARTILES]].astype(dict.fromkeys(keys, object)) for _, own in columns)
    found = [{row[:3]: row for row in own.fillna(dict.fromkeys(keys, "")).itertuples(index=False)} for own in plain]
    totals = [own["n"].iloc[0] for _, own in columns]
    labels = {"subjects": "Subjects", "unknown": f"{INDENT}Unknown {what}"}
    labels |= {"follow_up": with_unit("Follow-up", unit), "time": with_unit("Time", unit)}
    if ("lost", "", "") in found[0]:
        labels |= {"lost": f"{INDENT}Lost to follow-up", "time": with_unit("Time of loss", unit)}
    rows: list[Row] = []
    heading = None
    for key in dict.fromkeys(key for each in found for key in each):
        statistic, covariate, value = key
        is_compared = statistic == "level" and covariate == results.compared and caption.endswith(f"by {covariate}")
        if is_compared or (statistic == "unknown" and not results.facts["n_unknown"]):
            continue
        above = {"level": covariate, "cause": _OUTCOME}.get(statistic)
        rows += [(above, [])] if above not in (None, heading) else []
        heading = covariate or above or heading
        value = "Event" if (statistic, value) == ("cause", "event") else value
        label = labels.get(statistic) or (covariate if statistic == "number" else INDENT + level_label(value))
        rows.append((label, _descriptions(statistic, [own.get(key) for own in found], totals)))
    return PaperTable(caption, "", [name for name, _ in columns], rows, notes)


def _descriptions(statistic: str, rows: list[Any], totals: list[Any]) -> list[Cell]:
    """Of one line, in each column. Its numbers share their decimals."""
    shown = alike([value for row in rows if row for value in row[-3:]], commas=statistic != "number")

    def cell(row: Any, total: Any) -> Cell:
        if row is None:
            return "–", ""
        if statistic not in ("number", "follow_up", "time"):
            return (count(row.n) if statistic == "subjects" else count_and_share(row.n, total)), ""
        if np.isnan(row.median):
            are_enough = not str(row.n).startswith("<") and float(row.n) >= FEWEST_ALIKE
            return "not reached" if statistic == "follow_up" and are_enough else "–", ""
        return interval_cell(row.median, row.first_quartile, row.third_quartile, shown)

    return list(map(cell, rows, totals))


def flow_table(results: Results) -> PaperTable:
    facts, account, wording = results.summary, results.summary.get("rows") or {}, results.wording
    lines: list[tuple[str, Any]] = [("Read", account["read"])] if account else []
    lines += [(f"{INDENT}Left out: {why}", n) for why, n in account.get("left_out", {}).items()]
    outcomes = [(wording.cause(name), n) for name, n in facts.get("causes", {"event": facts["n_events"]}).items()]
    outcomes += [(f"unknown {'cause' if results.has_causes else 'status'}", facts["n_unknown"])]
    lines += [("In the cohort", facts["n"]), *((INDENT + name, n) for name, n in outcomes)]
    lines += [(f"{INDENT}censored", facts["n_censored"])]
    lines += [(f"{INDENT * 2}of whom lost to follow-up", facts["n_lost"])] if "n_lost" in facts else []
    for how, n in account.get("changed", {}).items():
        column = how.removesuffix(" recoded")
        lines.append((capitalised(how) if column == how else f"Given a new value of {wording.column(column)}", n))
    notes = []
    if gaps := [f"{wording.column(name)} {count(n)}" for name, n in account.get("missing", {}).items() if n]:
        notes.append(f"Blank cells, before any row was dropped for one: {', '.join(gaps)}.")
    if "subjects" in facts:
        notes.append(f"The cohort's rows stand for {count(facts['subjects']['n'])} subjects.")
    rows: list[Row] = [(name, [(count(n), "")]) for name, n in lines]
    return PaperTable("Every row of the file" if account else "The cohort's rows", "Rows", ["Count"], rows, notes)
