"""Results for a registry that may release no count below a minimum. docs/manuscript.md says what that guarantees.

Every count is rounded down to a multiple of the minimum, so that no subtraction leaves a smaller one.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.across_rho import CARRIED, LIMITS
from gbe.inference.group_curves import ADJUSTED, OWN, WHOLE
from gbe.inference.hazard_ratios import COUNTS
from gbe.inference.scales import scales_of
from gbe.report.answers import WITHHELD, ReportTables, Status
from gbe.support.typing import Array

_NUMBERS = ["estimate", "hazard_ratio", "smallest", "largest", "rho_smallest", "rho_largest", "tipping_rho"]
_NUMBERS += ["chi_square", "first_quartile", "median", "third_quartile", *LIMITS, *CARRIED]


def rounded(count: Any, minimum: int) -> Any:
    return f"<{minimum}" if 0 < count < minimum else int(count // minimum * minimum)


def without_numbers(message: str) -> str:
    return re.sub(r"(?<![A-Za-z_\d])\d+([.,]\d+)*", "…", message)


def suppressed_summary(facts: dict[str, Any], minimum: int) -> dict[str, Any]:
    """Of a run, or of one group."""

    def counts(found: Any) -> Any:
        return (
            {key: counts(value) for key, value in found.items()} if isinstance(found, dict) else rounded(found, minimum)
        )

    new = {key: counts(value) for key, value in facts.items() if key in ("n", "causes", "rows") or key.startswith("n_")}
    if "groups" in facts:
        new["groups"] = {name: suppressed_summary(own, minimum) for name, own in facts["groups"].items()}
    if facts.get("rho_scale"):
        new["rho_scale"] = {key: value and round(value, 2) for key, value in facts["rho_scale"].items()}
    return {key: value for key, value in facts.items() if key != "codes"} | new


@dataclass(frozen=True)
class Limits:
    """The rules by which a question withholds rows."""

    minimum: int
    steps: set[tuple[Any, ...]]  # each cause, value and time at which a curve steps; None is the cohort, or any time
    tables: dict[str, pd.DataFrame]  # the run's, with nothing withheld

    def off_the_steps(self, table: pd.DataFrame, reference: Any = None) -> Array:
        """The rows about a time at which their curve does not step. A comparison needs its ``reference`` too."""
        none = [None] * len(table)
        causes, times = table.get("cause", ["event"] * len(table)), table.get("at", table.get("time", none))
        values = table["value"].mask(table["kind"] == WHOLE) if "kind" in table else table.get("value", none)
        rows = [(k, None if pd.isna(value) else value, t) for k, value, t in zip(causes, values, times, strict=True)]
        hidden = np.array([row not in self.steps for row in rows], dtype=bool)
        if reference is None:
            return hidden
        compares = ~np.isnan(scales_of(table).no_effect)
        return hidden | (compares & [(cause, reference, time) not in self.steps for cause, _, time in rows])

    def on_few_events(self, table: pd.DataFrame, counted: pd.DataFrame) -> Array:
        """The ratios with too few events on either side, as the table ``counted`` has them."""
        keys = list(counted.columns.intersection(["cause", "covariate", "value", "by", "subgroup"]))
        few = counted.loc[(counted[["events", "events_reference"]] < self.minimum).any(axis=1), keys]
        return pd.MultiIndex.from_frame(table[keys].astype(str)).isin(pd.MultiIndex.from_frame(few.astype(str)))


def suppressed(
    part: ReportTables,
    minimum: int,
    end_of_tables: float,
    withheld: Callable[[str, pd.DataFrame, Limits], Array | None],
) -> ReportTables:
    """Only tables of the whole cohort stay. A curve by profile rests on subjects who cannot be counted."""
    landmarks = np.union1d(part.landmarks, [part.main_time, end_of_tables])
    curves, steps = _coarsened(part.table("group_curves"), minimum, landmarks)
    tables = {name: each.table for name, each in part.answers.items()} | {"group_curves": curves}
    limits, answers = Limits(minimum, steps, tables), {}
    for name, table in tables.items():
        if (hidden := withheld(name, table, limits)) is not None:
            answers[name] = replace(part.answers[name], table=_blanked(table, hidden, minimum))
    empty: dict[str, Any] = {name: None for name, value in vars(part).items() if isinstance(value, pd.DataFrame)}
    return replace(part, **empty, facts=suppressed_summary(part.facts, minimum), answers=answers, checks={})


def _steps(rows: pd.DataFrame, minimum: int, landmarks: np.ndarray) -> list[int]:
    """The rows of one curve at which it may step. The times of the tables come first, and others fill in."""
    events, enough = rows["events"].to_numpy(), rows["n_at_risk"].to_numpy() >= minimum
    marks = [0]
    for k in np.flatnonzero(enough & rows["time"].isin(landmarks)).tolist():
        marks += [k] * bool(events[k] - events[marks[-1]] >= minimum)
    steps = [0]
    for k in np.flatnonzero(enough).tolist():
        ahead = next((mark for mark in marks if mark >= k), k)
        if events[k] - events[steps[-1]] >= minimum and (ahead == k or events[ahead] - events[k] >= minimum):
            steps.append(k)
    return steps


def _coarsened(table: pd.DataFrame, minimum: int, landmarks: np.ndarray) -> tuple[pd.DataFrame, set[tuple[Any, ...]]]:
    """The curves; and each cause, value and time at which one steps, with None for the cohort or for any time."""
    curves, allowed = [table.iloc[:0]], set()
    for (cause, kind, value), rows in table.groupby(["cause", "kind", "value"], sort=False, dropna=False):
        if len(steps := _steps(rows, minimum, landmarks)) > 1:
            rows = rows.iloc[: steps[-1] + 1].copy()
            held = [*rows.columns.intersection(_NUMBERS), "events"]
            rows[held] = rows[held].to_numpy()[
                np.take(steps, np.searchsorted(steps, np.arange(len(rows)), "right") - 1)
            ]
            rows.loc[rows.index[: steps[1]], held] = 0.0  # any events at the very start join the first step
            curves.append(rows.drop(columns="unknown"))
            value = value if kind in (OWN, ADJUSTED) else None
            allowed |= {(cause, value, time) for time in (None, *rows["time"].iloc[steps[1:]])}
    return pd.concat(curves[len(curves) > 1 :], ignore_index=True), allowed


def _blanked(table: pd.DataFrame, hidden: Any, minimum: int) -> pd.DataFrame:
    """Estimates keep three digits, as more would let the counts behind a fraction be worked out."""
    table, digits = table.copy(), 4 if "hazard_ratio" in table else 3  # a hazard ratio is no fraction
    for name in table.columns.intersection(_NUMBERS):
        table[name] = table[name].map(lambda value: float(f"{value:.{digits}g}")).mask(hidden)
    if "note" in table:
        table["note"] = table["note"].mask(hidden, Status.WITHHELD.value)
    for name in table.columns.intersection([*COUNTS, "n_at_risk"]):
        table[name] = pd.Series([rounded(count, minimum) for count in table[name]], table.index, object)
    if "crude_odds_ratio" in table:  # it follows from the two shares, and would give back their digits
        table = table.drop(columns="crude_odds_ratio").round({"recorded_share": 2, "unknown_share": 2})
    return table.assign(**{WITHHELD: hidden})
