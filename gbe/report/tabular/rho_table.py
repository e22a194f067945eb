"""The table of a sensitivity analysis: each key figure at some values of ρ, over its range, and where it tips."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.across_rho import ALREADY, NEVER
from gbe.inference.scales import estimate_column
from gbe.report.answers import Status, status_of
from gbe.report.formats import Cell, interval_cell, moment, p_value, ratio, signed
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
        return [(whole, ""), (tipping * bool(whole), "")]

    def _cell(self, estimate: float, lower: float, upper: float) -> Cell:
        return ("–", "") if math.isnan(estimate) else interval_cell(estimate, lower, upper, self.shown)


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


def scale_rows(scale: pd.DataFrame, kind: str) -> list[Row]:
    return [
        (f"Unknown cases that are {kind}", [(f"{share:.0%}", "") for share in scale["unknown_share"]]),
        ("Odds ratio of being recorded", [(ratio(value), "") for value in scale["odds_ratio"]]),
    ]


def at_some_rhos(rhos: Any, assumed: float, rows: list[Row], figures: list[KeyFigure]) -> tuple[list[str], list[Row]]:
    """The head and the rows."""
    nearest = int(np.abs(rhos - assumed).argmin())
    spread = np.abs(rhos[:, None] - np.linspace(rhos[0], rhos[-1], _COLUMNS) * (1 + 1e-9)).argmin(axis=0)
    spread[1 + np.abs(spread[1:-1] - nearest).argmin()] = nearest  # the ends stay
    chosen = np.unique(spread)
    whole = [(name, cells, [("", "")] * 2 * bool(figures)) for name, cells in rows]
    whole += [(each.label, each.cells(), each.summed_up()) for each in figures]
    head = [f"ρ = {signed(rhos[k])}" for k in chosen] + ["Any ρ in the range", "Tips at"] * bool(figures)
    return head, [(name, [*(cells[k] for k in chosen), *last]) for name, cells, last in whole]


def sensitivity_table(results: Results, figures: list[KeyFigure]) -> PaperTable | None:
    if (scale := results.table("rho_scale")) is None:
        return None
    about, kind = results.about, f"“{results.causes[0]}”" if results.has_causes else "events"
    head, rows = at_some_rhos(scale["rho"].to_numpy(), about["assumed_rho"], scale_rows(scale, kind), figures)
    notes = [
        f"ρ is above 0 if {kind} {'is' if results.has_causes else 'are'} the likelier to be recorded, and 0 if missing "
        f"at random. Of the recorded cases, {scale['recorded_share'].iloc[0]:.0%} are {kind}. The odds ratio compares "
        "their odds of being recorded with the rest's, among subjects who are alike."
    ]
    if figures:
        low, high = map(signed, about["rho_range"])
        notes.append(
            f"Risks are at {moment(about['main_time'], about['time_label'])}, with {100 * about['level']:g}% "
            f"intervals. “Any ρ in the range” holds every interval from ρ = {low} to {high}. A comparison tips at the "
            "nearest ρ at which it includes no effect; “already” means at the ρ in use."
        )
    return PaperTable("Sensitivity to the assumption about the unknown cases", "", head, rows, notes)
