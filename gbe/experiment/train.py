"""``gbe train``: Hydra's command line around a job or a sweep."""

import gc
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from gbe.errors import InputError
from gbe.experiment.config import CONFIG_DIR, Job
from gbe.experiment.endpoints import INDEX, endpoints_of, folder_of, with_endpoint
from gbe.experiment.objects import allow_imports_from, build
from gbe.experiment.run import output_folder, run
from gbe.experiment.studies import Invocation
from gbe.experiment.sweep import Launch, SweepCallback
from gbe.support import progress
from gbe.support.garbage import collect_rarely
from gbe.tracking import store
from gbe.tracking.background import tracking_process
from gbe.tracking.folder import RECORD, SHAREABLE, count_text, refuse_to_overwrite, write_json


def _as_released(word: str) -> str:
    """The default of a real cohort lacks this key, so that Hydra would refuse it. ``Job.of`` says what it means."""
    key = "estimator.indicator.keep_observed"
    if word.partition("=")[0] == f"~{key}":
        return f"++{key}=false"
    return f"++{word}" if word.startswith(f"{key}=") else word


def train(arguments: Sequence[str], on_sweep_end: Callable[[str], None] | None = None) -> int:
    """``on_sweep_end`` is given the id of a sweep that has results to report."""
    if not any(word.startswith("estimator=") for word in arguments):
        arguments = list(map(_as_released, arguments))
    given, single = Invocation.of(arguments), list[Job]()
    own_code = [Path.cwd(), *filter(None, [given.folder])]
    allow_imports_from(own_code)

    def task(cfg: DictConfig) -> float | None:
        runtime: Any = HydraConfig.get()
        context: Any = dict(runtime.runtime.choices), OmegaConf.to_container(runtime.overrides.task), given.flags
        given.warn_of_hidden_choices(context[0])
        if runtime.mode != RunMode.MULTIRUN:  # run once Hydra has returned, since it adds its own lines to any error
            single.append(Job.of(cfg, *context))
            return None
        collect_rarely()  # this and the next in a launcher's workers too
        allow_imports_from(own_code)
        # Under hydra.job.chdir too, the store and all of the user's paths start from the working folder.
        with chdir(runtime.runtime.cwd), progress.shown("Basic" in runtime.launcher._target_):
            objective = Launch.read(runtime.sweep.dir).run_job(cfg, *context, number=int(runtime.job.num))
        # What outlives a job is mostly imports, which joblib would scan again after every job.
        gc.collect()
        gc.freeze()
        return objective

    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors come to us, to be put in one message
    sys.argv, SweepCallback.launch, interrupted = ["gbe train", *given.overrides_first()], None, True
    try:
        hydra.main(config_path=str(CONFIG_DIR), config_name="config", version_base="1.3")(task)()
        interrupted = False
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        interrupted = False
        raise InputError(_config_message(error)) from None
    finally:
        complete = SweepCallback.launch is None or SweepCallback.launch.close(interrupted)
    if (launch := SweepCallback.launch) is not None and launch.reports and on_sweep_end is not None:
        on_sweep_end(launch.id)
    for job in single:
        if job.config.get("endpoints") and job.config.get("endpoint") is None:
            _run_endpoints(job)
        else:
            _run(job)
    return 0 if complete else 1


def _run(job: Job) -> None:
    with progress.shown(), tracking_process() as submit:
        summary = run(job, submit, _print_findings)
    print(_summary_text(summary))


def _run_endpoints(study: Job) -> None:
    """Each in a folder of its own. A mistake in the keys of any is refused before the first is fitted."""
    root, jobs = output_folder(study), {}
    if (root / RECORD).exists():
        raise InputError(f"{root} holds a run with one endpoint. Choose another output_dir.")
    for name in endpoints_of(study.config):
        config = with_endpoint(study.config | {"endpoint": name, "output_dir": str(root / folder_of(name))})
        chosen = (
            f"endpoint={name if name.isascii() and name.isalpha() else QuotedString(name, Quote.single).with_quotes()}"
        )
        jobs[name] = job = replace(study, config=config, overrides=(*study.overrides, chosen))
        job.check()
        build(config["data"])
        if not config["overwrite"]:
            refuse_to_overwrite(root / folder_of(name))
    (root / INDEX).unlink(missing_ok=True)  # so that old and new runs are never exported together
    for name, job in jobs.items():
        print(f"{'Endpoint':<10} {name}", flush=True)
        _run(job)
    write_json(root / INDEX, {name: folder_of(name) for name in jobs})
    print(f"{'Endpoints':<10} {root}, which gbe export joins")


def _config_message(error: Exception) -> str:
    text = str(error).partition("Config search path:")[0].partition("\n    full_key")[0]
    text = " ".join(text.partition("See https://")[0].replace("\n\t", ", ").replace(":,", ":").split())
    if type(error).__name__ == "OverrideParseException":
        return (
            f"Cannot read the override {getattr(error, 'override', '')}: {text}. Put inner quotes around names "
            """with accents, brackets or commas, as in "data.time='durée (j)'"."""
        )
    if type(error).__name__.startswith(("Interpolation", "Grammar", "UnsupportedInterpolation")):
        return rf"{text}. To keep ${{ as text, write \${{."
    return text.partition("To append to your config")[0].strip() + " `gbe train --help` lists the choices and keys."


def _print_findings(findings: list[str]) -> None:
    for sentence in findings:
        print(f"{'Finding':<10} {sentence}", flush=True)


def _rho_text(summary: dict[str, Any]) -> str:
    identified = summary["rho_identified"]
    verdict = {None: "assumed", True: "learned", False: "learned, NOT identified"}[identified]
    by_level = summary.get("rho_by_level")
    if identified is not None and "groups" in summary:
        by_level = {name: own["rho"] for name, own in summary["groups"].items()}
    if by_level:
        return ", rho " + ", ".join(f"{rho:.3g} for {level}" for level, rho in by_level.items()) + f" ({verdict})"
    if summary["rho"] is None:
        return ""
    interval = ", 95% interval {:.2f} to {:.2f}".format(*summary["rho_interval"]) if summary["rho_interval"] else ""
    return f", {'mean ' * ('rho_follows' in summary)}rho {summary['rho']:.3g} ({verdict}{interval})"


def _summary_text(summary: dict[str, Any]) -> str:
    method = summary["estimator"] + _rho_text(summary)
    folder, has_page = Path(summary["output_dir"]), "about" in summary
    lines = [("Cohort", count_text(summary))]
    if left_out := summary.get("rows", {}).get("left_out"):
        lines += [("Left out", "; ".join(f"{count}: {reason}" for reason, count in left_out.items()))]
    if scale := summary.get("rho_scale"):
        kind = next(iter(summary.get("causes", ())), "events")
        method += f": {scale['unknown_share']:.0%} of the unknown cases are then {kind}"
    lines += [("Estimator", method)]
    if summary["mise"] is not None:
        spread = f" (median of {summary['replicates']}; quartiles {summary['mise_q25']:.3g}, {summary['mise_q75']:.3g})"
        lines += [("MISE", f"{summary['mise']:.3g}" + spread * (summary["replicates"] > 1))]
    if "val_nll" in summary:
        lines += [("val_nll", f"{summary['val_nll']:.5g}")]
    if (folder / "performance.csv").exists():
        lines += [("Evaluated", str(folder / "performance.csv"))]
    # The page has the notes, but not the patients' values that some of them quote. No row goes unsaid.
    on_page = [note for note in summary[SHAREABLE]["notes"] if has_page and "are left out" not in note]
    lines += [("Note", note) for note in summary["notes"] if note not in on_page]
    lines += [("Warning", text) for text in summary["warnings"]]
    lines += [("Page", str(folder / "report.html")) if has_page else ("Outputs", str(folder))]
    lines += [("MLflow", f"run {summary['run_id']} in {store.shown(store.tracking_uri())}")]
    return "\n".join(f"{label:<10} {text}" for label, text in lines)
