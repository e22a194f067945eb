"""One job, from its config to a folder and an MLflow run."""

import os
import platform
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from gbe.errors import InputError, NotLogged, StoreError, explained
from gbe.experiment.config import Job, stage_one, versions
from gbe.experiment.objects import build
from gbe.storage.folders import staged
from gbe.support import progress
from gbe.support.overrides import slug
from gbe.tracking import runs
from gbe.tracking.background import Submit, in_process
from gbe.tracking.folder import SUMMARY, move_outputs, read_summary, refuse_to_overwrite, write_json
from gbe.tracking.live import live_losses
from gbe.tracking.record import NO_MODEL, Record

_PROFILES_WITHHELD = (
    "The file of predict.at holds subjects, and tracking.row_data is false. So the curves, their tables, the "
    "report and the warnings stay in the output folder, and out of MLflow."
)


def new_record(job: Job, swept: Sequence[str] = ()) -> Record:
    tags = {f"version.{name}": number for name, number in (versions() | {"python": platform.python_version()}).items()}
    settings = job.config["tracking"]
    tags |= {"gbe.command": job.command()[:4000], "mlflow.source.name": "gbe train"}
    experiment, row_data = str(settings["experiment"]), job.logs_rows
    params = job.params()
    if any(stage_one(job.config["estimator"]).get(key) is not None for key in ("unknown_share", "odds_ratio")):
        params.pop("copula.rho")  # a param cannot be changed, and this one has yet to be solved for
    return Record(name=job.title(swept), experiment=experiment, row_data=row_data, params=params, tags=tags)


def _places_of_study(job: Job, folder: Path) -> list[str]:
    """Its whole path, and the one from the run's folder, which still holds if the two are moved together."""
    if job.study is None:
        return []
    study = Path(job.study).expanduser().resolve()
    return [str(study), *([os.path.relpath(study, folder.resolve())] if study.drive == folder.resolve().drive else [])]


def output_folder(job: Job) -> Path:
    if (folder := job.config["output_dir"]) is None:
        now = time.time()
        stamp = f"{time.strftime('%Y%m%d-%H%M%S', time.localtime(now))}.{int(now % 1 * 1e6):06d}"
        folder = Path("outputs") / f"{stamp}-{slug(job.name())}"
    return Path(str(folder)).expanduser()


def run(
    cfg: DictConfig | Job, submit: Submit = in_process, announce: Callable[[list[str]], None] | None = None
) -> dict[str, Any]:
    """Run one job, and return its summary with its ``output_dir``. Needs no running Hydra app."""
    job = cfg if isinstance(cfg, Job) else Job.of(cfg)
    folder = output_folder(job)
    Execution(job, new_record(job), folder, overwrite=job.config["overwrite"] is True, announce=announce).run(submit)
    return read_summary(folder) | {"output_dir": str(folder)}


@dataclass(frozen=True)
class Execution:
    job: Job
    record: Record
    folder: Path
    overwrite: bool
    memory: Path | None = None  # the cache of fitted networks
    announce: Callable[[list[str]], None] | None = None  # is given the findings, before the rest is worked out

    def run(self, submit: Submit = in_process) -> None:
        """Compute, write the folder, and only then log it."""
        if not self.overwrite:
            refuse_to_overwrite(self.folder)
        started = submit(runs.start, self.record)

        def run_id() -> str | None:
            try:
                return started.result()
            except (StoreError, InputError):  # the work goes on; publishing tries again, and says what is wrong
                return None

        try:
            self.job.check()
            source = build(self.job.config["data"])
            with staged(self.folder, "Choose another output_dir.") as staging:
                with live_losses(started, submit):
                    summary = self._write_results(source, staging)
                self.record.run_id = summary["run_id"] = run_id()
                write_json(staging / SUMMARY, summary)
                self.record.study = _places_of_study(self.job, self.folder)
                self.record.files = sorted(path.name for path in staging.iterdir())
                self.record.write(staging)
                if not self.overwrite:  # another run may have ended there meanwhile
                    refuse_to_overwrite(self.folder)
                move_outputs(staging, self.folder)
            submit(runs.publish, self.record, self.folder).result()
        except NotLogged:
            raise
        except BaseException as error:
            with suppress(Exception):  # the first failure is the one to report
                if (failed := run_id()) is not None:
                    status = "FAILED" if isinstance(error, Exception) else "KILLED"
                    # A refusal may quote cells.
                    submit(runs.abandon, failed, status, explained(error) if self.record.row_data else "").result()
            raise

    def _write_results(self, source: Any, staging: Path) -> dict[str, Any]:
        """Write all but the summary, which is returned, and the record, which gets its metrics."""
        from gbe.experiment.compute import compute
        from gbe.experiment.metrics import dataset, key_results, metrics, rho_in_use
        from gbe.experiment.outputs import model_inputs, write_model, write_outputs
        from gbe.experiment.replicates import timed
        from gbe.report.documents.publication import Publication

        result = compute(self.job, source, self.memory, self.announce)
        self.record.profiles_are_subjects = result.profiles_are_subjects
        if self.record.hides_profiles:
            result.summary["warnings"].append(_PROFILES_WITHHELD)
        with timed(result.summary["seconds"], "outputs"), progress.task("Files and page", None):
            if why_not := write_model(result, staging):
                self.record.tags[NO_MODEL] = why_not
            else:
                self.record.model_inputs = model_inputs(result)
            labels = result.parts[0].labels if result.parts and not result.wording.min_count else []
            publication = Publication.of(
                result.parts, result.summary | {"profiles": labels}, result.wording, result.about
            )
            write_outputs(self.job, result, publication, staging)
        self.record.metrics = key_results(publication.parts) | metrics(result, publication.summary)
        self.record.params = self.job.params() | rho_in_use(publication.summary) | self.record.params
        self.record.dataset = dataset(self.job, source.simulated)
        return publication.summary
