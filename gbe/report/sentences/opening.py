"""The three sentences that open a page: the risks, what they depend on, and what the unknown cases leave open."""

from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.group_curves import OWN, WHOLE
from gbe.report.formats import count, interval_cell, joined, moment, number, percent, points, share, signed
from gbe.report.results import Results

_MOST_NAMED = 4  # causes or covariates in one sentence


def findings(results: Results) -> list[str]:
    if results.table("group_curves") is None:
        return ["Too few events are recorded for any curve to be shown."] * bool(results.wording.min_count)
    if results.is_overview:
        return list(filter(None, [_across_groups(results), _unknown(results)]))
    return list(
        filter(None, [_risks(results), _compared(results) or _rates(results) or _median(results), _unknown(results)])
    )


def _at_main_time(results: Results, **keys: Any) -> pd.DataFrame:
    rows = results.rows("group_curves", **keys)
    return rows[np.isclose(rows["time"], results.about["main_time"])].dropna(subset="estimate")


def _when(results: Results) -> str:
    about = results.about
    when = f"{'by' if results.has_causes else 'at'} {moment(about['main_time'], about['time_label'])}"
    if about["alive_at"] is None:
        return when[0].upper() + when[1:]
    return f"Among those free of any event at {moment(about['alive_at'], about['time_label'])}, {when}"


def _measure(results: Results) -> tuple[str, Any]:
    """What the first cause's curve is called, and how its risk is shown."""
    if results.has_causes:
        return f"the risk of “{results.causes[0]}”", percent
    name = "survival" if results.causes[0] == "event" else f"the share free of {results.causes[0]}"
    return name, lambda risk: percent(1 - risk)


def _risks(results: Results) -> str:
    rows, (name, shown) = _at_main_time(results, kind=WHOLE), _measure(results)
    if not len(rows) or rows["cause"].iloc[0] != results.causes[0]:
        return ""
    first, *others = rows.itertuples()
    lower, upper = [first.lower, first.upper][:: 1 if results.has_causes else -1]
    text = f"{_when(results)}, {name} was {shown(first.estimate)} "
    text += f"({100 * results.about['level']:g}% interval {shown(lower)} to {shown(upper)})"
    rest = [f"that of “{row.cause}” {percent(row.estimate)}" for row in others]
    if len(others) >= _MOST_NAMED:
        rest = [f"that of all other causes {percent(sum(row.estimate for row in others))}"]
    if others and len(rows) == len(results.causes):
        text += f", {', '.join(rest)}, and {percent(1 - rows['estimate'].sum())} were free of any event"
    return f"{text}."


def _across_groups(results: Results) -> str:
    rows, (name, shown) = _at_main_time(results, kind=OWN, cause=results.causes[0]), _measure(results)
    if not len(rows):
        return ""
    low, high = (rows.sort_values("estimate", ascending=results.has_causes).iloc[k] for k in (0, -1))
    return (
        f"{_when(results)}, {name} ranged from {shown(low['estimate'])} ({results.compared} {low['value']}) to "
        f"{shown(high['estimate'])} ({high['value']}), over the {len(rows)} groups that were followed so long."
    )


def _largest_difference(results: Results) -> Any:
    keys = {"cause": results.causes[0], "at": results.about["main_time"], "statistic": f"{results.prefix}difference"}
    if not len(rows := results.rows("standardized", **keys)) or not len(rows := rows.dropna(subset="estimate")):
        return None
    return rows.loc[rows["estimate"].abs().idxmax()]


def _compared(results: Results) -> str:
    if (gap := _largest_difference(results)) is None:
        return ""
    cause, others = results.causes[0], [name for name in results.covariates if name != results.compared]
    risks = results.rows("standardized", cause=cause, at=gap["at"], statistic=f"{results.prefix}risk")
    risks = risks.set_index("value")["estimate"]
    named = joined(others) if len(others) <= _MOST_NAMED else f"{len(others)} covariates"
    which = "a difference" if len(risks) == 2 else f"the largest of {len(risks) - 1} differences,"
    chance = ", which may be chance" * bool(gap["lower"] <= 0 <= gap["upper"])
    return (
        f"{f'Adjusted for {named}' if others else 'With nothing to adjust for'}, the risk of "
        f"{'the event' if cause == 'event' else f'“{cause}”'} was {percent(risks.iloc[0])} with {results.compared} = "
        f"{risks.index[0]} and {percent(risks.loc[gap['value']])} with {gap['value']}: {which} of "
        f"{points(gap['estimate'])} points ({points(gap['lower'])} to {points(gap['upper'])}){chance}."
    )


def _rates(results: Results) -> str:
    if not len(rows := results.rows("hazard_ratios", cause=results.causes[0])):
        return ""
    what = "the event" if results.causes[0] == "event" else f"“{results.causes[0]}”"
    linked = rows.loc[(rows["lower"] > 1) | (rows["upper"] < 1), "covariate"]
    if not (clear := [name for name in linked.unique() if name in results.covariates]):
        return f"No covariate had a clear link with the rate of {what}."
    named = joined(clear) if len(clear) <= _MOST_NAMED else f"{len(clear)} covariates"
    return f"The rate of {what} varied with {named}, as the hazard ratios show."


def _time_cell(rows: pd.DataFrame) -> tuple[str, str]:
    row = rows.iloc[0]
    return interval_cell(row["estimate"], row["lower"], row["upper"], number)


def _median(results: Results) -> str:
    unit = results.about["time_label"]
    if results.has_causes:
        if not len(rows := results.rows("overall_summaries", cause=results.causes[0], statistic="time_lost")):
            return ""
        value, limits = _time_cell(rows)
        until = moment(rows["at"].iloc[0], unit)
        return f"Up to {until}, the mean time lost to “{results.causes[0]}” was {value} ({limits})."
    if not len(rows := results.rows("group_medians", kind=WHOLE)):
        return ""
    if np.isnan(median := rows["estimate"].iloc[0]):
        return "The median time to the event was not reached."
    limits = _time_cell(rows)[1]
    return f"The median time to the event was {moment(float(f'{median:.3g}'), unit)} ({limits})."


def _unknown(results: Results) -> str:
    facts, what = results.facts, "cause" if results.has_causes else "status"
    if not (unknown := facts["n_unknown"]):
        return f"Every {'event' if results.has_causes else 'subject'} has a recorded {what}, so nothing was imputed."
    text = f"The {what} of {'at least ' * isinstance(unknown, int)}{count(unknown)} subjects is unknown"
    if results.wording.min_count is None:
        total, among = (facts["n"] - facts["n_censored"], "events") if results.has_causes else (facts["n"], "subjects")
        text = f"The {what} of {count(unknown)} of {count(total)} {among} ({share(unknown, total)}) is unknown"
    (name, shown), rows = _measure(results), _at_main_time(results, kind=WHOLE, cause=results.causes[0])
    if results.is_overview or "rho_smallest" not in rows or not len(rows):
        varied = " that this run did not vary" * (results.about["rho_range"] is None)
        return f"{text}, and these figures rest on an assumption about them{varied}."
    ends = sorted(rows[["rho_smallest", "rho_largest"]].iloc[0], reverse=not results.has_causes)
    low, high = results.about["rho_range"]
    text += f". For ρ from {signed(low)} to {signed(high)}, {name} lies between {shown(ends[0])} and {shown(ends[1])}"
    if (gap := _largest_difference(results)) is None:
        return f"{text}."
    moved = results.rows("standardized_over_rho", **gap[["cause", "at", "statistic", "value"]])
    if not len(moved) or not len(moved := moved.loc[moved["rho"].between(low, high), "estimate"].dropna()):
        return f"{text}."
    return f"{text}, and the difference between {points(moved.min())} and {points(moved.max())} points."
