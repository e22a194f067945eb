"""What was assumed of the unknown cases, on the scale on which the user stated it, and what depends on that."""

from typing import Any

from gbe.indicators.assumption import OTHER_LEVELS
from gbe.inference.intervals import SIGNIFICANCE
from gbe.report.answers import Reading
from gbe.report.formats import interval_cell, joined, p_value, points, signed, whole_percent
from gbe.report.results import MOST_DRAWN, Results
from gbe.report.tabular.rho_table import spans

_MOST_NAMED = 4  # comparisons whose verdict changes
_WITH_NO_RHO = {
    "complete_case": "They were left out, which assumes that they are a random sample of the cohort.",
    "beran": "This benchmark is given their true statuses.",
    "oracle": "This benchmark is given their true probabilities.",
}


def assumed(results: Results) -> str:
    facts, about = results.facts, results.about
    if facts["estimator"] in _WITH_NO_RHO:
        return _WITH_NO_RHO[facts["estimator"]]
    if own := about.get("own_indicator"):
        return f"They are imputed by the model {own}."
    if facts["rho"] is None:
        return "They are assumed to be missing at random."
    kind, scale = f"“{results.causes[0]}”" if results.has_causes else "events", facts.get("rho_scale") or {}
    share = f", which makes {whole_percent(scale['unknown_share'])} of them {kind}" if scale else ""
    if facts["rho_identified"] is not None:
        how = "estimated as" if facts["rho_identified"] else "not identified by the data, and left at"
        return f"The dependence ρ was {how} {rho_in_use(results)}{share}.{constancy(results)}"
    if stated := as_stated(results):
        return f"It is assumed that {stated}, which means that ρ is {rho_in_use(results)}."
    if not facts["rho"] and not facts.get("rho_by_level"):
        return f"They are assumed to be missing at random (ρ = 0){share}."
    return f"The dependence ρ is assumed to be {rho_in_use(results)}{share}."


def constancy(results: Results) -> str:
    """What the traced rows say of one ρ for all, where ρ was let vary or they reject that."""
    if (found := results.facts.get("rho_constant_p")) is None:
        return ""
    if found < SIGNIFICANCE:
        return f" The traced cases contradict one ρ for all ({p_value(found, 'p')})."
    return f" One ρ for all fits the traced cases too ({p_value(found, 'p')})." * ("rho_follows" in results.facts)


def as_stated(results: Results) -> str:
    """Empty if it was stated as ρ, or by a version that did not note how."""
    stated, kind = results.about.get("assumption") or {}, f"“{results.causes[0]}”" if results.has_causes else "events"
    if "unknown_share" in stated:
        shares = _by_level(results, stated["unknown_share"], lambda share: f"{100 * share:.4g}%")
        return f"the share of the unknown cases that are {kind} is {shares}"
    if "odds_ratio" in stated:
        ratios = _by_level(results, stated["odds_ratio"], lambda ratio: f"{ratio:.4g}")
        return f"the odds ratio of being recorded, for {kind} over the rest, is {ratios}"
    return ""


def _by_level(results: Results, value: Any, shown: Any) -> str:
    if not isinstance(value, dict):
        return shown(value)
    by = results.summary["about"]["rho_by"]
    names = ("the others" if level == OTHER_LEVELS else results.wording.level(by, level) for level in value)
    return joined([f"{shown(each)} for {name}" for name, each in zip(names, value.values(), strict=True)])


def rho_in_use(results: Results) -> str:
    by_level = rho_of_groups(results) or results.facts.get("rho_by_level")
    follows = results.facts.get("rho_follows")
    if follows and (results.is_overview or not by_level):
        mean = "" if results.is_overview else f", with a mean of {signed(results.facts['rho'])} over the unknown cases"
        return f"a function of {joined(follows) if len(follows) <= _MOST_NAMED else f'{len(follows)} variables'}{mean}"
    if not by_level:
        return signed(results.facts["rho"])
    if len(by_level) > MOST_DRAWN:
        return f"{signed(min(by_level.values()))} to {signed(max(by_level.values()))}, by {results.about['rho_by']}"
    return joined([f"{signed(rho)} for {level}" for level, rho in by_level.items()])


def rho_of_groups(results: Results) -> dict[str, float]:
    """Where groups are fitted apart and differ in it. Their median is a value that no curve used."""
    if not results.is_overview:
        return {}
    found = dict(zip(results.group_names, (own["rho"] for own in results.summary["groups"].values()), strict=True))
    return found if len(set(found.values())) > 1 else {}


def verdicts(results: Results) -> list[str]:
    """Every cause's differences, followed over the user's range of ρ."""
    changing, followed, expected = [], 0, len(results.causes) * (len(results.values) - 1)
    keys = {"at": results.about["main_time"], "statistic": f"{results.prefix}difference"}
    if not len(table := results.rows("standardized_over_rho", **keys)):
        return []
    table = table[table["rho"].between(*results.about["rho_range"])]
    for (cause, value), rows in table.groupby(["cause", "value"], sort=False):
        found = [Reading.of(rows.iloc[[k]], "") for k in range(len(rows))]
        if None not in (each := {one.verdict for one in found}):
            followed += 1
            changing += [_change(results, str(cause), value, found)] if len(each) > 1 else []
    if len(changing) > _MOST_NAMED:
        return [*changing[:_MOST_NAMED], f"So do {len(changing) - _MOST_NAMED} more, in standardized_over_rho.csv."]
    if changing or not followed:
        return changing
    which = " that can be shown" * (followed < expected)
    return [f"No difference in risk{which} changes its verdict within that range of ρ."]


def _change(results: Results, cause: str, value: Any, found: list[Reading]) -> str:
    rhos, clauses = [each.row["rho"] for each in found], []
    for sign, word in ((1, "higher"), (-1, "lower")):
        if clear := [each.row for each in found if each.verdict == sign]:
            row = max(clear, key=lambda each: abs(each["estimate"]))
            gap, limits = interval_cell(row["estimate"], row["lower"], row["upper"], points)
            where = spans(rhos, [each.verdict == sign for each in found])
            at = f", at ρ = {signed(row['rho'])}" * (len(clear) > 1)
            clauses.append(f"clearly {word} {where} ({gap} points, {limits}{at})")
    risk = f"the risk of “{cause}”" if results.has_causes else "the risk"
    sides = f"with {value}, against {results.values[0]}"
    return f"A verdict depends on ρ: {sides}, {risk} is {' and '.join(clauses)}, but not elsewhere in the range."
