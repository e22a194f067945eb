"""The replicates of a simulated cohort: one fit each, of which only the scores are kept."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import pandas as pd

from gbe.data.cohort import Cohort, Source, holds_patients
from gbe.errors import InputError, explained
from gbe.experiment.evaluation import Evaluation
from gbe.experiment.fitting import Fitter, mise, val_nll
from gbe.experiment.rival import Rival
from gbe.models.base import SurvivalModel
from gbe.models.by_group import completed_of
from gbe.report.asking.analysis import model_facts
from gbe.support import live, progress
from gbe.support.warning import collected, warn


@contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = seconds.get(stage, 0.0) + time.perf_counter() - start


@dataclass
class Replicates:
    source: Source
    fitter: Fitter
    evaluation: Evaluation | None
    seconds: dict[str, float]
    records: list[dict[str, Any]] = field(default_factory=list)
    estimates: list[pd.DataFrame] = field(default_factory=list)
    held_out: list[float] = field(default_factory=list)  # each one's val_nll

    def run(self, first: Cohort, seeds: range) -> tuple[Cohort, Any]:
        """The cohort and model of the first replicate that succeeds. If none does, the first one's error is raised."""
        kept, errors = None, list[Exception]()
        for seed in progress.track(seeds, "Replicates"):
            try:
                if kept is None:
                    kept = self._one(first if seed == seeds[0] else None, seed)
                else:
                    with live.listening(None):
                        self._one(None, seed)
            except (OSError, MemoryError):  # the machine's failure, and not the method's
                raise
            except Exception as error:
                errors += [error] * (not errors)
                self._keep_failure(seed, error)
            gc.collect(1)  # Lightning leaves cycles, and the command collects rarely
        if kept is None:
            raise errors[0]
        if failures := [record for record in self.records if record.get("error")]:
            warn(
                f"{len(failures)} of {len(seeds)} replicates failed. Seed {failures[0]['seed']}: {failures[0]['error']}"
            )
        return kept

    def _one(self, cohort: Cohort | None, seed: int) -> tuple[Cohort, SurvivalModel | Rival]:
        with timed(self.seconds, "data"):
            cohort = cohort or self.source.load(seed)
        with collected() as said:
            model = self._fit(cohort, seed)
        for warning in said:
            warn(warning.text, type(warning))
        scores = {}
        if (folds := self.fitter.job.folds) is not None and not isinstance(model, Rival):
            with timed(self.seconds, "validation"):
                scores["val_nll"] = val_nll(model, folds, seed)
        if self.source.simulated:
            with timed(self.seconds, "analysis"):
                record = _record(model, cohort, seed) | scores
                self.estimates += [] if self.evaluation is None else [self.evaluation.of(model, seed)]
            self.records.append(record | {"warnings": " ".join(sorted({type(each).__name__ for each in said}))})
        self.held_out += scores.values()
        return cohort, model

    def _fit(self, cohort: Cohort, seed: int) -> SurvivalModel | Rival:
        if self.fitter.job.is_rival:
            with timed(self.seconds, "rival"):
                return self.fitter.fit_rival(cohort, seed)
        model = self.fitter.fit(self.fitter.job.estimator, cohort, seed)
        for part in chain(*completed_of(model).values()):
            for stage, spent in part.seconds_.items():
                self.seconds[stage] += spent
        return model

    def _keep_failure(self, seed: int, error: Exception) -> None:
        if self.fitter.job.logs_rows or not holds_patients(self.source):
            text = explained(error)
        else:  # only our own messages keep a patient's values apart
            text = error.text.shared if isinstance(error, InputError) else type(error).__name__
        self.records.append({"seed": seed, "error": text})
        self.estimates += [] if self.evaluation is None else [self.evaluation.failed(seed)]

    def table(self) -> pd.DataFrame | None:
        """The released columns come first."""
        if not self.records:
            return None
        table = pd.DataFrame(self.records)
        last = ["warnings", "error"]
        whole = dict.fromkeys(table.columns.intersection(["n_unknown", "n_traced"]), "Int64")
        return table.reindex(columns=[*table.columns.drop(last, errors="ignore"), *last]).astype(whole)

    def table_of_estimates(self) -> pd.DataFrame | None:
        if self.evaluation is None:
            return None
        table = pd.concat(self.estimates, ignore_index=True).assign(level=self.evaluation.predict["level"])
        if self.fitter.job.is_rival:  # a failed replicate lists every estimand, also those that it never gives
            table = table[table.groupby("estimand")["estimate"].transform("count") > 0]
        if table.empty:
            return None
        return table.reindex(columns=["seed", *table.columns.drop(["seed", "note"], errors="ignore"), "note"])


def _record(model: Any, cohort: Cohort, seed: int) -> dict[str, Any]:
    record = {"seed": seed, "mise": mise(model, cohort), "n_unknown": int(cohort.y["event"].isna().sum())}
    if "traced" in cohort.y:
        record["n_traced"] = int(cohort.y["traced"].sum())
    if isinstance(model, Rival):
        return record
    if (facts := model_facts([model]))["rho_interval"]:
        record |= {key: facts[key] for key in ("rho", "rho_identified")}
        record |= zip(("rho_lower", "rho_upper"), facts["rho_interval"], strict=True)
    return record | {f"bandwidth_{name}": b for name, b in zip(facts["covariates"], facts["bandwidth"], strict=True)}
