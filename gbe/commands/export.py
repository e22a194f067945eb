"""``gbe export``: a manuscript's folder, from the tables of a finished run."""

import shutil
import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from gbe.data.validation import cells
from gbe.errors import InputError
from gbe.report.charts import panels, paper_figures
from gbe.report.documents import contents
from gbe.report.documents.document import write_document
from gbe.report.questions import TABLES
from gbe.report.results import Results
from gbe.report.sentences.methods import methods
from gbe.report.sentences.opening import findings
from gbe.report.tabular import paper_tables
from gbe.report.tabular.rho_table import sensitivity_table
from gbe.report.wording import Wording
from gbe.support.encodings import yaml_text
from gbe.support.overrides import slug
from gbe.tracking.folder import RECORD, STAGING, SUMMARY, read_summary

_TEXT_COLUMNS = ("cause", "covariate", "value", "reference", "by", "subgroup", "group", "note")


def export(options: Namespace) -> None:
    results = read_results(options.results, options.study)
    folder = options.output or options.results / "manuscript"
    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=STAGING, dir=folder))
    try:
        _write(results, staging)
        names = sorted(path.name for path in staging.iterdir())
        if options.output is not None and not options.overwrite and any((folder / name).exists() for name in names):
            raise InputError(f"{folder} holds an earlier export. Choose another folder, or add --overwrite.")
        for name in names:
            (staging / name).replace(folder / name)
    finally:
        shutil.rmtree(staging)
    figures = dict.fromkeys(Path(name).stem for name in names if name.endswith(".pdf"))
    print(f"Wrote tables.docx to {folder}, and as PDF, SVG and PNG: {', '.join(figures) or 'no figure'}.")


def read_results(folder: Path, study: Path | None = None) -> Results:
    """In the words of the ``study``; by default, of the one that the run came from, as it is now."""
    if not (folder / RECORD).is_file() or not (folder / SUMMARY).is_file():
        raise InputError(f"No finished run lies in {folder}. Give the folder that gbe train printed.")
    summary = read_summary(folder)
    if "about" not in summary:
        raise InputError(f"The run in {folder} lacks a manuscript's tables. Run its study again, with report=true.")
    about = summary["about"]
    display, source = about["display"], study or Path(about["study"] or "")
    if study is not None or source.is_file():
        edited = _display_of(source)
        if edited.get("min_count") not in (None, display.get("min_count")):
            raise InputError("display.min_count changes the run's own tables. Run the study again to change it.")
        display = display | {key: value for key, value in edited.items() if value is not None or study is not None}
        display["min_count"] = about["display"].get("min_count")
        print(f"Labels are those of {source}.")
    paths = {name: folder / f"{name}.csv" for name in TABLES}
    tables = {name: _read_table(path, about["by"] is not None) for name, path in paths.items() if path.is_file()}
    wording = Wording.of(display, about["data_unit"])
    if "baseline" in tables and about["by"] is None:
        described = tables["baseline"].dropna(subset="covariate").groupby("covariate")["value"]
        columns = {name: list[str]() for name in (*summary.get("rows", {}).get("missing", ()), *about["auxiliary"])}
        columns |= {name: list(values.dropna()) for name, values in described}
        wording.warn_of_unused(columns, list(summary.get("causes", ["event"])))
    return Results(tables, summary, wording)


def _display_of(study: Path) -> dict[str, Any]:
    def literal(node: Any) -> Any:
        if isinstance(node, dict):
            return {literal(key): literal(value) for key, value in node.items()}
        return node.replace("\\${", "${") if isinstance(node, str) else node

    try:
        return dict(literal(yaml.safe_load(yaml_text(study)).get("display") or {}))
    except (yaml.YAMLError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{study} cannot be read as a study: {' '.join(str(error).split())}") from None


def _read_table(path: Path, has_groups: bool) -> pd.DataFrame:
    """Labels stay text, whatever they look like."""
    header = list(pd.read_csv(path, nrows=0))
    text = [name for k, name in enumerate(header) if name in _TEXT_COLUMNS or (has_groups and not k)]
    options: dict[str, Any] = {"keep_default_na": False, "na_values": [""], "float_precision": "round_trip"}
    table = pd.read_csv(path, dtype=dict.fromkeys(text, object), **options)
    table = table.assign(**{name: table[name].map(cells.unmarked, na_action="ignore").astype(object) for name in text})
    return table.fillna({"note": ""}) if "note" in table else table


def _write(results: Results, folder: Path) -> None:
    tables, legends = [], []
    for number, own in enumerate([results, *results.of_groups()]):
        prefix, lead = (f"group{number}_{slug(str(own.group))}_", f"{own.group_label}: ") if number else ("", "")
        found = [*paper_tables.cohort_tables(own), paper_tables.risk_table(own, every_time=True)]
        found += [*contents.own_tables(own), sensitivity_table(own, contents.key_figures(own))]
        tables += [replace(table, caption=lead + table.caption) for table in found if table is not None and table.rows]
        figures = contents.every_figure(own)
        if own.compared and figures and figures[0].name == "unadjusted":  # with nothing to adjust for, they are one
            figures[0] = replace(figures[0], name="adjusted" if not own.is_overview else "groups")
        for k, each in enumerate(figures):
            widths = {"": paper_figures.TWO_COLUMNS} | ({} if k else {"_one_column": paper_figures.ONE_COLUMN})
            for suffix, width in widths.items():
                figure = each.figure(width)
                for kind in ("pdf", "svg", "png"):
                    panels.save(figure, folder / f"{prefix}{each.name}{suffix}.{kind}", kind, dpi=300)
            legends.append(f"{prefix}{each.name}. {lead}{each.caption}")
    paragraph, references = methods(results)
    sections = {
        "Findings": findings(results),
        "Figure legends": legends,
        "Methods": [paragraph],
        "References": [f"{number}. {reference}" for number, reference in enumerate(references, 1)],
    }
    title = results.wording.title or f"Tables: {results.about['source']}"
    write_document(folder / "tables.docx", str(title), [*tables, paper_tables.flow_table(results)], sections)
