"""A sweep's replicates and estimates, read back from MLflow."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gbe.data.validation.cells import listing
from gbe.errors import InputError
from gbe.report.studies.verdict import is_deployable, told
from gbe.support.overrides import expand, override_key, shortened, slug
from gbe.tracking.sweeps import LoggedJob, LoggedSweep, logged_jobs, logged_sweeps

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
    replicates: pd.DataFrame  # one row for each job and replicate that succeeded
    cell: list[str]
    planned: int
    absent: list[str]
    estimates: pd.DataFrame | None = None  # one row for each of those, failed ones too, and each estimand
    failures: pd.DataFrame | None = None
    run_id: str = ""  # of its parent
    is_search: bool = False

    @property
    def varied(self) -> list[str]:
        """The columns that tell cells apart."""
        return [name for name in self.cell if self.replicates[name].nunique(dropna=False) > 1]


class NothingToReport(InputError):
    """Its jobs have no true curves, or none has finished."""


def _find_sweep(wanted: str | None) -> LoggedSweep:
    sweeps = logged_sweeps()
    found = [each for each in sweeps if wanted in (None, each.run_id, each.id)]
    found = found or [each for each in sweeps if slug(each.name).startswith(slug(wanted or ""))]
    if not found:
        names = listing(sweep.name for sweep in sweeps)
        known = f"The sweeps are: {names}." if sweeps else "Start one with `gbe train -m ...`."
        raise InputError(f"The MLflow store has no sweep{f' named {wanted!r}' if wanted else ''}. {known}")
    if len(found) > 1:
        print(f"Reporting the latest of: {listing(sweep.name for sweep in found)}.")
    return found[0]


def _table(job: LoggedJob, name: str) -> pd.DataFrame:
    if name not in job.files:
        return pd.DataFrame()
    return pd.read_csv(io.BytesIO(job.files[name]), keep_default_na=False, na_values=[""], float_precision="round_trip")


def _replicates(job: LoggedJob) -> pd.DataFrame:
    """The metrics of every release hold the MISE. Warnings and failures are in the run's own table."""
    series = pd.DataFrame(job.series).sort_index().rename(columns={"rho": "rho_estimate"})
    table = series.assign(seed=int(job.params["seed"]) + series.index, run_id=job.run_id)
    table = table[["seed", "mise", "run_id", *series.columns.drop("mise")]]
    own = _table(job, "replicates.csv").reindex(columns=["seed", "warnings", "error"]).astype({"seed": int})
    return table.merge(own, how="outer", on="seed").assign(run_id=job.run_id)


def _plan(sweep: LoggedSweep, jobs: dict[int, LoggedJob]) -> tuple[list[str], dict[int, Sequence[str]]]:
    """The keys that vary, and the overrides at each place. A search has no plan but its trials."""
    if not sweep.searched:
        return [override_key(axis[0]) for axis in sweep.axes if len(axis) > 1], dict(enumerate(expand(sweep.axes)))
    chosen = {k: [shortened(f"{key}={jobs[k].params.get(key)}") for key in sweep.searched] for k in sorted(jobs)}
    return sweep.searched, dict(chosen)


def read_study(wanted: str | None = None) -> Study:
    sweep = _find_sweep(wanted)
    jobs = logged_jobs(sweep)
    swept, planned = _plan(sweep, jobs)
    other_data = [key for key in swept if key.startswith("data.") and key not in _CELL]
    replicates, estimates, absent = [], [], []
    for place, overrides in planned.items():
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
        replicates.append(_labelled(row, _replicates(job)).assign(deployable=is_deployable(params), told=told(params)))
        if len(own := _table(job, "estimates.csv")):
            estimates.append(_labelled(row, own))
    if not replicates:
        raise NothingToReport(
            f"Sweep {sweep.name} has no finished job with a MISE, which needs simulated data. "
            f"Absent: {listing(absent, 5)}."
        )
    cell = [*_CELL.values(), *other_data]
    table = _joined(replicates, [*cell, "method", "seed"])
    failed = table["error"].notna()
    return Study(
        sweep.name,
        table[~failed].drop(columns=["error", *["warnings"] * table["warnings"].isna().all().item()]),
        cell,
        len(planned),
        absent,
        _joined(estimates, [*cell, "method", "seed", "estimand"]) if estimates else None,
        table.loc[failed, [*cell, "method", "seed", "error"]],
        run_id=sweep.run_id,
        is_search=bool(sweep.searched),
    )


def _labelled(row: dict[str, Any], table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**row)[[*row, *table]]


def _joined(tables: list[pd.DataFrame], keys: list[str]) -> pd.DataFrame:
    """Jobs whose seeds overlap repeat some cohorts, which must count once."""
    table = pd.concat([each.dropna(axis=1, how="all") for each in tables], ignore_index=True)
    table = table.reindex(columns=list(dict.fromkeys(name for each in tables for name in each))).drop_duplicates(keys)
    numbers = {name: pd.to_numeric(table[name], errors="coerce") for name in ("rho", "n", "scenario")}
    return table.assign(**numbers).astype({"rho": float, "n": "Int64", "scenario": "Int64"})
