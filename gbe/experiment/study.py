"""``gbe report``: a sweep's results, read back from MLflow."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gbe.data.cells import listing
from gbe.errors import InputError
from gbe.experiment import tracking
from gbe.experiment.config import override_key
from gbe.experiment.run import slug
from gbe.experiment.store import client
from gbe.experiment.sweep import expand
from gbe.report import panels, study
from gbe.report.boxplots import boxplots
from gbe.storage.atomic import write_text
from gbe.storage.tables import write_csv

_CELL = {
    "data": "data",
    "data.scenario": "scenario",
    "data.rho": "rho",
    "data.n": "n",
    "data.copula": "data_copula",
}


@dataclass(frozen=True)
class Study:
    name: str
    replicates: pd.DataFrame  # one row for each job and replicate
    cell: list[str]
    planned: int
    absent: list[str]


def _find_parent(mlflow: Any, wanted: str | None) -> Any:
    experiments = [experiment.experiment_id for experiment in mlflow.search_experiments()]
    parents = tracking.search(mlflow, experiments, f"tags.`{tracking.SWEEP}` != ''")
    parents.sort(key=lambda run: -float(run.data.tags.get("gbe.launched", run.info.start_time / 1000)))
    names = [run.info.run_name for run in parents]
    found = [
        run
        for run in parents
        if wanted is None or wanted == run.info.run_id or slug(run.info.run_name).startswith(slug(wanted))
    ]
    if not found:
        known = f"The sweeps are: {listing(names)}." if names else "Start one with `gbe train -m ...`."
        raise InputError(f"The MLflow store has no sweep{f' named {wanted!r}' if wanted else ''}. {known}")
    if len(found) > 1:
        print(f"Reporting the latest of: {listing(run.info.run_name for run in found)}.")
    return found[0]


def read_study(wanted: str | None = None) -> Study:
    with client(must_exist=True) as mlflow:
        parent = _find_parent(mlflow, wanted)
        axes, tag = tracking.plan_of(parent), tracking.member_tag(parent.data.tags[tracking.SWEEP])
        experiments = [experiment.experiment_id for experiment in mlflow.search_experiments()]
        runs: dict[int, Any] = {}
        for run in tracking.search(mlflow, experiments, f"tags.`{tag}` != ''"):
            place = int(run.data.tags[tag])
            if place not in runs or runs[place].info.status != "FINISHED":
                runs[place] = run
        finished = {place: run for place, run in runs.items() if run.info.status == "FINISHED"}
        errors = {place: mlflow.get_metric_history(run.info.run_id, "mise") for place, run in finished.items()}

    swept = [override_key(axis[0]) for axis in axes if len(axis) > 1]
    other_data = [key for key in swept if key.startswith("data.") and key not in _CELL]
    records, absent = [], []
    for place, overrides in enumerate(expand(axes)):
        varied = {override_key(item): item for item in overrides if override_key(item) in swept}
        if not errors.get(place):
            state = (
                "no true curve"
                if place in finished
                else runs[place].info.status.lower()
                if place in runs
                else "not run"
            )
            absent.append(f"{' '.join(varied.values())} ({state})")
            continue
        params = finished[place].data.params
        variant = [item for key, item in varied.items() if key not in (*_CELL, *other_data, "estimator", "seed")]
        job = {name: params.get(key) for key, name in _CELL.items()} | {key: params.get(key) for key in other_data}
        job |= {"estimator": params["estimator"], "method": " ".join([params["estimator"], *variant])}
        for step, value in sorted({point.step: point.value for point in errors[place]}.items()):
            records.append(
                job | {"seed": int(params["seed"]) + step, "mise": value, "run_id": finished[place].info.run_id}
            )
    if not records:
        raise InputError(
            f"Sweep {parent.info.run_name} has no finished job with a MISE, which needs simulated data. "
            f"Absent: {listing(absent, 5)}."
        )
    cell = [*_CELL.values(), *other_data]
    # Jobs whose seeds overlap repeat some cohorts, which must count once.
    table = pd.DataFrame(records).drop_duplicates([*cell, "method", "seed"])
    table = table.astype({"rho": float, "n": float, "scenario": float}).astype({"n": int, "scenario": "Int64"})
    return Study(parent.info.run_name, table, cell, len(expand(axes)), absent)


def report(wanted: str | None, folder: Path | None) -> None:
    found = read_study(wanted)
    folder = folder or Path("outputs") / slug(found.name) / "report"
    summary = study.summarise(found.replicates, found.cell)
    versus = study.beside_published(summary)
    tables = {
        "replicates": found.replicates,
        "mise": summary,
        "paired": study.paired(found.replicates, found.cell),
    }
    for name, table in (tables | {"published": versus}).items():
        write_csv(table, folder / f"{name}.csv")
    write_text(folder / "mise.tex", study.latex(summary, found.cell))
    write_text(folder / "absent.txt", "".join(f"{line}\n" for line in found.absent))
    apart = [name for name in found.cell[3:] if found.replicates[name].nunique() > 1]
    for (law, *values), rows in found.replicates.groupby(["data", *apart], dropna=False):
        title = " ".join([law, *(f"{name}={value}" for name, value in zip(apart, values, strict=True))])
        panels.save(boxplots(rows, title), folder / f"{slug(title)}.png")

    print(f"Sweep {found.name}: {found.planned - len(found.absent)} of {found.planned} jobs have results.")
    if found.absent:
        print(f"Absent: {listing(found.absent, 6)}. All are in absent.txt.")
    methods = study.ordered_methods(summary)
    overview = summary.groupby("method")["median"].agg(
        **{"cells": "size", "MISE x 1000": lambda v: 1000 * study.geometric_mean(v)}
    )
    if len(versus):
        overview["over published"] = versus.groupby("method")["ratio"].agg(study.geometric_mean)
    print("Geometric means over cells of the median MISE:")
    print(overview.loc[methods].rename_axis(None).to_string(float_format="{:.3f}".format, na_rep=""))
    print(f"Figures and tables are in {folder}")
