"""A run's folder: which files belong to it, and replacing them as a whole."""

import json
import shutil
from pathlib import Path
from typing import Any

from gbe.errors import InputError
from gbe.storage.atomic import write_text

RECORD = "run.json"  # written last: a folder without it holds no result
SUMMARY = "summary.json"
SHAREABLE = "shareable"  # its key for the entries that replace others in what is logged
ROW_LEVEL = ("probabilities.csv", "model", "checkpoints")
# They show the profiles' covariates, and so are row-level too if the profiles are subjects.
BY_PROFILE = (
    "curves.csv",
    "curves.png",
    "summaries.csv",
    "contrasts.csv",
    "comparison.csv",
    "comparison.png",
    "sensitivity.csv",
    "tipping_points.csv",
    "curves_over_rho.csv",
    "curves_across_rho.csv",
    "bounds.csv",
    "report.html",
)
OF_REPLICATES = ("replicates.csv", "estimates.csv", "performance.csv")


def outputs() -> list[str]:
    """All that a run may write, but for its record."""
    from gbe.report.questions import TABLES

    of_cohort = [f"{name}.csv" for name in ("rho_profile", *TABLES)]
    return [SUMMARY, "config.yaml", *OF_REPLICATES, *of_cohort, *BY_PROFILE, *ROW_LEVEL]


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / SUMMARY).read_text(encoding="utf-8"))


def count_text(facts: dict[str, Any]) -> str:
    if "subjects" in facts:
        return count_text(facts["subjects"]).replace("rows", f"subjects in {facts['n']} rows", 1)
    traced = f"; {facts.get('n_traced')} traced" * bool(facts.get("n_traced"))
    if "causes" in facts:
        causes = ", ".join(f"{count} {name}" for name, count in facts["causes"].items())
        rest = f"{facts['n_unknown']} of unknown cause, {facts['n_censored']} censored"
        return f"{facts['n']} rows: {causes}, {rest}{traced}"
    text = "{n} rows: {n_events} events, {n_censored} censored, {n_unknown} unknown"
    return (text + "; {n_certain} marked certain" * bool(facts["n_certain"])).format(**facts) + traced


def refuse_to_overwrite(folder: Path) -> None:
    if earlier := [name for name in (RECORD, *outputs()) if (folder / name).exists()]:
        raise InputError(
            f"{folder} already holds {earlier[0]}, which this run would replace. "
            "Choose another output_dir, or set overwrite=true."
        )


def move_outputs(staging: Path, folder: Path) -> None:
    """Replace any earlier run's files, so that none of them passes for this run's."""
    for name in (RECORD, *outputs()):
        if (folder / name).is_dir() and not (folder / name).is_symlink():
            shutil.rmtree(folder / name)
        (folder / name).unlink(missing_ok=True)
    for name in (*outputs(), RECORD):
        if (staging / name).exists():
            (staging / name).replace(folder / name)
