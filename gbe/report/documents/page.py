"""``report.html``: one self-contained page."""

import base64
import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from gbe.beran.few_events import FEW_EVENTS_NOTE
from gbe.data.validation.times import is_unit
from gbe.inference.tables import measure_of
from gbe.report.answers import ReportTables
from gbe.report.charts import panels, paper_figures
from gbe.report.charts.panels import image
from gbe.report.charts.paper_figures import PaperFigure
from gbe.report.charts.style import COLOURS, ESTIMATORS
from gbe.report.documents import contents
from gbe.report.documents.cohort_section import cohort_section
from gbe.report.documents.publication import Publication
from gbe.report.documents.rho_section import bounds_section, rho_section
from gbe.report.formats import (
    Table,
    axis_label,
    count,
    fixed,
    interval_cell,
    moment,
    number,
    percent,
    points,
    short_time,
    signed,
)
from gbe.report.questions import QUESTIONS
from gbe.report.results import Results
from gbe.report.sentences.assumption import rho_in_use, rho_of_groups
from gbe.report.sentences.loss import assumed_after_loss
from gbe.report.sentences.methods import methods
from gbe.report.sentences.opening import findings
from gbe.report.tabular import paper_tables
from gbe.report.tabular.cohort_tables import cohort_tables, flow_table
from gbe.report.tabular.rho_table import sensitivity_table
from gbe.support.version import __version__

_HEADING = re.compile(r'<h2(?: class="group")?>([^<]+)</h2>')  # a user's text is escaped, so it holds no such tag
_MOST_CAUSES = 3  # that get figures on the page; the export has all


def _cell(row: Any, signed: bool, decimals: int) -> tuple[str, str]:
    """The estimate, and its interval."""
    if math.isnan(row.estimate):
        return row.note, ""

    def shown(value: float) -> str:
        if row.statistic in ("survival", "incidence"):
            return points(value) if signed else percent(value)
        return fixed(value, decimals, "+" * signed + ",")

    value, limits = interval_cell(row.estimate, row.lower, row.upper, shown)
    return value, f"{limits}; {FEW_EVENTS_NOTE}" if row.note == FEW_EVENTS_NOTE else limits


def _heading(statistic: str, at: float, unit: str) -> str:
    if statistic == "quantile":
        return "Median time" if at == 0.5 else f"Time to {100 * at:g}% events"
    if statistic in ("survival", "incidence"):
        return f"{'Survival at' if statistic == 'survival' else 'Risk by'} {moment(at, unit)}"
    return f"Mean time {'lost by' if statistic == 'time_lost' else 'up to'} {moment(at, unit)}"


def _summary_table(table: pd.DataFrame | None, shown: list[int], signed: bool, unit: str) -> Table | None:
    if table is None:
        return None
    table = table[(table["statistic"] != "cumulative_hazard") & table["profile"].isin(shown)]
    if "cause" in table:  # the first, without a quantile that none of its incidences reach
        table = table[table["cause"] == table["cause"].iloc[0]]
        reached = table.groupby(["statistic", "at"])["estimate"].transform("count") > 0
        table = table[reached | (table["statistic"] != "quantile")]
    horizon = table.loc[table["statistic"].isin(["restricted_mean", "time_lost"]), "at"].max()
    decimals = max(0, 2 - math.floor(math.log10(horizon or 1)))
    rows = [(p, [_cell(row, signed, decimals) for row in part.itertuples()]) for p, part in table.groupby("profile")]
    first = table[table["profile"] == rows[0][0]]
    head = [_heading(row.statistic, row.at, unit) for row in first.itertuples()]
    return {"head": head, "rows": rows, "few_events": (table["note"] == FEW_EVENTS_NOTE).any()}


def _risk_table(part: ReportTables) -> Table:
    wide = part.at_risk.pivot(index="profile", columns="time", values="n_at_risk").loc[part.shown]
    rows = [(p, [(f"{count:,.0f}", "") for count in counts]) for p, counts in wide.iterrows()]
    same = len(wide) > 1 and len(wide.drop_duplicates()) == 1
    return {"head": [short_time(time) for time in wide.columns], "rows": [(None, rows[0][1])] if same else rows}


def _tipping(part: ReportTables) -> list[dict[str, Any]] | None:
    if part.tipping is None:
        return None
    tipped = part.tipping[part.tipping["profile"].isin(part.shown)].dropna(subset="tipping_rho")
    return [row | {"contrast": pd.notna(row["versus"])} for row in tipped.to_dict("records")]


def _spread(part: ReportTables) -> dict[str, float] | None:
    """How far apart the values of ρ, and the bounds, put survival at the times of the tables."""
    if part.sensitivity is None or not part.landmarks:
        return None
    table = part.sensitivity[
        part.sensitivity["time"].isin(part.landmarks) & part.sensitivity["profile"].isin(part.shown)
    ]
    if table.empty:
        return None

    def widest(rows: pd.DataFrame) -> float:
        values = rows.groupby(["profile", "time"])[measure_of(rows)]
        return 100 * (values.max() - values.min()).max()

    varied = table["assumption"] == "rho"
    return {
        "rho": widest(table[varied]),
        "bounds": widest(table[~varied]),
        "low": table["rho"].min(),
        "high": table["rho"].max(),
    }


def _figures(figures: Iterable[PaperFigure]) -> list[dict[str, Any]]:
    return [{"image": image(each.figure()), "caption": each.caption} for each in figures]


def _front(results: Results) -> dict[str, Any]:
    """What a paper would have, from the tables that ``gbe export`` reads."""
    causes = range(min(len(results.causes), _MOST_CAUSES))
    others = [each for k in causes[1:] for each in paper_figures.main_figures(results, k)[:1]]
    return {
        "group": None if results.group is None else results.group_label,
        "facts": results.facts,
        "findings": findings(results),
        "figures": _figures(paper_figures.main_figures(results)),
        "risks": paper_tables.risk_table(results),
        "sensitivity": sensitivity_table(results, contents.key_figures(results)),
        "sensitivity_figures": _figures(paper_figures.sensitivity_figures(results)),
        "adjusts": results.table("standardized") is not None and len(results.covariates) > 1,
        "other_figures": _figures(others + paper_figures.whole_cohort(results) * bool(results.compared)),
        "cohort_tables": list(cohort_tables(results)),
        "sections": {
            heading: (_figures(contents.own_figures(results, 0, heading)), list(contents.own_tables(results, heading)))
            for heading in dict.fromkeys(each.heading for each in QUESTIONS if each.heading)
        },
    }


def _details(part: ReportTables, results: Results) -> dict[str, Any]:
    unknown, time_label = part.facts["n_unknown"] > 0, results.about["time_label"]
    return {
        "group": part.group,
        "facts": part.facts,
        "cohort": cohort_section(part, time_label),
        "rho": rho_section(part, results),
        "unmatched": bounds_section(part, time_label),
        "labels": part.labels,
        "fixed": panels.held_fixed(part),
        "colours": dict(zip(part.shown, COLOURS, strict=False)),
        "curves": image(panels.curves_figure([part], time_label)),
        "at_risk": _risk_table(part),
        "summaries": _summary_table(part.summaries, part.shown, signed=False, unit=time_label),
        "contrasts": _summary_table(part.contrasts, part.shown, signed=True, unit=time_label),
        "comparison": None if part.comparison is None else image(panels.comparison_figure([part], time_label)),
        "compared": [] if part.comparison is None else list(part.comparison["estimator"].unique()),
        "sensitivity": image(panels.sensitivity_figure(part, time_label))
        if unknown and part.sensitivity is not None
        else None,
        "tipping": _tipping(part),
        "spread": _spread(part),
        "missingness": image(panels.missingness_figure(part)) if unknown else None,
        "checks": image(panels.checks_figure(part)),
        "calibrated": part.checks["calibration"] is not None,
    }


def render(publication: Publication) -> str:
    results, wording = publication.results(), publication.wording
    about, groups = results.about, results.of_groups()
    fronts = (_front(each) | {"number": k} for k, each in enumerate((results, *groups)))
    sections: list[dict[str, Any]] = [{"front": front, "details": None} for front in fronts]
    for section, own, part in zip(sections[bool(groups) :], groups or [results], publication.parts, strict=False):
        if wording.min_count is None and not own.is_overview:
            section["details"] = _details(wording.part(part, publication.summary["about"]), own)
    resources = Path(__file__).parents[1] / "resources"
    script = (resources / "slider.js").read_text(encoding="utf-8")
    environment = Environment(
        loader=FileSystemLoader(resources),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "moment": moment, "signed": signed, "count_of": count, "fixed": fixed}
    environment.filters["axis_label"] = axis_label
    page = environment.get_template("report.html").render(
        sections=sections,
        summary=results.facts,
        title=wording.title or f"Survival report: {about['source']}",
        flow=flow_table(results),
        min_count=wording.min_count,
        script=script,  # our own file; the page's policy lets nothing else run
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        cause=results.causes[0] if results.has_causes else None,
        methods=methods(results),
        percent=f"{100 * about['level']:g}%",
        version=__version__,
        method=ESTIMATORS.get(results.facts["estimator"], results.facts["estimator"]),
        has_fine_gray="fine_gray" in results.tables,
        has_unit=is_unit(about["time_label"]),
        of_the_lost=assumed_after_loss(results),
        rho_in_use=None if results.facts["rho"] is None else rho_in_use(results),
        rho_of_groups=rho_of_groups(results),
        **about,
    )
    return _with_contents(page)


def _with_contents(page: str) -> str:
    """Links to the headings. One that each group repeats is reached through its group."""
    headings = Counter(_HEADING.findall(page))
    listed = {text: f"part{k}" for k, text in enumerate(headings, 1) if headings[text] == 1}
    links = "".join(f'<li><a href="#{name}">{text}</a></li>' for text, name in listed.items())
    page = _HEADING.sub(
        lambda found: f'<a id="{listed[found[1]]}"></a>{found[0]}' if found[1] in listed else found[0], page
    )
    return page.replace("<nav></nav>", f'<nav aria-label="Contents"><b>Contents</b><ol>{links}</ol></nav>', 1)
