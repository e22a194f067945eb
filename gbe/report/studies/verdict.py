"""Which method of a simulation study is best in each cell, by how much, and how surely."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbe.report.formats import joined
from gbe.report.studies.study import paired_ratio

CLEAR, CLOSE, UNTESTED, ALONE = "clear", "too close to call", "one cohort cannot tell", "no other to compare"
_SEEN = {
    "before_deletion": "every status, the deleted ones too",
    "true_probabilities": "each subject's true event probability",
}
TERMS = {
    "Cell": "One law, with one size and one way of losing statuses. Its methods meet the same cohorts.",
    "MISE": "The mean squared error of a fitted curve, over the law's profiles and times. Among causes, it is that of "
    "the first one's incidence. Lower is better.",
    "Best": "Of the methods that see only what a real cohort shows, the one with the lowest geometric mean of MISE, "
    "on the cohorts where none of them failed.",
    "Ratio": "A method's MISE over the best one's, as a geometric mean over the cohorts where both gave a result. Its "
    "95% interval is Student's, on the logarithms.",
    "Clear": "The interval of every other such method lies above 1. Intervals are not widened for the number of "
    "comparisons.",
    "ρ": "The dependence between a status and its being recorded. At 0, statuses are missing at random. A real cohort "
    "does not show it, so a method that is told the true ρ has an advantage that it would lack in practice.",
}


def against_best(replicates: pd.DataFrame, failures: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """A row for each cell and method, the best first. ``replicates`` says which methods are ``deployable``."""
    records = []
    for values, rows in replicates.groupby(cell, dropna=False):
        wide = np.log(rows.pivot_table(index="seed", columns="method", values="mise"))
        deployable = list(rows.loc[rows["deployable"], "method"].unique()) or list(wide)
        shared = wide[deployable].dropna()
        best = (shared if len(shared) else wide[deployable]).mean().idxmin()
        failed = failures.merge(rows[cell].head(1))["method"].value_counts()
        own = []
        for method in wide:
            logs = (wide[method] - wide[best]).dropna()
            record = dict(zip(cell, values, strict=True)) | {"method": method, "best": best}
            record |= {
                "deployable": method in deployable,
                "median": rows.loc[rows["method"] == method, "mise"].median(),
            }
            record |= zip(("ratio", "ratio_lower", "ratio_upper"), paired_ratio(logs), strict=True)
            own.append(record | {"pairs": len(logs), "best_wins": (logs > 0).sum(), "failed": failed.get(method, 0)})
        records += sorted(own, key=lambda each: (each["method"] != best, not each["deployable"], each["ratio"]))
    return pd.DataFrame(records)


def _sureness(others: pd.DataFrame) -> str:
    if others.empty:
        return ALONE
    if others["ratio_lower"].isna().any():
        return UNTESTED
    return CLEAR if (others["ratio_lower"] > 1).all() else CLOSE


def verdicts(table: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """From :func:`against_best`, a row for each cell: its best method, and how the runner-up fared against it."""
    records = []
    for _, rows in table.groupby(cell, dropna=False):
        best, others = rows.iloc[0], rows.iloc[1:].query("deployable")
        record = best[[*cell, "best", "median", "failed"]].to_dict() | {"verdict": _sureness(others)}
        close = list(others.loc[others["ratio_lower"] <= 1, "method"])
        record["not_apart_from"] = f"{len(close)} others" if len(close) > 3 else ", ".join(close)
        compared = ["method", "ratio", "ratio_lower", "ratio_upper", "pairs", "best_wins"]
        records.append(record | (others.iloc[0][compared].to_dict() if len(others) else dict.fromkeys(compared)))
    return pd.DataFrame(records).rename(columns={"method": "runner_up"})


def _ratio(row: Any) -> str:
    if pd.isna(row.ratio):
        return ""
    return f"{row.ratio:.2f}" + (
        "" if pd.isna(row.ratio_lower) else f" ({row.ratio_lower:.2f} to {row.ratio_upper:.2f})"
    )


def sentences(found: pd.DataFrame) -> list[str]:
    """The verdicts in words."""
    compared = found[found["verdict"] != ALONE]
    if compared.empty:
        return ["No cell has two methods that a real cohort allows, so none is ranked."]
    if len(found) == 1:
        row = next(found.itertuples())
        said = (
            f"{row.best} has the lowest MISE. That of the runner-up, {row.runner_up}, is {_ratio(row)} times as large"
        )
        ending = {
            CLEAR: "The lead is clear.",
            CLOSE: f"The lead over {row.not_apart_from} could be chance.",
            UNTESTED: "One cohort cannot tell.",
        }
        return [f"{said}. {ending[str(row.verdict)]}"]
    counts = compared.groupby("best")["verdict"].agg(cells="size", clear=lambda each: (each == CLEAR).sum())
    return [
        f"{method} has the lowest MISE in {cells} of {len(compared)} cells, and its lead is clear in {clear or 'none'}."
        for method, cells, clear in counts.sort_values("cells", ascending=False, kind="stable").itertuples()
    ]


def shown_verdicts(found: pd.DataFrame, apart: Sequence[str]) -> pd.DataFrame:
    rows = list(found.itertuples())
    table = found[list(apart)].assign(best=found["best"], **{"its median MISE × 1000": 1000 * found["median"]})
    table["runner-up"], table["ratio (95% interval)"] = found["runner_up"], [_ratio(row) for row in rows]
    table["cohorts won"] = ["" if pd.isna(row.pairs) else f"{row.best_wins:g} of {row.pairs:g}" for row in rows]
    table["verdict"] = [
        f"{CLOSE} against {row.not_apart_from}" if row.verdict == CLOSE else row.verdict for row in rows
    ]
    return table.assign(**{"failed fits of the best": found["failed"]}) if found["failed"].any() else table


def shown_ratios(table: pd.DataFrame, apart: Sequence[str], methods: Sequence[str]) -> pd.DataFrame:
    """A row for each cell, and a column for each method."""
    texts = ["best" if row.method == row.best else _ratio(row) for row in table.itertuples()]
    texts = [
        f"{text}; {failed} failed" if failed else text for text, failed in zip(texts, table["failed"], strict=True)
    ]
    wide = table.assign(text=texts).set_index([*apart, "method"])["text"].unstack("method")
    return pd.concat([wide.index.to_frame(index=False), wide[list(methods)].reset_index(drop=True)], axis=1)


def is_deployable(params: Mapping[str, str]) -> bool:
    return params.get("estimator.statuses") not in _SEEN


def _assumption(node: Any) -> dict[str, Any]:
    """The part of a method's config that states one, however deep."""
    if not isinstance(node, dict) or "rho" in node:
        return node if isinstance(node, dict) else {}
    return next(filter(None, map(_assumption, node.values())), {})


def told(params: Mapping[str, str]) -> str:
    """What a job's method was given beyond the recorded cohort, from its logged params."""
    if not is_deployable(params):
        return f"{_SEEN[params['estimator.statuses']]}, which no real cohort shows"
    try:
        node = json.loads(params.get("estimator.model") or params.get("estimator.indicator") or "null") or {}
    except ValueError:  # MLflow keeps only the start of a long value
        return "what its config.yaml says"
    if not (own := _assumption(node)):
        at_random = str(node.get("_target_")).endswith((".MAR", ".IPW"))
        return "nothing: it assumes ρ = 0" if at_random else "nothing about why statuses are unknown"
    stated = [f"{key} = {own[key]}" for key in ("unknown_share", "odds_ratio") if own.get(key) is not None]
    if own["rho"] == "learn":
        stated = ["to learn ρ" + f" along {own.get('rho_by')}" * bool(own.get("rho_by"))]
    elif not stated:
        is_true = own["rho"] == pd.to_numeric(params.get("data.rho"), errors="coerce")
        stated = ["the true ρ" if is_true else f"ρ = {own['rho']}"]
    family = own.get("copula")
    family = str(family.get("_target_") if isinstance(family, dict) else family or "").rpartition(".")[2]
    if family:
        stated.append("the true copula" if family.lower() == params.get("data.copula") else f"a {family} copula")
    if params.get("after_loss.ratio", "1") != "1":
        stated.append(f"δ = {params['after_loss.ratio']} after loss")
    return joined(stated)


def shown_told(replicates: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    found = replicates.groupby("method")["told"].agg(lambda each: "; in other cells, ".join(each.unique()))
    return found.loc[list(methods)].rename("was told").reset_index()
