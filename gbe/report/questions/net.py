"""Net survival from a life table, and what that table says of the assumed ρ."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.group_curves import WHOLE
from gbe.inference.net import STATISTICS
from gbe.report.answers import Reading
from gbe.report.charts.net_figures import beside_life_table, net_curves
from gbe.report.charts.paper_figures import PaperFigure
from gbe.report.formats import count, fixed, in_sentence, level_label, moment, percent, points, signed, whole_percent
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.base import Question, Study
from gbe.report.results import MOST_DRAWN, Results
from gbe.report.tabular.paper_tables import INDENT, PaperTable, Row, estimate_cell, level_note
from gbe.support.typing import Array

_CURVES, _DEATHS, _CHECK = "net_curves", "net_deaths", "net_check"
_DRAWN_TIMES = 60
_HEADS = ("Net survival", "Died of the disease", "Died of other causes")


class Net(Question):
    name, heading, follows_after_loss = "net_survival", "Net survival", False
    tables = (name, _CURVES, _DEATHS, _CHECK)

    def ask_rest(self, study: Study) -> dict[str, pd.DataFrame]:
        if (net := study.net) is None:
            return {}
        has_groups = net.by is not None and study.comparison is not None and study.comparison.has_groups
        level, times = study.predict["level"], study.part.landmarks or [study.part.main_time]
        options = {"standard": net.standard, "period": net.period, "level": level}
        grid = study.grids.round_times(study.grids.end(study.model.last_time), _DRAWN_TIMES)

        def by_group(ask: Any) -> pd.DataFrame:
            tables = [ask(by=None).assign(group=None), *([ask(by=net.by)] if has_groups else [])]
            return pd.concat(tables, ignore_index=True).rename(columns={"group": "value"})

        table = by_group(partial(net.model.summarize, times, **options))
        if has_groups and study.comparison is not None:
            gaps = net.model.contrast(times, str(net.by), **options, reference=study.comparison.labels[0])
            gaps = gaps[gaps["statistic"] == STATISTICS[0]].assign(statistic="difference")
            table = pd.concat([table, gaps.rename(columns={"group": "value"})], ignore_index=True)
        curves = by_group(partial(net.model.summarize, grid, **options)).query("statistic == 'net_survival'")
        found = {self.name: table.assign(**_how(net.standard, net.period))}
        found[_DEATHS] = by_group(partial(net.model.deaths, period=net.period, level=level))
        if study.model.cause_names and study.part.facts["n_unknown"]:
            # Our own risks are of the whole cohort as it is, so these are neither standardised nor of a period.
            crude = net.model.summarize(grid, level=level).query("statistic == 'crude_disease'")
            curves = pd.concat([curves, crude.assign(group=None).rename(columns={"group": "value"})], ignore_index=True)
            assumed = (study.part.facts.get("rho_scale") or {}).get("unknown_share", np.nan)
            found[_CHECK] = net.model.implied_share(level).assign(model_share=assumed)
        return found | {_CURVES: curves.dropna(subset="estimate")}

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array | None:
        """Only net survival is shown: the crude probabilities add up to a plain fraction, and so give back a count."""
        if name != self.name:
            return None
        shown = set()
        for value, rows in table[table["statistic"] == STATISTICS[0]].groupby("value", dropna=False):
            before = 0.0
            for row in rows.itertuples():
                if min(row.events - before, row.n_at_risk) >= limits.minimum:
                    before = row.events
                    shown.add((_key(value), row.at))
        reference = table.get("reference", table["value"]).fillna(table["value"])
        sides = (zip(map(_key, each), table["at"], strict=True) for each in (table["value"], reference))
        are_enough = np.array([own in shown and other in shown for own, other in zip(*sides, strict=True)])
        return ~(are_enough & table["statistic"].isin([STATISTICS[0], "difference"]).to_numpy())

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        if (table := results.table(self.name)) is None:
            return
        values = [None, *results.in_order(results.compared, list(table["value"].dropna().unique()))]
        columns = dict(zip(STATISTICS[: 1 if results.wording.min_count else 3], _HEADS, strict=False))
        columns |= {"difference": "Difference in net survival, points"} if len(values) > 1 else {}
        rows: list[Row] = []
        for time, own in table.groupby("at", sort=False):
            rows.append((f"At {moment(time, results.about['time_label'])}", []))
            for value in values:
                of_value, absent = _of(own, value), "–" if value is None else "Reference"
                found = {name: Reading.of(of_value[of_value["statistic"] == name], absent) for name in columns}
                cells = [
                    estimate_cell(each, points if name == "difference" else percent) for name, each in found.items()
                ]
                rows.append((INDENT + _label(value), cells))
        notes = [level_note(results), "These figures use the life table, and no cause of death."]
        notes += ["They are not adjusted for other covariates."] * (len(values) > 1)
        notes += ["They count from the start of follow-up."] * (results.about["alive_at"] is not None)
        yield PaperTable("Net survival" + _manner(table), results.compared or "", list(columns.values()), rows, notes)
        if (deaths := results.table(_DEATHS)) is not None:
            rows = []
            for value in values:
                row = (ratio := Reading.of(_of(deaths, value), "")).row
                counts = [(count(round(row["observed"])), ""), (fixed(row["expected"], 1), "")]
                rows.append((_label(value), [*counts, estimate_cell(ratio, None)]))
            caption = "Observed and expected deaths" + _manner(table.drop(columns="standard", errors="ignore"))
            notes = [level_note(results), *["Deaths are weighted."] * bool(results.about["sampling_weight"])]
            yield PaperTable(caption, results.compared or "", ["Observed", "Expected", "Ratio"], rows, notes)
        if (check := results.table(_CHECK)) is not None:
            rows = [("Implied by the life table", [estimate_cell(Reading.of(check, ""), whole_percent)])]
            if pd.notna(own := check["model_share"].iloc[0]):
                rows.append(("At the model's ρ", [(whole_percent(own), "")]))
            head = [f"Share that is {in_sentence(results.causes[0])}"]
            yield PaperTable("The deaths of unknown cause, by the life table", "", head, rows, [verdict(check.iloc[0])])

    def figures(self, results: Results, cause: int) -> Iterator[PaperFigure]:
        if cause or (curves := results.table(_CURVES)) is None:
            return
        about, net = results.about, curves[curves["statistic"] == STATISTICS[0]]
        level = f"{100 * about['level']:g}% intervals"
        values = results.in_order(results.compared, list(net["value"].dropna().unique()))
        values = values if 0 < len(values) <= MOST_DRAWN else [None]
        drawn = {_label(value): _of(net, value) for value in values}
        caption = "Net survival" + f" by {results.compared}" * (values != [None]) + _manner(results.rows(self.name))
        if len(net):
            draw = partial(net_curves, curves=drawn, time_label=about["time_label"], title=results.compared)
            yield PaperFigure(self.name, f"{caption}, with {level}.", draw)
        crude, ours = (
            curves[curves["statistic"] == STATISTICS[1]],
            results.rows("group_curves", kind=WHOLE, cause=results.causes[0]),
        )
        if len(crude) and len(ours) and about["alive_at"] is None and (check := results.table(_CHECK)) is not None:
            span = "ρ from {} to {}".format(*map(signed, about["rho_range"])) if "rho_smallest" in ours else ""
            label = f"Risk of {in_sentence(results.causes[0])}"
            caption = f"{label} from the causes of death" + f", hatched for {span}" * bool(span)
            caption += f"; and the crude probability of death from the disease by the life table, with {level}. "
            draw = partial(
                beside_life_table, ours=ours, crude=crude, span=span, label=label, time_label=about["time_label"]
            )
            yield PaperFigure("life_table_check", caption + verdict(check.iloc[0]), draw)


def verdict(row: Any) -> str:
    why = "Patients are seldom like the population, so this is weak evidence, and it never sets ρ."
    if pd.isna(row["model_share"]) or pd.isna(row["lower"]):
        return why
    side = int(row["model_share"] > row["upper"]) - int(row["model_share"] < row["lower"])
    said = {
        0: "The two agree: the model's share of the unknown deaths lies within the life table's interval.",
        -1: "The two disagree: the life table gives the disease more of the unknown deaths than the model does. "
        "Either ρ is too high, or these patients die of other causes more often than the population.",
        1: "The two disagree: the life table gives the disease fewer of the unknown deaths than the model does. "
        "Either ρ is too low, or these patients die of other causes less often than the population.",
    }
    return f"{said[side]} {why}"


def _how(standard: Any, period: Any) -> dict[str, str]:
    found = {} if period is None else {"period": "{} to {}".format(*period)}
    return found | ({} if standard is None else {"standard": "own" if isinstance(standard, Mapping) else standard})


def _manner(table: pd.DataFrame) -> str:
    """As the end of a caption."""
    found = ""
    if "standard" in table:
        name = table["standard"].iloc[0]
        found += ", standardised for age" + f" ({name.upper().replace('ICSS', 'ICSS ')})" * (name != "own")
    return found + (f", from the follow-up in {table['period'].iloc[0]}" if "period" in table else "")


def _key(value: Any) -> Any:
    return None if pd.isna(value) else value


def _of(table: pd.DataFrame, value: Any) -> pd.DataFrame:
    return table[table["value"].isna() if value is None else table["value"] == value]


def _label(value: Any) -> str:
    return "All" if value is None else level_label(value)
