"""One job, from its config to a folder and an MLflow run."""

import platform
import re
import shlex
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from gbe.errors import InputError, NotLogged, StoreError
from gbe.experiment import tracking
from gbe.experiment.config import Job, build, versions
from gbe.experiment.courier import Submit, in_process
from gbe.experiment.record import RECORD, STAGING, Record, move_outputs, read_summary, refuse_to_overwrite, write_json


def slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9._]+", "-", name)[:100].strip("-.")


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError | NotLogged) else f"{type(error).__name__}: {error}"


def new_record(job: Job, swept: Sequence[str] = ()) -> Record:
    tags = {f"version.{name}": number for name, number in (versions() | {"python": platform.python_version()}).items()}
    settings = job.config["tracking"]
    tags |= {"gbe.command": job.command()[:4000], "mlflow.source.name": "gbe train"}
    return Record(job.name(swept), str(settings["experiment"]), settings["row_data"] is True, job.params(), tags)


def run(cfg: DictConfig | Job, submit: Submit = in_process) -> dict[str, Any]:
    """Run one job, and return its summary with its ``output_dir``. Needs no running Hydra app."""
    job = cfg if isinstance(cfg, Job) else Job.of(cfg)
    folder = job.config["output_dir"]
    if folder is None:
        now = time.time()
        stamp = f"{time.strftime('%Y%m%d-%H%M%S', time.localtime(now))}.{int(now % 1 * 1e6):06d}"
        folder = Path("outputs") / f"{stamp}-{slug(job.name())}"
    folder = Path(str(folder)).expanduser()
    execute(job, new_record(job), folder, job.config["overwrite"] is True, submit=submit)
    return read_summary(folder) | {"output_dir": str(folder)}


def execute(
    job: Job,
    record: Record,
    folder: Path,
    overwrite: bool,
    memory: Path | None = None,
    submit: Submit = in_process,
) -> None:
    if not overwrite:
        refuse_to_overwrite(folder)
    started = submit(tracking.start, record)

    def run_id() -> str | None:
        try:
            return started.result()
        except (StoreError, InputError):  # the work goes on; publishing tries again, and says what is wrong
            return None

    try:
        _produce(job, record, folder, overwrite, memory, run_id)
        publish(record, folder, submit)
    except NotLogged:
        raise
    except BaseException as error:
        with suppress(Exception):  # the first failure is the one to report
            if (failed := run_id()) is not None:
                status = "FAILED" if isinstance(error, Exception) else "KILLED"
                # A refusal may quote cells.
                submit(tracking.abandon, failed, status, describe(error) if record.row_data else "").result()
        raise


def publish(record: Record, folder: Path, submit: Submit = in_process) -> bool:
    try:
        return submit(tracking.publish, record, folder).result()
    except (StoreError, InputError) as error:
        command = shlex.join(["gbe", "log", str(folder)])
        raise NotLogged(
            f"{str(error).rstrip('.')}. The results are safe on disk. Log them later with: {command}"
        ) from error


def log_folders(root: Path) -> None:
    folders = sorted(path.parent for path in root.rglob(RECORD) if not path.parent.name.startswith(STAGING))
    records = {folder: record for folder in folders if (record := Record.read(folder)) is not None}
    if not records:
        raise InputError(f"No finished run lies under {root}. Give the folder that gbe train printed.")
    logged = sum(publish(record, folder) for folder, record in records.items())
    print(f"Logged {logged} run(s); {len(records) - logged} were in MLflow already.")


def _produce(
    job: Job,
    record: Record,
    folder: Path,
    overwrite: bool,
    memory: Path | None,
    run_id: Callable[[], str | None],
) -> None:
    job.check()
    from gbe.experiment.compute import compute, timed
    from gbe.experiment.outputs import metrics, write_outputs

    source = build(job.config["data"])
    try:  # before the work, not after it
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=STAGING, dir=folder))
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error.strerror}). Choose another output_dir.") from None
    try:
        result = compute(job, source, memory)
        with timed(result.summary["seconds"], "outputs"):
            write_outputs(job, result, staging)
        record.run_id = result.summary["run_id"] = run_id()
        result.summary["profiles"] = result.findings[0].labels
        write_json(staging / "summary.json", result.summary)
        record.metrics = metrics(result)
        record.write(staging)
        if not overwrite:
            refuse_to_overwrite(folder)
        move_outputs(staging, folder)
    finally:
        shutil.rmtree(staging)
        with suppress(OSError):
            folder.rmdir()  # only if a failure left it empty
