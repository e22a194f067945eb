"""The lines of a forest plot, and of its table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation.gaps import MISSING
from gbe.report.formats import count, level_label, p_value, ratio_cell

InOrder = Callable[[Any, Sequence[Any]], list[Any]]  # puts some levels of a covariate in its own order


@dataclass(frozen=True)
class RatioLine:
    """A heading has no counts."""

    label: str
    counts: str = ""
    cell: tuple[str, str] = ("", "")
    p: str = ""
    limits: tuple[float, float, float] | None = None  # the estimate, and its two
    changing: bool = False
    indented: bool = False


def ratio_lines(table: pd.DataFrame, in_order: InOrder) -> list[RatioLine]:
    """Of one cause. A factor gets a heading with its joint test, and a line for its reference."""
    lines = []
    if "subgroup" in table:
        for by, rows in table.groupby("by", sort=False):
            lines.append(RatioLine(str(by), p=p_value(rows["p_interaction"].iloc[0])))
            for row in rows.itertuples():
                label = level_label(row.subgroup) + f": {level_label(row.value)}" * (rows["value"].nunique() > 1)
                lines.append(_line(row, label, _of_both_sides(row), "", True))
        return lines
    for name, rows in table.groupby("covariate", sort=False):
        first = next(rows.itertuples())
        if pd.isna(first.value):
            label = f"{name}, per {'unit' if first.per == 1 else format(first.per, 'g')}"
            lines.append(_line(first, label, _of_both_sides(first), p_value(first.p_value), False))
        elif str(name).endswith(f" {MISSING}"):
            label = f"{str(name).removesuffix(MISSING)}not recorded"
            lines.append(_line(first, label, _counts(first.events, first.n), p_value(first.p_value), False))
        else:
            lines.append(RatioLine(str(name), p=p_value(first.p_joint) * (len(rows) > 1)))
            base = _counts(first.events_reference, first.n_reference)
            levels = {first.reference: RatioLine(level_label(first.reference), base, ("Reference", ""), indented=True)}
            for row in rows.itertuples():
                counts = _counts(row.events, row.n)
                levels[row.value] = _line(row, level_label(row.value), counts, p_value(row.p_value), True)
            lines += [levels[level] for level in in_order(name, list(levels))]
    return lines


def _counts(events: Any, subjects: Any) -> str:
    return f"{count(events)}/{count(subjects)}"


def _of_both_sides(row: Any) -> str:
    """A measurement has everyone on each side, and a number with two values has not."""
    own, other = _counts(row.events, row.n), _counts(row.events_reference, row.n_reference)
    return own if pd.isna(row.value) and own == other else f"{own} vs {other}"


def _line(row: Any, label: str, counts: str, p: str, indented: bool) -> RatioLine:
    if np.isnan(row.hazard_ratio):
        return RatioLine(label, counts, (row.note or "not estimable", ""), indented=indented)
    limits = (row.hazard_ratio, row.lower, row.upper)
    cell = ratio_cell(*limits)
    return RatioLine(label, counts, (cell[0], cell[1] or row.note), p, limits, bool(row.changes_with_time), indented)
