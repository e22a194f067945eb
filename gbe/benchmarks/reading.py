"""Reading large files, and a million rows from a file to the page."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

import gbe
from gbe.benchmarks.registries import covariates_of, wide_registry
from gbe.benchmarks.speed import COLUMNS, seconds
from gbe.tracking.folder import read_summary

# Prints the seconds that one call takes, and the memory that it adds at its peak.
_READ = """
import resource, sys, time, pandas, gbe
read, peak = {}, lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before, start = peak(), time.perf_counter()
read(sys.argv[1])
print(time.perf_counter() - start, peak() - before)
"""
_PEAK_UNIT = 1 if sys.platform == "darwin" else 1024


def _read_alone(reader: str, path: Path) -> np.ndarray:
    """In a process of its own. A shell stands between, as a child would inherit this one's peak."""
    command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", _READ.format(reader), str(path)]
    runs = [subprocess.run(command, check=True, capture_output=True, text=True).stdout.split() for _ in range(3)]
    return np.median(np.array(runs, dtype=float), axis=0) * [1, _PEAK_UNIT / 1e9]


def reading(seed: int) -> pd.DataFrame:
    """read_table against pandas; the second row is in GB"""
    rows = {}
    with tempfile.TemporaryDirectory() as root:
        wide_registry(1_000_000, 18, 20, seed).to_csv(path := Path(root, "long.csv"), index=False)
        ours, theirs = _read_alone("gbe.read_table", path), _read_alone("pandas.read_csv", path)
        for k, name in enumerate(("1,000,000 x 20 CSV", "its memory")):
            rows[name] = (ours[k], "pandas.read_csv", theirs[k], ours[k] / theirs[k], "<= 2")

        wide_registry(100_000, 4, 20, seed).to_excel(book := Path(root, "book.xlsx"), index=False)
        spent, baseline = (seconds(lambda read=read: read(book), 1) for read in (gbe.read_table, pd.read_excel))  # type: ignore[misc]
        rows["100,000 x 6 workbook"] = (spent, "pandas.read_excel", baseline, spent / baseline, "<= 1")

        by_width = {}
        for width in (2000, 20_000):
            table = wide_registry(20, width - 2, seed=seed)
            table.to_csv(path, index=False)
            start = perf_counter()
            gbe.read_table(path, list(table.columns))
            by_width[width] = perf_counter() - start
        rows["20,000 columns"] = (
            by_width[20_000],
            "2000 columns",
            by_width[2000],
            by_width[20_000] / by_width[2000],
            "10",
        )
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)


def million(seed: int) -> pd.DataFrame:
    """gbe train from a CSV: 10 covariates, two causes, delayed entry, adjusted risks (targets: 3 fits, 4 GB, 10×)"""
    environment = {key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"}
    results = {}
    for n in (100_000, 1_000_000):
        table = wide_registry(n, 10, seed=seed, delayed=True)
        settings = ["data=file", "data.path=cohort.csv", "data.time=days", "data.start=entered", "data.event=status"]
        settings += ["data.causes=[cancer,other]", "data.censored_values=[alive]", "data.unknown_values=[unknown]"]
        settings += [f"data.covariates=[{','.join(covariates_of(table))}]", "copula.rho=0.5", "output_dir=out"]
        settings += ["predict.standardize=x2", "predict.tipping_map=false"]  # which takes time, and no memory
        with tempfile.TemporaryDirectory() as root:
            table.to_csv(Path(root, "cohort.csv"), index=False)
            start = perf_counter()
            command = [sys.executable, "-m", "gbe", "train", *settings]
            with subprocess.Popen(command, cwd=root, env=environment, stdout=subprocess.DEVNULL) as process:
                _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise RuntimeError(f"gbe train failed on {n} rows.")
            whole, spent = perf_counter() - start, read_summary(Path(root, "out"))["seconds"]
            fit = spent["indicator"] + spent["smoothing"]
            results[n] = whole, fit, spent["analysis"] / fit, usage.ru_maxrss * _PEAK_UNIT / 1e9
    table = pd.DataFrame.from_dict(results, orient="index", columns=["seconds", "fit", "fits after it", "peak GB"])
    return table.assign(**{"times the last": table["seconds"] / table["seconds"].shift()})
