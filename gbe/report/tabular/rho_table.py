"""The table of a sensitivity analysis: each key figure at some values of ρ, over its range, and where it tips."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.across_rho import ALREADY, NEVER, excludes_no_effect
from gbe.inference.intervals import SIGNIFICANCE
from gbe.inference.scales import estimate_column
from gbe.report.answers import Status, status_of
from gbe.report.formats import Cell, interval_cell, joined, moment, p_value, ratio, signed, told_apart, whole_percent
from gbe.report.results import Results
from gbe.report.tabular.paper_tables import PaperTable, Row

_COLUMNS = 5  # values of ρ in the table, the assumed one among them: more do not fit a printed page
MOST_COMPARED = 3  # values or causes in the table; the files have all


@dataclass(frozen=True)
class KeyFigure:
    label: str
    over: pd.DataFrame  # one row for each ρ
    across: Any  # its one row
    shown: Callable[[float], str]

    def cells(self) -> list[Cell]:
        if "lower" in self.over:
            cells = [self._cell(*row) for row in self.over[[estimate_column(self.over), "lower", "upper"]].to_numpy()]
        else:
            cells = [(p_value(p) or "–", "") for p in self.over["p_value"]]
        withheld = status_of(self.over) == Status.WITHHELD
        return [(Status.WITHHELD.value, "") if hidden else cell for cell, hidden in zip(cells, withheld, strict=True)]

    def summed_up(self) -> list[Cell]:
        row = self.across
        tipping = {ALREADY: "already", NEVER: "never"}.get(row.note)
        tipping = tipping or ("" if math.isnan(row.tipping_rho) else f"ρ = {signed(row.tipping_rho)}")
        whole = self._cell(row.smallest, row.lower, row.upper)[1] if "lower" in self.over else p_value(row.p_value)
        inside = self.over[self.over["rho"].between(row.rho_low, row.rho_high)]
        clear = excludes_no_effect(inside) if "lower" in inside else inside["p_value"] < SIGNIFICANCE
        elsewhere = f"clear {spans(inside['rho'], clear)}" if row.note == ALREADY and clear.any() else ""
        return [(whole, ""), (tipping * bool(whole), elsewhere)]

    def _cell(self, estimate: float, lower: float, upper: float) -> Cell:
        return (
            (Status.NOT_ESTIMABLE.value, "")
            if math.isnan(estimate)
            else interval_cell(estimate, lower, upper, self.shown)
        )


def key_figure(source: Any, name: str, label: str, shown: Callable[[float], str], **keys: Any) -> Iterator[KeyFigure]:
    """From the ``source``'s tables of that name over ρ and across it, if they have such a row."""
    over, across = (source.table(f"{name}_{kind}_rho") for kind in ("over", "across"))
    if over is not None and across is not None:
        keys = {key: value for key, value in keys.items() if key in over}
        over, across = (
            each[(each[list(keys)] == pd.Series(keys, dtype=object)).all(axis=1)] for each in (over, across)
        )
        if len(across):
            yield KeyFigure(label, over, next(across.itertuples()), shown)


def spans(rhos: Any, chosen: Any) -> str:
    """Each unbroken run of the chosen values, as in "for ρ from 0 to 0.4"."""
    runs = [[rho for rho, _ in run] for own, run in groupby(zip(rhos, chosen, strict=True), itemgetter(1)) if own]
    return joined(
        [f"for ρ from {signed(run[0])} to {signed(run[-1])}" if run[1:] else f"at ρ = {signed(run[0])}" for run in runs]
    )


def scale_rows(scale: pd.DataFrame, kind: str) -> list[Row]:
    return [
        (f"Unknown cases that are {kind}", [(whole_percent(share), "") for share in scale["unknown_share"]]),
        ("Odds ratio of being recorded", [(ratio(value), "") for value in scale["odds_ratio"]]),
    ]


def at_some_rhos(rhos: Any, results: Results, rows: list[Row], figures: list[KeyFigure]) -> tuple[list[str], list[Row]]:
    """The head and the rows: at the ends of the user's range, at values spread within it, and at the one in use."""
    (low, high), own = results.about["rho_range"], np.flatnonzero(np.isclose(rhos, results.about["assumed_rho"]))
    chosen = np.abs(rhos[:, None] - np.linspace(low, high, _COLUMNS) * (1 + 1e-9)).argmin(axis=0)
    if len(own) and own[0] not in chosen:
        chosen[1 + np.abs(chosen[1:-1] - own[0]).argmin()] = own[0]
    chosen, mark = np.unique(chosen), " (assumed)" if results.facts["rho_identified"] is None else " (estimated)"
    whole = [(name, cells, [("", "")] * 2 * bool(figures)) for name, cells in rows]
    whole += [(each.label, each.cells(), each.summed_up()) for each in figures]
    head = [f"ρ = {name}" + mark * (k in own) for k, name in zip(chosen, told_apart(rhos[chosen]), strict=True)]
    head += ["Any ρ in the range", "Tips at"] * bool(figures)
    return head, [(name, [*(cells[k] for k in chosen), *last]) for name, cells, last in whole]


def sensitivity_table(results: Results, figures: list[KeyFigure]) -> PaperTable | None:
    if (scale := results.table("rho_scale")) is None:
        return None
    about, kind, rhos = results.about, f"“{results.causes[0]}”" if results.has_causes else "events", scale["rho"]
    head, rows = at_some_rhos(rhos.to_numpy(), results, scale_rows(scale, kind), figures)
    notes = [
        f"ρ is above 0 if {kind} {'is' if results.has_causes else 'are'} the likelier to be recorded, and 0 if missing "
        "at random."
    ]
    if not np.isnan(recorded := scale["recorded_share"].iloc[0]):
        notes.append(f"Of the recorded cases, {whole_percent(recorded)} are {kind}.")
    notes.append(f"The odds ratio is of being recorded, for {kind} over the rest, among subjects who are alike.")
    if results.facts.get("rho_by_level"):
        notes.append(
            f"Each level of {about['rho_by']} has its own ρ. They move together, and a column names their mean."
        )
    elif results.facts.get("rho_follows"):
        notes.append("ρ varies between subjects. The whole function moves, and a column names its mean.")
    if figures:
        low, high = map(signed, about["rho_range"])
        notes.append(
            f"Risks are at {moment(about['main_time'], about['time_label'])}{results.whom('group_curves')}, with "
            f"{100 * about['level']:g}% intervals. “Any ρ in the range” holds every interval from ρ = {low} to {high}. "
            f"A comparison tips at the nearest ρ, from {signed(rhos.iloc[0])} to {signed(rhos.iloc[-1])}, at which it "
            "includes no effect; “already” means at the ρ in use."
        )
    return PaperTable("Sensitivity to the assumption about the unknown cases", "", head, rows, notes)
