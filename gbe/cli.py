"""The ``gbe`` command. Each subcommand imports what it needs, and nothing more."""

import argparse
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gbe.errors import InputError, NotLogged, StoreError, explained
from gbe.support.garbage import collect_rarely
from gbe.support.version import __version__

NOT_LOGGED = 3  # exit status when results are on disk, but not in MLflow


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="gbe", description="Survival curves when some statuses are unknown.")
    parser.add_argument("--version", action="version", version=f"gbe {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="describe a file's columns, in a study that is left for you to fill in")
    init.add_argument("file", help="the cohort, in any format that gbe reads")
    init.add_argument("--event", help="the column of statuses or causes, whose codes are then all listed")
    init.add_argument("-o", "--output", type=Path, default=Path("study.yaml"))
    init.add_argument("--overwrite", action="store_true")
    for option in ("sheet", "encoding", "delimiter", "decimal", "catalog"):
        init.add_argument(f"--{option}", help="where the file leaves it open")

    commands.add_parser(
        "train", help="fit curves and log the run; takes a study, or Hydra overrides (see gbe train --help)"
    )

    predict = commands.add_parser("predict", help="curves from a saved model, for a file of profiles")
    predict.add_argument("model", help="a saved model, a run's folder, an MLflow run id, or a models:/ address")
    predict.add_argument("profiles", nargs="?", help="a table with the model's covariates; omit if it has none")
    predict.add_argument("--times", nargs="+", help="default: a grid over the follow-up")
    predict.add_argument("--cause", nargs="+", help="of a model with causes; all means any; default: each")
    predict.add_argument("--alive-at", type=float, help="predict for those still free of any event at this time")
    predict.add_argument("--intervals", action="store_true", help="add lower and upper limits")
    predict.add_argument("--level", type=float, default=0.95)
    predict.add_argument("-o", "--output", type=Path, help="a CSV file to write; default: standard output")
    predict.add_argument("--overwrite", action="store_true")
    for option in ("sheet", "encoding", "delimiter", "decimal"):
        predict.add_argument(f"--{option}", help="of the file of profiles, where it is ambiguous")

    export = commands.add_parser("export", help="a manuscript's figures and Word tables, from a finished run")
    export.add_argument("results", type=Path, help="the run's folder")
    export.add_argument(
        "study", type=Path, nargs="?", help="whose display is used; default: the run's own, as it is now"
    )
    export.add_argument(
        "-o", "--output", type=Path, help="default: manuscript/ in the run's folder, which is rewritten"
    )
    export.add_argument("--overwrite", action="store_true")

    report = commands.add_parser("report", help="figures and tables of a sweep, from MLflow")
    report.add_argument("sweep", nargs="?", help="its name, the start of it, or its run id; default: the latest")
    report.add_argument("-o", "--output", type=Path, help="default: report/ in the sweep's folder under outputs/")

    report.add_argument("--precision", type=float, default=0.01, help="the Monte Carlo error to count replicates for")

    log = commands.add_parser("log", help="log results that MLflow missed")
    log.add_argument("folder", type=Path, help="a run's folder, or any folder above some")
    log.add_argument("--deleted", action="store_true", help="also log again the runs that were deleted from MLflow")
    return parser


def _attach_report(sweep_id: str) -> None:
    from gbe.commands.report import attach_report

    attach_report(sweep_id)


def _dispatch(arguments: Sequence[str]) -> int:
    if arguments[:1] == ["train"]:
        from gbe.experiment.train import train

        return train(arguments[1:], on_sweep_end=_attach_report)
    options = _parser().parse_args(arguments)
    if options.command == "init":
        from gbe.commands.init import init

        init(options)
    elif options.command == "predict":
        from gbe.commands.predict import predict

        predict(options)
    elif options.command == "export":
        from gbe.commands.export import export

        export(options)
    elif options.command == "report":
        from gbe.commands.report import report

        report(options.sweep, options.output, options.precision)
    else:
        from gbe.commands.log import log_folders

        log_folders(options.folder, options.deleted)
    return 0


def _terminate(number: int, frame: Any) -> None:
    raise SystemExit(128 + number)


def main(arguments: Sequence[str] | None = None) -> int:
    collect_rarely()
    signal.signal(signal.SIGTERM, _terminate)
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a legacy console cannot print every label
    try:
        return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except (InputError, StoreError, NotLogged, OSError) as error:
        print(f"Error: {explained(error)}", file=sys.stderr)
        return NOT_LOGGED if isinstance(error, NotLogged) else 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 128 + signal.SIGINT
