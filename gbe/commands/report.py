"""``gbe report``: a sweep's results, read back from MLflow."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from gbe.data.cells import listing
from gbe.data.csv_output import write_csv
from gbe.errors import InputError
from gbe.report import panels, study
from gbe.report.boxplots import boxplots
from gbe.report.rho_figures import tracing_figure
from gbe.storage.atomic import write_text
from gbe.support.overrides import expand, override_key, slug
from gbe.tracking.sweeps import LoggedSweep, logged_jobs, logged_sweeps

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


def _find_sweep(wanted: str | None) -> LoggedSweep:
    sweeps = logged_sweeps()
    found = [each for each in sweeps if wanted in (None, each.run_id) or slug(each.name).startswith(slug(wanted or ""))]
    if not found:
        names = listing(sweep.name for sweep in sweeps)
        known = f"The sweeps are: {names}." if sweeps else "Start one with `gbe train -m ...`."
        raise InputError(f"The MLflow store has no sweep{f' named {wanted!r}' if wanted else ''}. {known}")
    if len(found) > 1:
        print(f"Reporting the latest of: {listing(sweep.name for sweep in found)}.")
    return found[0]


def read_study(wanted: str | None = None) -> Study:
    sweep = _find_sweep(wanted)
    jobs, planned = logged_jobs(sweep), expand(sweep.axes)
    swept = [override_key(axis[0]) for axis in sweep.axes if len(axis) > 1]
    other_data = [key for key in swept if key.startswith("data.") and key not in _CELL]
    records, absent = [], []
    for place, overrides in enumerate(planned):
        varied = {override_key(item): item for item in overrides if override_key(item) in swept}
        job = jobs.get(place)
        if job is None or "mise" not in job.series:
            state = "not run" if job is None else "no true curve" if job.status == "FINISHED" else job.status.lower()
            absent.append(f"{' '.join(varied.values())} ({state})")
            continue
        params = job.params
        variant = [item for key, item in varied.items() if key not in (*_CELL, *other_data, "estimator", "seed")]
        row = {name: params.get(key) for key, name in _CELL.items()} | {key: params.get(key) for key in other_data}
        row |= {"estimator": params["estimator"], "method": " ".join([params["estimator"], *variant])}
        learned = {name: values for name, values in job.series.items() if name != "mise"}
        for step, value in sorted(job.series["mise"].items()):
            found = {"rho_estimate" if name == "rho" else name: values.get(step) for name, values in learned.items()}
            records.append(row | {"seed": int(params["seed"]) + step, "mise": value, "run_id": job.run_id} | found)
    if not records:
        raise InputError(
            f"Sweep {sweep.name} has no finished job with a MISE, which needs simulated data. "
            f"Absent: {listing(absent, 5)}."
        )
    cell = [*_CELL.values(), *other_data]
    # Jobs whose seeds overlap repeat some cohorts, which must count once.
    table = pd.DataFrame(records).drop_duplicates([*cell, "method", "seed"])
    table = table.astype({"rho": float, "n": float, "scenario": float}).astype({"n": int, "scenario": "Int64"})
    return Study(sweep.name, table, cell, len(planned), absent)


def _report_learned_rho(found: Study, folder: Path) -> None:
    table = study.learned_rho(found.replicates, found.cell)
    write_csv(table, folder / "rho.csv")
    if table["traced"].nunique() > 1:
        panels.save(tracing_figure(table, found.cell), folder / "tracing.png")
    varied = [name for name in (*found.cell, "method") if table[name].nunique() > 1]
    print("The learned rho (medians, and the share of intervals that hold the true one):")
    print(table[[*varied, "traced", "error", "width", "covered"]].to_string(float_format="{:.3g}".format, index=False))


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
    if "rho_lower" in found.replicates:
        _report_learned_rho(found, folder)
    print(f"Figures and tables are in {folder}")
