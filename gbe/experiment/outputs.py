"""Writing a result's files."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.reading.csv_output import write_csv
from gbe.errors import InputError
from gbe.experiment.compute import Result
from gbe.experiment.config import Job
from gbe.experiment.replay import as_logged
from gbe.indicators.fitted import FittedNetwork
from gbe.inference.tables import with_profiles
from gbe.models.by_group import models_of
from gbe.report.charts import panels
from gbe.report.documents.publication import Publication, rho_by_of
from gbe.report.results import joined_tables
from gbe.report.studies.performance import performance
from gbe.tracking import pyfunc

_TABLES = {
    "curves": "curves.csv",
    "summaries": "summaries.csv",
    "contrasts": "contrasts.csv",
    "comparison": "comparison.csv",
    "sensitivity": "sensitivity.csv",
    "tipping": "tipping_points.csv",
    "curves_over_rho": "curves_over_rho.csv",
    "curves_across_rho": "curves_across_rho.csv",
    "bounds": "bounds.csv",
}
MOST_PANELS = 12  # groups that one picture has room for


def write_outputs(job: Job, result: Result, publication: Publication, folder: Path) -> None:
    by = None if result.cohort.groups is None else str(result.cohort.groups.name)
    (folder / "config.yaml").write_text(as_logged(job), "utf-8")
    for name, table in joined_tables(publication.parts, by).items():
        write_csv(table, folder / f"{name}.csv")
    if result.replicates is not None:
        write_csv(result.replicates, folder / "replicates.csv")
    if result.estimates is not None:
        write_csv(result.estimates, folder / "estimates.csv")
        write_csv(performance(result.estimates), folder / "performance.csv")
    if result.rival_curves is not None:
        write_csv(result.rival_curves, folder / "curves.csv")
    if result.parts and result.wording.min_count is None:
        _write_by_profile(job, result, by, folder)
    if result.about is not None:
        from gbe.report.documents.page import render

        (folder / "report.html").write_text(render(publication), encoding="utf-8")


def _write_by_profile(job: Job, result: Result, by: str | None, folder: Path) -> None:
    parts = result.parts
    # Profiles are numbered through all groups.
    labelled = [part.profiles if by is None else part.profiles.assign(**{by: part.group}) for part in parts]
    profiles, offsets = pd.concat(labelled, ignore_index=True), np.cumsum([0, *map(len, labelled)])
    for attribute, name in _TABLES.items():
        tables = [(part.table(attribute), offset) for part, offset in zip(parts, offsets, strict=False)]
        if moved := [_renumbered(table, offset) for table, offset in tables if table is not None]:
            write_csv(with_profiles(pd.concat(moved, ignore_index=True), profiles), folder / name)
    curves = {part.group: table for part in parts if (table := part.checks["rho_profile"]) is not None}
    if curves:
        table = pd.concat(curves, names=["group", None]).reset_index(level=0, drop=by is None)
        write_csv(table, folder / "rho_profile.csv")
    about = {"compared": parts[0].compared, "by": by, "rho_by": rho_by_of(parts[0], job.config["copula"].get("rho_by"))}
    shown, labels = (
        [result.wording.part(replace(part, answers={}), about) for part in parts[:MOST_PANELS]],
        (result.wording.time_label, result.wording.column(by)),
    )
    panels.save(panels.curves_figure(shown, *labels), folder / "curves.png")
    if parts[0].comparison is not None and job.config["compare"] != "auto":
        panels.save(panels.comparison_figure(shown, *labels), folder / "comparison.png")


def write_model(result: Result, folder: Path) -> str:
    """With its probabilities and checkpoints. If it cannot be saved, the reason is returned."""
    cohort, parts = result.cohort, result.parts
    if not parts:
        return "it is a rival, of which only curves and scores are kept"
    rows = cohort.y[["time", "event"]].assign(event_probability=result.model.completed[0].event_probability_)
    write_csv(rows.rename_axis("row").reset_index(), folder / "probabilities.csv")

    try:
        result.model.save(folder / "model" / "model.gbe")
    except InputError as error:  # it holds a class of the user's
        shutil.rmtree(folder / "model", ignore_errors=True)
        result.summary["notes"].append(f"The model was not saved, but its scores and tables were. {error}")
        return "it holds a class that cannot be saved"
    first_cause = next(iter(result.model.cause_names), None)
    pyfunc.describe_model(folder / "model", sorted(set(parts[0].curves["time"])), first_cause, result.alive_at)
    for number, (_, model) in enumerate(models_of(result.model).items()):
        indicator: Any = model.indicator_
        if isinstance(getattr(indicator, "event_", None), FittedNetwork):
            from gbe.indicators.checkpoints import write_checkpoints

            write_checkpoints(indicator, folder / "checkpoints", "" if cohort.groups is None else f"-group{number}")
    return ""


def model_inputs(result: Result) -> list[str]:
    """The columns that a profile needs."""
    groups = result.cohort.groups
    return [*map(str, result.parts[0].profiles.columns), *([] if groups is None else [str(groups.name)])]


def _renumbered(table: pd.DataFrame, offset: int) -> pd.DataFrame:
    return table.assign(**{name: table[name] + offset for name in ("profile", "versus") if name in table})
