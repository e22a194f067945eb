"""Results for a registry that may release no count below a minimum. docs/manuscript.md says what that guarantees.

Every count is rounded down to a multiple of the minimum, so that no subtraction leaves a smaller one.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.across_rho import CARRIED, LIMITS
from gbe.inference.group_curves import ADJUSTED, OWN, WHOLE
from gbe.inference.hazard_ratios import COUNTS, PERIOD
from gbe.inference.scales import scales_of
from gbe.report.answers import WITHHELD, ReportTables, Status
from gbe.support.typing import Array

_NUMBERS = ["estimate", "hazard_ratio", "smallest", "largest", "rho_smallest", "rho_largest", "tipping_rho"]
_NUMBERS += [
    "tipping_after_loss",
    "chi_square",
    "p_adjusted",
    "first_quartile",
    "median",
    "third_quartile",
    *LIMITS,
    *CARRIED,
]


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

    counted = ("n", "causes", "rows", "subjects")
    new = {key: counts(value) for key, value in facts.items() if key in counted or key.startswith("n_")}
    if "groups" in facts:
        new["groups"] = {name: suppressed_summary(own, minimum) for name, own in facts["groups"].items()}
    if facts.get("rho_scale"):
        new["rho_scale"] = {key: value and round(value, 2) for key, value in facts["rho_scale"].items()}
        new["rho_scale"] |= dict.fromkeys(("recorded_share", "crude_odds_ratio")) if _has_few(facts, minimum) else {}
    return {key: value for key, value in facts.items() if key != "codes"} | new


def _has_few(facts: dict[str, Any], minimum: int) -> bool:
    """Whether some outcome is so rare among the recorded cases that its count would follow from their shares."""
    facts = facts.get("subjects", facts)
    counts = (
        facts["causes"].values() if "causes" in facts else (facts["n_events"], facts["n_censored"] - facts["n_certain"])
    )
    return any(0 < count < minimum for count in counts)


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
        keys = list(counted.columns.intersection(["cause", "covariate", "value", "by", "subgroup", "model", *PERIOD]))
        few = counted.loc[(counted[["events", "events_reference"]] < self.minimum).any(axis=1), keys]
        return pd.MultiIndex.from_frame(table[keys].astype(str)).isin(pd.MultiIndex.from_frame(few.astype(str)))


def suppressed(
    part: ReportTables,
    minimum: int,
    end_of_tables: float,
    withheld: Callable[[str, pd.DataFrame, Limits], Array | None],
) -> ReportTables:
    """Only tables of the whole cohort stay. A curve by profile rests on subjects who cannot be counted."""
    landmarks = [part.main_time, end_of_tables, *part.landmarks[::-1]]
    curves, steps = _coarsened(part.table("group_curves"), minimum, landmarks)
    tables = {name: each.table for name, each in part.answers.items()} | {"group_curves": curves}
    if "rho_scale" in tables and _has_few(part.facts, minimum):
        tables["rho_scale"] = tables["rho_scale"].assign(recorded_share=np.nan)
    limits, answers = Limits(minimum, steps, tables), {}
    for name, table in tables.items():
        if (hidden := withheld(name, table, limits)) is not None:
            answers[name] = replace(part.answers[name], table=_blanked(table, hidden, minimum))
    empty: dict[str, Any] = {name: None for name, value in vars(part).items() if isinstance(value, pd.DataFrame)}
    return replace(part, **empty, facts=suppressed_summary(part.facts, minimum), answers=answers, checks={})


def _steps(rows: pd.DataFrame, apart: Array, minimum: int, landmarks: Sequence[float]) -> list[int]:
    """The rows at which one curve steps, any two of which are ``apart``. The times of the tables come first."""
    enough, steps = rows["n_at_risk"].to_numpy() >= minimum, [0]
    preferred = [k for time in landmarks for k in np.flatnonzero(rows["time"] == time)]
    for k in (*preferred, *range(len(rows))):
        if enough[k] and apart[k, steps].all():
            steps.append(int(k))
    return sorted(steps)


def _between(events: Any) -> Array:
    return np.abs(np.subtract.outer(*[np.asarray(events, dtype=float)] * 2))


def _leaves_enough(cohort: pd.DataFrame, groups: Sequence[pd.DataFrame], minimum: int) -> Array:
    """For each two times: whether the cohort, less the groups whose curves step at both, still hides any few.

    A percentage gives away its fraction, and so the rest of the events, and of the subjects, would follow.
    """
    events, subjects = _between(cohort["events"]), np.full(len(cohort), float(cohort["n"].iloc[0]))
    for rows in groups:
        own = rows[~rows[WITHHELD]].set_index("time")["events"].reindex(cohort["time"])
        events -= np.nan_to_num(_between(own))
        subjects[1:] -= own.notna().to_numpy()[1:] * rows["n"].iloc[0]
    hides_events, hides_subjects = ((rest < 0.5) | (rest >= minimum) for rest in (events, subjects))
    return hides_events & hides_subjects[:, None]


def _coarsened(table: pd.DataFrame, minimum: int, landmarks: Sequence[float]) -> tuple[pd.DataFrame, set[Any]]:
    """The curves; and each cause, value and time at which one steps, with None for the cohort or for any time.

    Between its steps a curve holds its last value, which is not the risk then. Those rows are marked as withheld.
    """
    curves, allowed = dict[Any, pd.DataFrame](), set()
    each: list[Any] = list(table.groupby(["cause", "kind", "value"], sort=False, dropna=False))
    for (cause, kind, value), rows in sorted(each, key=lambda curve: curve[0][1] == WHOLE):
        apart = _between(rows["events"]) >= minimum
        if kind == WHOLE:
            apart &= _leaves_enough(rows, [own for key, own in curves.items() if key[:2] == (cause, OWN)], minimum)
        if len(steps := _steps(rows, apart, minimum, landmarks)) > 1:
            rows, place = rows.iloc[: steps[-1] + 1].copy(), np.arange(steps[-1] + 1)
            held = [*rows.columns.intersection(_NUMBERS), "events"]
            rows[held] = rows[held].to_numpy()[np.take(steps, np.searchsorted(steps, place, "right") - 1)]
            rows.loc[rows.index[: steps[1]], held] = 0.0  # any events at the very start join the first step
            curves[cause, kind, value] = rows.drop(columns=["unknown", "censored"]).assign(
                **{WITHHELD: ~np.isin(place, steps)}
            )
            value = value if kind in (OWN, ADJUSTED) else None
            allowed |= {(cause, value, time) for time in (None, *rows["time"].iloc[steps[1:]])}
    if not curves:
        return table.iloc[:0].assign(**{WITHHELD: False}), allowed
    return pd.concat(curves.values()).sort_index().reset_index(drop=True), allowed


def _blanked(table: pd.DataFrame, hidden: Any, minimum: int) -> pd.DataFrame:
    """Estimates keep three digits, as more would let the counts behind a fraction be worked out."""
    table, digits = table.copy(), 4 if "hazard_ratio" in table else 3  # a hazard ratio is no fraction
    for name in table.columns.intersection(_NUMBERS):
        table[name] = table[name].map(lambda value: float(f"{value:.{digits}g}")).mask(hidden)
    if "note" in table:
        table["note"] = table["note"].mask(hidden, Status.WITHHELD.value)
    for name in table.columns.intersection([*COUNTS, "n_at_risk"]):
        table[name] = pd.Series(
            [count if pd.isna(count) else rounded(count, minimum) for count in table[name]], table.index, object
        )
    if "crude_odds_ratio" in table:  # it follows from the two shares, and would give back their digits
        table = table.drop(columns="crude_odds_ratio").round({"recorded_share": 2, "unknown_share": 2})
    return table.assign(**{WITHHELD: hidden | table.get(WITHHELD, False)})
