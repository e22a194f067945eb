"""The three sentences that open a page: the risks, what they depend on, and what unknown causes leave open."""

from typing import Any

import pandas as pd

from gbe.report.formats import joined, moment, number, percent, points
from gbe.report.tables import CohortTables, ReportTables

_MOST_NAMED = 4  # causes or covariates in one sentence


def findings(part: ReportTables, about: dict[str, Any]) -> list[str]:
    tables = part.cohort
    if tables is None or tables.overall_curves is None:
        return []
    cause = next(iter(part.facts["causes"]))
    compared = _adjusted(tables, part.facts["covariates"], cause) or _rates(tables, cause)
    return [_risks(tables, about), compared or _time_lost(tables, cause, about), _unknown(tables, part.facts, cause)]


def _at(table: pd.DataFrame, time: float, cause: str) -> pd.DataFrame:
    return table[(table["time" if "time" in table else "at"] == time) & (table["cause"] == cause)]


def _risks(tables: CohortTables, about: dict[str, Any]) -> str:
    curves: Any = tables.overall_curves
    first, *others = curves[curves["time"] == tables.main_time].itertuples()
    text = f"y {moment(tables.main_time, about['time_label'])}, the risk of “{first.cause}” was "
    if about["alive_at"] is None:
        text = f"B{text}{percent(first.incidence)}"
    else:
        since = moment(about["alive_at"], about["time_label"])
        text = f"Among those free of any event at {since}, b{text}{percent(first.incidence)}"
    if "lower" in curves:
        text += f" ({100 * about['level']:g}% interval {percent(first.lower)} to {percent(first.upper)})"
    rest = [f"that of “{row.cause}” {percent(row.incidence)}" for row in others]
    if len(others) >= _MOST_NAMED:
        rest = [f"that of all other causes {percent(sum(row.incidence for row in others))}"]
    return f"{text}, {', '.join(rest)}, and {percent(first.survival)} were free of any event."


def _largest_difference(tables: CohortTables, cause: str) -> Any:
    if tables.standardized is None:
        return None
    rows = (
        _at(tables.standardized, tables.main_time, cause).query("statistic == 'difference'").dropna(subset="estimate")
    )
    return rows.loc[rows["estimate"].abs().idxmax()] if len(rows) else None


def _adjusted(tables: CohortTables, covariates: list[str], cause: str) -> str:
    if (gap := _largest_difference(tables, cause)) is None:
        return ""
    risks = (
        _at(tables.standardized, tables.main_time, cause).query("statistic == 'risk'").set_index("value")["estimate"]
    )
    others = [name for name in covariates if name != tables.compared]
    named = joined(others) if len(others) <= _MOST_NAMED else f"{len(others)} covariates"
    which = "a difference" if len(risks) == 2 else f"the largest of {len(risks) - 1} differences,"
    chance = ", which may be chance" * bool(gap["lower"] <= 0 <= gap["upper"])
    return (
        f"{f'Adjusted for {named}' if others else 'With nothing to adjust for'}, the risk of “{cause}” was "
        f"{percent(risks.iloc[0])} with {tables.compared} = {risks.index[0]} and {percent(risks.loc[gap['value']])} "
        f"with {gap['value']}: {which} of {points(gap['estimate'])} points "
        f"({points(gap['lower'])} to {points(gap['upper'])}){chance}."
    )


def _rates(tables: CohortTables, cause: str) -> str:
    if tables.hazard_ratios is None:
        return ""
    rows = tables.hazard_ratios[tables.hazard_ratios["cause"] == cause]
    clear = list(rows.loc[(rows["lower"] > 1) | (rows["upper"] < 1), "covariate"].unique())
    if not clear:
        return f"No covariate had a clear link with the rate of “{cause}”: no hazard ratio's interval excludes 1."
    named = joined(clear) if len(clear) <= _MOST_NAMED else f"{len(clear)} covariates"
    return f"The rate of “{cause}” varied with {named}, as the hazard ratios show."


def _time_lost(tables: CohortTables, cause: str, about: dict[str, Any]) -> str:
    if tables.overall_summaries is None:
        return "Nothing was compared, and no intervals were asked for."
    rows = tables.overall_summaries
    row = rows[(rows["cause"] == cause) & (rows["statistic"] == "time_lost")].iloc[0]
    return (
        f"Up to {moment(row['at'], about['time_label'])}, the mean time lost to “{cause}” was "
        f"{number(row['estimate'])} ({number(row['lower'])} to {number(row['upper'])})."
    )


def _unknown(tables: CohortTables, facts: dict[str, Any], cause: str) -> str:
    unknown, events = facts["n_unknown"], facts["n"] - facts["n_censored"]
    if not unknown:
        return "Every event has a recorded cause, so nothing was imputed."
    text = f"The cause of {unknown:,} of {events:,} events ({unknown / events:.0%}) is unknown"
    if tables.overall_sensitivity is None:
        return f"{text}, and these figures rest on an assumption about them that this run did not vary."
    risk = _at(tables.overall_sensitivity, tables.main_time, cause)["incidence"]
    text += f": whatever they were, the risk of “{cause}” comes out between {percent(risk.min())} and "
    text += percent(risk.max())
    if (gap := _largest_difference(tables, cause)) is None or tables.standardized_over_rho is None:
        return f"{text}."
    rows = _at(tables.standardized_over_rho, tables.main_time, cause)
    moved = rows.loc[(rows["statistic"] == "difference") & (rows["value"] == gap["value"]), "estimate"]
    return (
        f"{text}, and over the assumptions tried, the difference between {points(moved.min())} and "
        f"{points(moved.max())} points."
    )
