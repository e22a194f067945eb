"""A multirun that can be resumed, and that outlives its failed jobs."""

import json
import math
import shlex
import shutil
import sys
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, ClassVar

from filelock import FileLock
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gbe.errors import InputError, NotLogged, StoreError, explained
from gbe.experiment.config import Job, digest, meaningful
from gbe.experiment.objects import build
from gbe.experiment.run import Execution, new_record
from gbe.experiment.tuning import NoObjective, Search, objective_value
from gbe.support.overrides import expand, override_key, slug
from gbe.tracking import runs, store, sweeps
from gbe.tracking.folder import count_text, read_summary, write_json
from gbe.tracking.record import Record

SHARED = Path("outputs/launches")  # by all launches from this working folder
_OF_THE_SAMPLE = ("data.n", "data.rho", "data.copula", "data.missing", "data.traced_share")


@dataclass(frozen=True)
class Launch:
    """One start of a sweep. Jobs read it from the launch folder, and leave their outcomes there."""

    folder: str
    id: str  # the same for the same overrides
    name: str
    experiment: str
    axes: list[list[str]]  # for each key, its overrides. A search has one for each
    search: Search | None = None
    reports: bool = True  # whether its parent run is to get a report

    @classmethod
    def read(cls, folder: str) -> "Launch":
        fields = json.loads((Path(folder) / "launch.json").read_text(encoding="utf-8"))
        return cls(**fields | {"search": fields["search"] and Search(**fields["search"])})

    @property
    def memory(self) -> Path:
        return SHARED / f"fits-{self.id}"

    @property
    def sweep(self) -> dict[str, Any]:
        return {"id": self.id, "name": self.name, "axes": self.axes, "searched": self.search and self.search.keys}

    @property
    def swept(self) -> list[str]:
        return self.search.keys if self.search else [override_key(axis[0]) for axis in self.axes if len(axis) > 1]

    def place(self, overrides: tuple[str, ...]) -> int:
        """A job's position in :func:`expand`, whichever order the command gave the keys in."""
        given, position = {override_key(item): item for item in overrides}, 0
        for axis in self.axes:
            position = position * len(axis) + (axis.index(given[override_key(axis[0])]) if len(axis) > 1 else 0)
        return position

    def set_status(self, status: str) -> None:
        with suppress(StoreError):
            sweeps.set_sweep_status(self.experiment, self.sweep, status, digest(self.folder))

    def run_job(self, cfg: DictConfig, *context: Any, number: int = 0) -> float | None:
        """Returns its objective. Never raises for a job's own failure, since that would end the whole multirun."""
        overrides, search = tuple(context[1]), self.search
        name, place = " ".join(meaningful(overrides)), number if search else self.place(overrides)
        objective, fatal = search.worst if search else None, None
        try:
            job = Job.of(cfg, *context)
            record = new_record(job, self.swept)
            name = record.name
            state, detail, metrics = self._complete(job, record, place)
            if search or job.objective in metrics or job.config.get("objective") not in ("auto", None):
                objective = search.score(metrics) if search else objective_value(job.objective, metrics)
        except Exception as error:
            state, detail = "not logged" if isinstance(error, NotLogged) else "failed", explained(error)
            fatal = error if search and isinstance(error, NoObjective) else None
        outcome: dict[str, Any] = {"name": name, "state": state, "detail": detail}
        if search and objective is not None and math.isfinite(objective):
            outcome |= {"objective": objective, "chosen": [o for o in overrides if override_key(o) in search.keys]}
        write_json(Path(self.folder) / f"job-{place}.json", outcome)
        done = len(list(Path(self.folder).glob("job-*.json")))
        total = (search.trials or "?") if search else len(expand(self.axes))
        print(f"[{done}/{total}] {name}: {detail if state == 'finished' else state}", file=sys.stderr, flush=True)
        if fatal is not None:
            raise fatal
        return objective

    def _complete(self, job: Job, record: Record, place: int) -> tuple[str, str, dict[str, float]]:
        """Its state, a line on it, and its metrics."""
        key, force = job.key(), job.config["force"] is True
        record.tags |= {sweeps.KEY: key, sweeps.LAUNCH: digest(self.folder)}
        record.sweep = self.sweep | {"job": place}
        root = Path(str(job.config["output_dir"] or f"outputs/{slug(self.name)}")).expanduser()
        folder = root / f"{slug(job.name(self.swept))}-{key[:8]}"
        # A worker that outlived a killed sweep may still be on this job.
        with FileLock(SHARED / "locks" / key):
            with suppress(StoreError):
                if not force and (metrics := sweeps.adopt_finished(record)) is not None:
                    return "skipped", "", metrics
            if not force and (earlier := Record.read(folder)) is not None:
                earlier.sweep, record = record.sweep, earlier
                runs.publish(record, folder)
            else:
                Execution(job, record, folder, overwrite=True, memory=self.memory).run()
        summary = read_summary(folder)
        detail = count_text(summary) if summary["mise"] is None else f"MISE {summary['mise']:.3g}"
        detail += f"; val_nll {summary['val_nll']:.5g}" if "val_nll" in summary else ""
        detail += f"; {summary.get('failed_replicates')} replicates failed" * bool(summary.get("failed_replicates"))
        detail += f"; warnings in {folder / 'summary.json'}" * bool(summary["warnings"])
        return "finished", detail, {name: series[-1][1] for name, series in record.metrics.items() if series}

    def _outcomes(self) -> list[dict[str, Any]]:
        paths = {int(path.stem.partition("-")[2]): path for path in Path(self.folder).glob("job-*.json")}
        found = {place: json.loads(paths[place].read_text(encoding="utf-8")) for place in sorted(paths)}
        if self.search is not None and found:
            return list(found.values())
        planned = enumerate(expand(self.axes))
        return [found.get(place, {"name": " ".join(overrides), "state": "not run"}) for place, overrides in planned]

    def close(self, interrupted: bool) -> bool:
        """Say how the sweep went, and whether every job is in MLflow."""
        outcomes = self._outcomes()
        counts = Counter(outcome["state"] for outcome in outcomes)
        complete = set(counts) <= {"finished", "skipped"} and not (self.search and interrupted)
        self.set_status("FINISHED" if complete else "KILLED" if interrupted else "FAILED")
        print(f"Sweep {self.name}: {', '.join(f'{count} {state}' for state, count in counts.items())}.")
        for outcome in outcomes:
            if outcome["state"] in ("failed", "not logged"):
                print(f"  {outcome['name']}: {outcome['detail']}", file=sys.stderr)
        if self.search is not None and (best := self.search.best(outcomes)) is not None:
            print(f"Best {self.search.metric}: {best['objective']:.5g}, with {shlex.join(best['chosen'])}")
            with suppress(StoreError):
                sweeps.log_best_trial(
                    self.experiment, self.sweep, self.search.metric, best["objective"], best["chosen"]
                )
        if complete:
            shutil.rmtree(self.memory, ignore_errors=True)
            print(f"Compare the runs with `mlflow ui`, or `gbe report {slug(self.name)}`.")
        else:
            print("The same command redoes only what is not finished.")
        return complete


class SweepCallback(Callback):
    """Plans the sweep before Hydra launches it. The command closes it, however it ends."""

    launch: ClassVar[Launch | None] = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        try:
            SweepCallback.launch = self._plan(config)
        except (InputError, OSError) as error:  # Hydra would turn a callback's exception into a warning
            sys.exit(f"Error: {explained(error)}")

    def _plan(self, config: DictConfig) -> Launch:
        hydra = config.hydra
        ready: Any = OmegaConf.to_container(hydra.sweeper.get("params") or OmegaConf.create({}))
        typed: Any = OmegaConf.to_container(hydra.overrides.task)
        given = [f"{key}={values}" for key, values in ready.items()] + typed
        parser = OverridesParser.create(GlobalHydra.instance().config_loader())  # glob(...) needs the loader
        overrides = {override_key(each.get_key_element()): each for each in parser.parse_overrides(meaningful(given))}
        search = Search.of(config, [key for key, each in overrides.items() if each.is_sweep_override()])
        ordered = [[str(overrides[key].input_line)] if search else _axis(overrides[key]) for key in sorted(overrides)]
        sampler = OmegaConf.to_container(hydra.sweeper).get("sampler")  # type: ignore[union-attr]
        identity = digest([ordered, hydra.job.config_name, *([sampler, search.maximise] if search else [])], 12)
        name = f"{config.tracking.sweep}-{identity[:6]}"
        folder = Path(hydra.sweep.dir).absolute()
        reports = config.report is not False
        launch = Launch(str(folder), identity, name, str(config.tracking.experiment), ordered, search, reports)
        if "Slurm" in hydra.launcher._target_ and store.is_local(store.tracking_uri()):
            raise InputError(
                "SQLite is unsafe on a cluster's shared file system. Start `mlflow server` where the nodes can "
                "reach it, and set MLFLOW_TRACKING_URI to its address."
            )
        if search is None:
            _check_estimands(config, ordered)
        if config.force is True:
            shutil.rmtree(launch.memory, ignore_errors=True)
        for earlier in folder.glob("job-*.json"):  # if hydra.sweep.dir was fixed by the user
            earlier.unlink()
        write_json(folder / "launch.json", asdict(launch))
        launch.set_status("RUNNING")
        return launch


def _axis(override: Override) -> list[str]:
    """One key's overrides in a grid."""
    if override.is_interval_sweep():
        raise InputError(
            f"{override.input_line} has no list of values, so it needs a sweeper that draws them. Install gbe[optuna] "
            "and add hydra/sweeper=optuna, or list the values."
        )
    values = override.sweep_string_iterator() if override.is_sweep_override() else [override.get_value_element_as_str()]
    return [f"{override.get_key_element()}={value}" for value in dict.fromkeys(values)]


def _check_estimands(config: DictConfig, axes: list[list[str]]) -> None:
    """Refuse an estimand that any of the laws lacks, before the first job. Other faults are each job's own."""
    if not config.get("evaluate") and "evaluate" not in [override_key(axis[0]) for axis in axes]:
        return
    from gbe.experiment.evaluation import Evaluation

    def bears_on_truth(key: str) -> bool:
        return key.partition(".")[0] in ("data", "evaluate", "evaluate_early", "predict") and key not in _OF_THE_SAMPLE

    loader = GlobalHydra.instance().config_loader()
    for overrides in expand([axis if bears_on_truth(override_key(axis[0])) else axis[:1] for axis in axes]):
        try:
            cfg = loader.load_sweep_config(config, list(overrides))
            own = Job.of(OmegaConf.masked_copy(cfg, [str(key) for key in cfg if key != "hydra"])).config
            law = build(own["data"])
        except (InputError, HydraException, OmegaConfBaseException):
            continue
        Evaluation.checked(own, law)
