"""``gbe export``: a manuscript's folder, from the tables of a finished run."""

import json
import re
import shlex
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from gbe.data.validation import cells
from gbe.errors import InputError
from gbe.experiment.endpoints import INDEX, folder_of
from gbe.experiment.studies import sections_of
from gbe.report.charts import panels
from gbe.report.charts.layout import ONE_COLUMN, TWO_COLUMNS
from gbe.report.charts.paper_figures import PaperFigure
from gbe.report.documents import contents
from gbe.report.documents.document import write_document
from gbe.report.questions import TABLES
from gbe.report.results import Results
from gbe.report.sentences.methods import methods
from gbe.report.sentences.opening import findings
from gbe.report.tabular.cohort_tables import cohort_tables, flow_table, joined_endpoints
from gbe.report.tabular.paper_tables import PaperTable, risk_table
from gbe.report.tabular.rho_table import sensitivity_table
from gbe.report.wording import Wording
from gbe.storage.folders import in_the_way, replace_files, staged, written_earlier
from gbe.support.overrides import slug
from gbe.tracking.folder import RECORD, SUMMARY, read_summary
from gbe.tracking.record import Record

_DOCUMENT, _KINDS = "tables.docx", ("pdf", "svg", "png")
_FIGURE = re.compile(
    r"(group\d+_.*)?(cohort|(un)?adjusted|groups|sensitivity|tipping_map|hazard_ratios|fine_gray|subgroups)"
    r"(_cause\d+)?(_one_column)?"
)
_SAME_COHORT = ("_target_", "path", "time", "exit", "event", "where", "recode")
_TEXT_COLUMNS = (
    "cause",
    "covariate",
    "value",
    "reference",
    "by",
    "subgroup",
    "group",
    "note",
    "case",
    "variable",
    "level",
    "model",
)


def export(options: Namespace) -> None:
    results = {name: read_results(own, options.study) for name, own in _runs_in(options.results).items()}
    folder = options.output or options.results / "manuscript"
    with staged(folder) as staging:
        _write(results, staging)
        figures = sorted(path.stem for path in staging.glob("*.pdf"))
        if (earlier := written_earlier(folder, "export")) is None:
            earlier = _unlisted(folder)
        if options.output is not None and earlier and not options.overwrite:
            raise InputError(f"{folder} holds an earlier export. Choose another folder, or add --overwrite.")
        if (others := in_the_way(staging, earlier)) and not options.overwrite:
            raise InputError(
                f"{folder} holds {cells.listing(others, 5)}, which no export wrote, and this one would replace. "
                "Rename those, choose another folder, or add --overwrite."
            )
        replace_files(staging, "export", earlier, _DOCUMENT)
    print(f"Wrote {_DOCUMENT} to {folder}, and as PDF, SVG and PNG: {', '.join(figures) or 'no figure'}.")


def _runs_in(folder: Path) -> dict[str, Path]:
    """By endpoint. A lone run has no name."""
    if (folder / RECORD).is_file() or not (folder / INDEX).is_file():
        return {"": folder}
    return {name: folder / folder_of(name) for name in json.loads((folder / INDEX).read_text(encoding="utf-8"))}


def _unlisted(folder: Path) -> list[str]:
    """The files of an earlier version's export, which left no list of them."""
    if not (folder / _DOCUMENT).is_file():
        return []
    each = [[f"{path.stem}.{kind}" for kind in _KINDS] for path in folder.glob("*.svg") if _FIGURE.fullmatch(path.stem)]
    return [_DOCUMENT, *(name for names in each if all((folder / n).is_file() for n in names) for name in names)]


def read_results(folder: Path, study: Path | None = None) -> Results:
    """In the words of the ``study``; by default, of the one that the run came from, as it is now."""
    if not (folder / RECORD).is_file() or not (folder / SUMMARY).is_file():
        raise InputError(f"No finished run lies in {folder}. Give the folder that gbe train printed.")
    summary = read_summary(folder)
    if "about" not in summary:
        raise InputError(f"The run in {folder} lacks a manuscript's tables. Run its study again, with report=true.")
    about = summary["about"]
    display = _display(folder, about, study)
    paths = {name: folder / f"{name}.csv" for name in TABLES}
    tables = {name: _read_table(path, about["by"] is not None) for name, path in paths.items() if path.is_file()}
    wording = Wording.of(display, about["data_unit"])
    if "baseline" in tables:
        described = tables["baseline"].dropna(subset="covariate").groupby("covariate")["value"]
        columns = {name: list[str]() for name in (*summary.get("rows", {}).get("missing", ()), *about["auxiliary"])}
        columns |= {name: list(values.dropna().unique()) for name, values in described}
        columns |= {} if about["by"] is None else {about["by"]: list(summary["groups"])}
        wording.check_against(columns, list(summary.get("causes", ["event"])))
    return Results(tables, summary, wording)


def _display(folder: Path, about: dict[str, Any], given: Path | None) -> dict[str, Any]:
    if given is not None and not given.is_file():
        raise InputError(f"There is no study at {given.absolute()}.")
    own, as_run = _own_study(folder, about), about["display"]
    if (study := given or own) is None:
        if about["study"]:
            print(f"Labels are the run's own, as {about['study']} is not where it was. Name it after the folder.")
        return as_run
    # The run's overrides belong to its own study.
    is_own = own is not None and study.samefile(own)
    config = yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8"))
    trained, endpoint = config["data"], config.get("endpoint")
    found = sections_of(study, shlex.split(about["command"])[3:] if is_own else [], endpoint and str(endpoint))
    plain = [key for key in _SAME_COHORT if "${" not in str(found["data"].get(key))]
    if given is None and any(found["data"].get(key) != trained.get(key) for key in plain):
        print(f"Labels are the run's own, as {study} is now about other data. To use its labels, name it too.")
        return as_run
    if found["display"].get("min_count") not in (None, as_run.get("min_count")):
        raise InputError("display.min_count changes the run's own tables. Run the study again to change it.")
    print(f"Labels are those of {study}.")
    return found["display"] | {"min_count": as_run.get("min_count")}


def _own_study(folder: Path, about: dict[str, Any]) -> Path | None:
    """An earlier version noted only the path as it was typed, which holds in a folder that the run lies under."""
    record = Record.read(folder)
    places = [folder / place for place in (record.study if record else ())]
    if not places and about["study"] and folder.resolve().is_relative_to(Path.cwd().resolve()):
        places = [Path(about["study"]).expanduser()]
    return next((place.resolve() for place in places if place.is_file()), None)


def _read_table(path: Path, has_groups: bool) -> pd.DataFrame:
    """Labels stay text, whatever they look like."""
    header = list(pd.read_csv(path, nrows=0))
    text = [name for k, name in enumerate(header) if name in _TEXT_COLUMNS or (has_groups and not k)]
    options: dict[str, Any] = {"keep_default_na": False, "na_values": [""], "float_precision": "round_trip"}
    table = pd.read_csv(path, dtype=dict.fromkeys(text, object), **options)
    table = table.assign(**{name: table[name].map(cells.unmarked, na_action="ignore").astype(object) for name in text})
    return table.fillna({"note": ""}) if "note" in table else table


def _write(endpoints: dict[str, Results], folder: Path) -> None:
    tables, legends, found, paragraphs, references = list[PaperTable](), list[str](), list[str](), {}, list[str]()
    first = next(iter(endpoints.values()))
    described = joined_endpoints(endpoints)
    for name, results in endpoints.items():
        prefix, lead = (f"{folder_of(name)}_", f"{name}: ") if name else ("", "")
        for number, own in enumerate([results, *results.of_groups()]):
            files = prefix + f"group{number}_{slug(str(own.group))}_" * bool(number)
            words = lead + f"{own.group_label}: " if number else lead
            each = _tables(own)[bool(described and not number) :]
            tables += [replace(table, caption=words + table.caption) for table in each]
            legends += [f"{files}{drawn.name}. {words}{drawn.caption}" for drawn in _save_figures(own, folder, files)]
        tables.append(replace(flow := flow_table(results), caption=lead + flow.caption))
        found += [lead + sentence for sentence in findings(results)]
        paragraphs[lead] = methods(results)
    for lead, (_, cited) in paragraphs.items():
        references += [f"{lead}{number}. {reference}" for number, reference in enumerate(cited, 1)]
    sections = {
        "Findings": found,
        "Figure legends": legends,
        "Methods": [lead + paragraph for lead, (paragraph, _) in paragraphs.items()],
        "References": references,
    }
    title = first.wording.title or f"Tables: {first.about['source']}"
    write_document(folder / _DOCUMENT, str(title), [*filter(None, [described]), *tables], sections)


def _tables(results: Results) -> list[PaperTable]:
    found = [*cohort_tables(results), risk_table(results, every_time=True)]
    found += [*contents.own_tables(results), sensitivity_table(results, contents.key_figures(results))]
    return [table for table in found if table is not None and table.rows]


def _save_figures(results: Results, folder: Path, prefix: str) -> list[PaperFigure]:
    figures = contents.every_figure(results)
    if results.compared and figures and figures[0].name == "unadjusted":  # with nothing to adjust for, they are one
        figures[0] = replace(figures[0], name="adjusted" if not results.is_overview else "groups")
    for k, each in enumerate(figures):
        widths = {"": TWO_COLUMNS} | ({} if k else {"_one_column": ONE_COLUMN})
        for suffix, width in widths.items():
            figure = each.figure(width)
            for kind in _KINDS:
                panels.save(figure, folder / f"{prefix}{each.name}{suffix}.{kind}", kind, dpi=300)
    return figures
