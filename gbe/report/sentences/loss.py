"""What a run says of those lost to follow-up: how many, what is assumed of them, and when a result tips."""

import math
from typing import Any

import pandas as pd

from gbe.report.answers import Reading
from gbe.report.formats import count, count_and_share, joined, number, percent, points
from gbe.report.results import Results

REFERENCE, OTHERS = "reference", "others"  # the sides whose lost get the ratio that is varied
OVER, ACROSS, EXTREMES, WHOLE = (
    "standardized_over_loss",
    "standardized_across_loss",
    "loss_extremes",
    "overall_over_loss",
)


def assumed_after_loss(results: Results) -> str:
    """As the predicate of "the lost"."""
    if not (stated := results.about.get("after_loss")):
        return "count as censored"
    wording, by, ratio = results.wording, stated["by"], stated["ratio"]
    causes = joined([f"“{wording.cause(name)}”" for name in stated["causes"]])
    of_causes, whom = f" of {causes}" * bool(causes), "like subjects who stayed"
    if stated["jump_to"] is not None:
        whom = f"like subjects with {wording.column(by)} = {wording.level(by, stated['jump_to'])}"
    if isinstance(ratio, dict):
        each = joined([f"{value:g} for {wording.level(by, level)}" for level, value in ratio.items()])
        return f"are assumed to go on at a multiple of the rate{of_causes} of {whom}: by {wording.column(by)}, {each}"
    if ratio == 1:
        return f"are assumed to go on at the rate of {whom}"
    return f"are assumed to go on at {ratio:g} times the rate{of_causes} of {whom}"


def finding(results: Results, value: Any, measure: str) -> str:
    """``value`` is the compared one whose difference the findings give, if any; ``measure`` names the curve."""
    if not (lost := results.facts.get("n_lost")):
        return ""
    how_many = count(lost) if results.wording.min_count else count_and_share(lost, results.facts["n"])
    opening = f"Of the subjects, {'at least ' * (bool(results.wording.min_count) and isinstance(lost, int))}{how_many}"
    opening += f" {'was' if lost == 1 else 'were'} lost to follow-up. The lost {assumed_after_loss(results)}."
    if results.is_overview:
        return opening
    rest = [_whole_cohort(results, measure)] if value is None else [_tipping(results, value), _extremes(results, value)]
    return " ".join(filter(None, [opening, *rest]))


def difference_keys(results: Results, value: Any) -> dict[str, Any]:
    about = results.about
    return {
        "cause": results.causes[0],
        "at": about["main_time"],
        "value": value,
        "statistic": f"{results.prefix}difference",
    }


def side_label(results: Results, side: str) -> str:
    reference, *others = results.values
    return str(reference if side == REFERENCE else others[0] if len(others) == 1 else f"all but {reference}")


def tipping_text(ratio: float) -> str:
    """Rounded down, so that the result is still clear at the figure that is shown."""
    digits = 2 if ratio < 1.1 else 1
    return f"{math.floor(ratio * 10**digits + 1e-9) / 10**digits:g}"


def _tipping(results: Results, value: Any) -> str:
    keys = difference_keys(results, value)
    censored = Reading.of(results.rows(OVER, lost_in=OTHERS, after_loss=1.0, **keys), "absent")
    if censored.verdict is None:
        return ""
    tried = results.rows(OVER, **keys)
    most, lead = (
        number(tried["after_loss"].max()),
        "With the lost censored, the" if results.about.get("after_loss") else "The",
    )
    if not censored.verdict:
        least, greatest = map(points, tried["estimate"].agg(["min", "max"]))
        return (
            f"{lead} difference is not clear. If either side's lost failed at up to {most} times the rate of those who "
            f"stayed, it would lie between {least} and {greatest} points."
        )
    # What undoes a difference is a worse fate for the lost of the side with the lower risk.
    side, worse_off = (OTHERS, value) if censored.verdict < 0 else (REFERENCE, results.values[0])
    tips = results.rows(ACROSS, lost_in=side, **keys)["tipping_after_loss"].iloc[0]
    claim = f"{lead} {'lower' if censored.verdict < 0 else 'higher'} risk with {value}"
    claim += " is clear, and stays so" if results.about.get("after_loss") else " stays clear"
    whose = f"the lost with {results.compared} = {worse_off} failed at"
    if pd.isna(tips):
        return f"{claim} even if {whose} {most} times the rate of those who stayed."
    return f"{claim} unless {whose} over {tipping_text(tips)} times the rate of those who stayed."


def _extremes(results: Results, value: Any) -> str:
    best, worst = (results.read(EXTREMES, case=case, **difference_keys(results, value)) for case in ("best", "worst"))
    if not (best.is_known and worst.is_known):
        return ""
    figures = (points(each.row["estimate"]) for each in (best, worst))
    text = "In the best and the worst case for {}, the difference would be {} and {} points.".format(value, *figures)
    unclear = [name for name, each in (("first", best), ("second", worst)) if each.verdict == 0]
    return text + ("", f" The {''.join(unclear)} may be chance.", " Both may be chance.")[len(unclear)]


def _whole_cohort(results: Results, measure: str) -> str:
    keys = {"cause": results.causes[0], "at": results.about["main_time"]}
    found = [
        results.read(WHOLE, after_loss=2.0, **keys),
        *(results.read(EXTREMES, case=c, **keys) for c in ("best", "worst")),
    ]
    twice, best, worst = (
        percent(each.row["estimate"] if results.has_causes else 1 - each.row["estimate"]) if each.is_known else ""
        for each in found
    )
    if not twice:
        return ""
    extremes = f"; {best} if they never failed, and {worst} if they failed at once" * bool(best and worst)
    return f"Had they failed at twice the rate of those who stayed, {measure} would be {twice}{extremes}."


def methods(results: Results, cite: str) -> list[str]:
    if not (lost := results.facts.get("n_lost")):
        return []
    found = [f"Those lost to follow-up ({count(lost)}) {assumed_after_loss(results)}."]
    varied = next((results.tables[name] for name in (OVER, WHOLE) if name in results.tables), None)
    if varied is not None:
        whose = f", for one side of the comparison by {results.about['compared']} at a time" * ("lost_in" in varied)
        found.append(
            "A sensitivity analysis multiplied their hazard after loss by ratios from 1 to "
            f"{number(varied['after_loss'].max())}{whose}{cite}."
        )
    if varied is not None or results.about.get("after_loss"):
        found.append("For risks, loss was then a state of a multi-state model.")
    if "hazard_ratios_over_loss" in results.tables or (
        results.about.get("after_loss") and "hazard_ratios" in results.tables
    ):
        found.append(
            "For hazard ratios, Cox models with Breslow's rule continued each lost subject, by its expected events, to "
            "the planned end of its follow-up."
        )
    if results.about.get("after_loss") and OVER in results.tables:
        found.append("The log-rank test was not done, as it takes the lost as censored.")
    return found
