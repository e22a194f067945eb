"""The findings that open a page: the risks, what they depend on, and what the unknown cases leave open.

Each number is read from a row of an answer, and a row that has none says why.
"""

from typing import Any

import pandas as pd

from gbe.data.validation.times import is_unit
from gbe.inference.group_curves import OWN, WHOLE
from gbe.report.answers import WITHHELD, Reading
from gbe.report.formats import (
    capitalised,
    count,
    interval_cell,
    joined,
    moment,
    number_cell,
    percent,
    points,
    share,
    signed,
)
from gbe.report.results import Results
from gbe.report.sentences import loss
from gbe.report.sentences.assumption import assumed, verdicts
from gbe.report.tabular.paper_tables import curve_cell

_MOST_NAMED = 4  # causes, covariates or groups in one sentence
_PLANNED = (
    " is not ",
    "not in this cohort",
    "the same subjects",
)  # in the reasons for rows that were never the cohort's


def findings(results: Results) -> list[str]:
    if results.table("group_curves") is None:
        return ["Too few events are recorded for any curve to be shown."] * bool(results.wording.min_count)
    if results.is_overview:
        found = [_across_groups(results)]
    else:
        found = [_risks(results), _compared(results) or _rates(results) or _median(results)]
    return list(filter(None, [*found, _left_out(results), _unknown(results), _lost(results)]))


def _lost(results: Results) -> str:
    has_sides = results.table(loss.OVER) is not None and not results.is_overview
    return loss.finding(results, _differences(results)[1] if has_sides else None, _measure(results))


def _curve(results: Results, cause: str, kind: str = WHOLE, **keys: Any) -> Reading:
    return results.read("group_curves", kind=kind, cause=cause, time=results.about["main_time"], **keys)


def _subject(results: Results) -> str:
    """Of the first sentence: whose figure, which, and when."""
    whom, time = results.whom("group_curves"), moment(results.about["main_time"], results.about["time_label"])
    when = f"{'by' if results.has_causes else 'at'} {time}"
    if whom and not results.has_causes:
        return capitalised(f"{whom[2:]}, {_measure(results)} {when}")
    return capitalised(f"{whom}, {when}, {_measure(results)}"[2:])


def _measure(results: Results) -> str:
    """What the first cause's curve is called."""
    if results.has_causes:
        return f"the risk of “{results.causes[0]}”"
    return "survival" if results.causes[0] == "event" else f"the share free of “{results.causes[0]}”"


def _event(results: Results) -> str:
    return "the event" if results.causes[0] == "event" else f"“{results.causes[0]}”"


def _named(names: list[str], kind: str) -> str:
    return joined(names) if len(names) <= _MOST_NAMED else f"{len(names)} {kind}"


def _risks(results: Results) -> str:
    first, *others = every = [_curve(results, cause) for cause in results.causes]
    value, limits = curve_cell(results, first)
    figures = f"was {value} ({100 * results.about['level']:g}% interval {limits})" if first.is_known else first.lack
    clauses, are_known = [f"{_subject(results)} {figures}"], all(each.is_known for each in every)
    if len(others) < _MOST_NAMED:
        for cause, each in zip(results.causes[1:], others, strict=True):
            figure = "was " * (not are_known) + percent(each.row["estimate"]) if each.is_known else each.lack
            clauses.append(f"that of “{cause}” {figure}")
    elif are_known:
        clauses.append(f"that of all other causes {percent(sum(each.row['estimate'] for each in others))}")
    if others and are_known:
        clauses.append(f"and {percent(1 - sum(each.row['estimate'] for each in every))} were free of any event")
    return f"{(', ' if are_known else '; ').join(clauses)}."


def _across_groups(results: Results) -> str:
    every = {name: _curve(results, results.causes[0], OWN, value=name) for name in results.group_names}
    known = [name for name, each in every.items() if each.is_known]
    known.sort(key=lambda name: every[name].row["estimate"], reverse=not results.has_causes)
    shown, opening = (
        {name: curve_cell(results, every[name])[0] for name in known},
        _subject(results),
    )
    if not known:
        return f"{opening} {next(iter(every.values())).lack} in every group."
    text = f"{opening} was {shown[known[0]]} with {results.compared} {known[0]}."
    if len(known) > 1:
        text = (
            f"{opening} ranged from {shown[known[0]]} ({results.compared} {known[0]}) to {shown[known[-1]]} "
            f"({known[-1]}), over the {len(known)} groups with a figure then."
        )
    return text + _lacking("For {} it {}.", every)


def _lacking(form: str, readings: dict[Any, Reading]) -> str:
    """A sentence for each reason why some have no number."""
    reasons = dict.fromkeys(each.lack for each in readings.values() if not each.is_known)
    whose = (
        [str(name) for name, each in readings.items() if not each.is_known and each.lack == why] for why in reasons
    )
    return "".join(f" {form.format(_named(names, 'groups'), why)}" for names, why in zip(whose, reasons, strict=True))


def _standardized(results: Results, statistic: str, value: Any, table: str = "standardized") -> pd.DataFrame:
    keys = {"cause": results.causes[0], "at": results.about["main_time"], "value": value}
    return results.rows(table, statistic=results.prefix + statistic, **keys)


def _differences(results: Results) -> tuple[dict[Any, Reading], Any]:
    """Of each value from the reference, and the value whose difference is the largest that is known."""
    every = {
        value: Reading.of(_standardized(results, "difference", value), "not estimable") for value in results.values[1:]
    }
    known = [value for value, each in every.items() if each.is_known]
    return every, max(known, key=lambda value: abs(every[value].row["estimate"]), default=None)


def _compared(results: Results) -> str:
    if not results.values:
        return ""
    reference, (every, value) = results.values[0], _differences(results)
    lacking = _lacking(f"With {{}}, the difference from {_literal(reference)} {{}}.", every)
    if value is None:
        return lacking.strip()
    others, gap = [name for name in results.covariates if name != results.compared], every[value]
    base, own = (percent(_standardized(results, "risk", each)["estimate"].iloc[0]) for each in (reference, value))
    known = sum(each.is_known for each in every.values())
    which = "a difference of" if known == 1 else f"the {'larger' if known == 2 else 'largest'} of {known} differences,"
    size, limits = interval_cell(gap.row["estimate"], gap.row["lower"], gap.row["upper"], points)
    details = "; ".join(filter(None, [limits or "no interval", gap.note]))
    lead = f"Adjusted for {_named(others, 'covariates')}" if others else "With nothing to adjust for"
    return (
        f"{lead}, the risk of {_event(results)} was {base} with {results.compared} = {reference} and {own} with "
        f"{value}: {which} {size} points ({details}){', which may be chance' * (gap.verdict == 0)}.{lacking}"
    )


def _literal(text: Any) -> str:
    return str(text).replace("{", "{{").replace("}", "}}")


def _rates(results: Results) -> str:
    if not len(table := results.rows("hazard_ratios", cause=results.causes[0])):
        return ""
    clear, unclear, sentences = [], [], []
    for name, rows in table[table["covariate"].isin(results.covariates)].groupby("covariate", sort=False):
        lacking = rows[rows["lower"].isna()]
        p = rows["p_value"].min() * len(rows) if len(lacking) else rows["p_joint"].iloc[0]  # Bonferroni's, if need be
        if p < 1 - results.about["level"]:
            clear.append(str(name))
        elif not len(lacking):
            unclear.append(str(name))
        if len(lacking):
            sentences.append(_no_ratio(str(name), Reading.of(lacking, "")))
    if len(sentences) > _MOST_NAMED:
        sentences = [f"Some ratios of {len(sentences)} covariates cannot be estimated or shown."]
    rate = f"the rate of {_event(results)}"
    if clear:
        sentences.insert(
            0, capitalised(f"{rate} varied with {_named(clear, 'covariates')}, as the hazard ratios show.")
        )
    elif len(unclear) == len(results.covariates):
        sentences.insert(0, f"No covariate had a clear link with {rate}.")
    elif unclear:
        sentences.append(f"No clear link with {rate} was found for {_named(unclear, 'covariates')}.")
    return " ".join(sentences)


def _no_ratio(name: str, found: Reading) -> str:
    row = found.row
    which = f"The hazard ratio for {name}" + f" = {row['value']}" * pd.notna(row["value"])
    if found.is_known:
        return f"{which} has no interval ({found.note})."
    if row.get(WITHHELD) or pd.isna(row["value"]):
        return f"{which} {found.lack}."
    own, other = (f"{count(row[f'events{side}'])} of {count(row[f'n{side}'])}" for side in ("", "_reference"))
    return f"{which} {found.lack}: {own} had the event, against {other} with {row['reference']}."


def _median(results: Results) -> str:
    unit, cause = results.about["time_label"], results.causes[0]
    if results.has_causes:
        found = results.read("overall_summaries", cause=cause, statistic="time_lost")
        if not found.is_known:
            return ""
        value, limits = number_cell(*found.row[["estimate", "lower", "upper"]])
        until = moment(found.row["at"], unit)
        return f"Up to {until}, the mean time lost to “{cause}” was {_time(value, unit)} ({limits})."
    found = results.read("group_medians", kind=WHOLE)
    if found.row is None or found.row.get(WITHHELD):
        return f"The median time to the event {found.lack}."
    value, limits = number_cell(*found.row[["estimate", "lower", "upper"]])
    return f"The median time to the event was {f'{_time(value, unit)} ({limits})' if found.is_known else value}."


def _time(value: str, unit: str) -> str:
    return f"{value} {unit}" if is_unit(unit) else value


def _left_out(results: Results) -> str:
    account = results.summary.get("rows") or {
        "left_out": {"a covariate or the time is missing": results.summary.get("n_dropped")}
    }
    blank = [
        name
        for name, n in account.get("missing", {}).items()
        if n and results.wording.column(name) in results.covariates
    ]
    reasons = []
    for why, n in account["left_out"].items():
        if n and not any(words in why for words in _PLANNED):
            which = f": {joined(list(map(results.wording.column, blank)))}" * (
                why == "a covariate is missing" and bool(blank)
            )
            reasons.append(f"{count(n)} {'row' if n == 1 else 'rows'} ({why}{which})")
    return f"Every figure here leaves out {joined(reasons)}." if reasons else ""


def _unknown(results: Results) -> str:
    facts, what = results.facts, "cause" if results.has_causes else "status"
    if not (unknown := facts["n_unknown"]):
        return f"Every {'event' if results.has_causes else 'subject'} has a recorded {what}, so nothing was imputed."
    if results.wording.min_count is None:
        total, among = (facts["n"] - facts["n_censored"], "events") if results.has_causes else (facts["n"], "subjects")
        how_many = f"{count(unknown)} of {count(total)} {among} ({share(unknown, total)})"
    else:
        how_many = f"{'at least ' * isinstance(unknown, int)}{count(unknown)} subjects"
    sentences = [f"The {what} of {how_many} is unknown.", assumed(results)]
    if results.about["rho_range"] is None:
        return " ".join([*sentences, "This run did not vary that assumption."])
    return " ".join(filter(None, [*sentences, "" if results.is_overview else _over_rho(results), *verdicts(results)]))


def _over_rho(results: Results) -> str:
    (low, high), found, clauses = results.about["rho_range"], _curve(results, results.causes[0]), []
    if found.is_known and "rho_smallest" in found.row:
        ends = sorted(risk if results.has_causes else 1 - risk for risk in found.row[["rho_smallest", "rho_largest"]])
        clauses.append(f"{_measure(results)} lies between {percent(ends[0])} and {percent(ends[1])}")
    if (value := _differences(results)[1]) is not None:
        moved = _standardized(results, "difference", value, "standardized_over_rho")
        if len(moved) and len(moved := moved.loc[moved["rho"].between(low, high), "estimate"].dropna()):
            span = f"between {points(moved.min())} and {points(moved.max())} points"
            clauses.append(f"the difference {'lies ' * (not clauses)}{span}")
    return f"For ρ from {signed(low)} to {signed(high)}, {', and '.join(clauses)}." if clauses else ""
