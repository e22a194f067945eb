"""``gbe report``: a sweep's tables, figures and page."""

import io
import shutil
import sys
import tempfile
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gbe.commands.sweep_results import NothingToReport, Study, read_study
from gbe.data.cohort import FLATTERED
from gbe.data.reading.csv_output import write_csv
from gbe.data.validation.cells import listing
from gbe.errors import InputError, StoreError, explained
from gbe.report.charts import panels
from gbe.report.charts.rho_figures import tracing_figure
from gbe.report.studies import latex, performance, study, study_page, verdict
from gbe.report.studies.boxplots import boxplots
from gbe.report.studies.zip_plot import MOST_PANELS, zip_plot
from gbe.storage.atomic import write_text
from gbe.storage.folders import in_the_way, replace_files, staged, written_earlier
from gbe.support import checks
from gbe.support.overrides import slug
from gbe.tracking.sweeps import log_report

__all__ = ["Study", "read_study", "report"]

# Files that only some sweeps have. One that an earlier report left must not pass for this one's.
_OPTIONAL = "estimates.csv performance.csv performance.tex paired_performance.csv zip_*.png rho.csv tracing.png"
_MOST_PRINTED = 60  # lines of a table in the terminal


@dataclass
class _Report:
    """Writes each file as it goes, and gathers the page."""

    found: Study
    folder: Path
    verdicts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)

    def say(self, note: str) -> None:
        print(note)
        self.notes.append(note)

    def show(self, caption: str, table: pd.DataFrame, digits: str = "{:.3g}") -> None:
        print(f"{caption}:")
        print(table.to_string(float_format=digits.format, na_rep="", index=False, max_rows=_MOST_PRINTED))
        self.tables[caption] = study_page.plain_table(table)

    def draw(self, caption: str, figure: Figure, name: str) -> None:
        panels.save(figure, self.folder / f"{name}.png")
        self.figures[caption] = figure

    def write(self, precision: float) -> None:
        self.completeness()
        self.verdict()
        self.warnings()
        if self.found.estimates is not None:
            self.performance(self.found.estimates, precision)
        self.mise()
        if "rho_lower" in self.found.replicates:
            self.learned_rho()
        terms = verdict.TERMS | ({} if self.found.estimates is None else performance.TERMS)
        title = f"Simulation study: {self.found.name}"
        page = study_page.render(title, self.notes, self.tables, self.figures, verdicts=self.verdicts, terms=terms)
        write_text(self.folder / "report.html", page)

    def completeness(self) -> None:
        found, failures = self.found, self.found.failures
        assert failures is not None
        write_text(self.folder / "absent.txt", "".join(f"{line}\n" for line in found.absent))
        write_csv(failures, self.folder / "failures.csv")
        self.say(f"Sweep {found.name}: {found.planned - len(found.absent)} of {found.planned} jobs have results.")
        if found.absent:
            self.say(f"Absent: {listing(found.absent, 6)}. All are in absent.txt.")
        if len(failures):
            self.say(
                f"{len(failures)} of {len(failures) + len(found.replicates)} replicates failed, and every measure is "
                f"of the others. All are in failures.csv. The commonest error: {failures['error'].mode().iloc[0]}"
            )
        if (found.replicates["data"] == "saved_model").any():
            self.say(FLATTERED)
        if found.is_search:
            self.say("The trials met the same cohorts, so the best one's MISE flatters it. Test it on other seeds.")

    def verdict(self) -> None:
        found, methods = self.found, study.ordered_methods(self.found.replicates)
        assert found.failures is not None
        table = verdict.against_best(found.replicates, found.failures, found.cell)
        write_csv(by_cell := verdict.verdicts(table, found.cell), self.folder / "verdict.csv")
        self.verdicts, apart = verdict.sentences(by_cell), found.varied or ["data"]
        print(*self.verdicts, sep="\n")
        if by_cell["runner_up"].notna().any():
            self.show("The best method in each cell", verdict.shown_verdicts(by_cell, apart))
        if len(methods) > 1:
            ratios = verdict.shown_ratios(table, apart, methods)
            self.tables["Each method's MISE over the best one's, with 95% intervals"] = study_page.plain_table(
                ratios, methods
            )
        self.show("What each method was told", verdict.shown_told(found.replicates, methods))

    def warnings(self) -> None:
        found = self.found
        if "warnings" in found.replicates and len(warned := study.warned(found.replicates, found.varied)):
            self.show("The share of the fits that gave each warning", warned)

    def mise(self) -> None:
        replicates, cell = self.found.replicates, self.found.cell
        summary = study.summarise(replicates, cell)
        versus, pairs = study.beside_published(summary), study.paired(replicates, cell)
        by_seed = replicates.drop(columns=["deployable", "told"])
        for name, table in {"replicates": by_seed, "mise": summary, "paired": pairs, "published": versus}.items():
            write_csv(table, self.folder / f"{name}.csv")
        write_text(self.folder / "mise.tex", study.latex(summary, cell))
        apart = [name for name in self.found.varied if name in cell[3:]]
        for (law, *values), rows in replicates.groupby(["data", *apart], dropna=False):
            title = " ".join([law, *(f"{name}={value}" for name, value in zip(apart, values, strict=True))])
            self.draw(f"MISE: {title}", boxplots(rows, title), slug(title))
        overview = summary.groupby("method")["median"].agg(
            **{"cells": "size", "MISE x 1000": lambda v: 1000 * study.geometric_mean(v)}
        )
        if len(versus):
            overview["over published"] = versus.groupby("method")["ratio"].agg(study.geometric_mean)
        overview = overview.loc[study.ordered_methods(summary)].reset_index()
        self.show("Geometric means over cells of the median MISE", overview, "{:.3f}")

    def learned_rho(self) -> None:
        table = study.learned_rho(self.found.replicates, self.found.cell)
        write_csv(table, self.folder / "rho.csv")
        if table["traced"].nunique() > 1:
            self.draw("ρ, by the number traced", tracing_figure(table, self.found.cell), "tracing")
        varied = [name for name in (*self.found.cell, "method") if table[name].nunique() > 1]
        caption = "The learned rho (medians, and the share of intervals that hold the true one)"
        self.show(caption, table[[*varied, "traced", "error", "width", "covered"]])

    def performance(self, estimates: pd.DataFrame, precision: float) -> None:
        cell, varied = self.found.cell, self.found.varied
        estimates = estimates.sort_values(cell, kind="stable")
        table = performance.performance(estimates, [*cell, "estimator", "method"], precision)
        pairs = performance.paired_performance(estimates, cell)
        for name, each in {"estimates": estimates, "performance": table, "paired_performance": pairs}.items():
            write_csv(each, self.folder / f"{name}.csv")
        write_text(self.folder / "performance.tex", latex.performance_table(table, varied))
        kinds = performance.by_kind(table, [*varied, "method"]).dropna(axis=1, how="all")
        self.show("Means over the estimands of each kind, and the worst of them", kinds)
        for name in ("bias", "coverage"):
            if (needed := table[f"replicates_for_{name}"].max()) > 0:
                self.say(f"A Monte Carlo error of {precision:g} in every {name} needs {needed:,.0f} replicates.")
        by_estimand = table.iloc[pd.factorize(table["estimand"])[0].argsort(kind="stable")]
        self.tables["Each estimand, with Monte Carlo errors"] = study_page.performance_table(by_estimand, varied)
        if len(pairs):
            shown = ["estimand", *varied, "method", "versus", "pairs", *pairs.filter(regex="^(bias|mse|coverage)_")]
            self.tables["One method minus another, on the same cohorts"] = study_page.plain_table(pairs[shown])
        self._zip_plots(performance.with_outcomes(estimates), table.dropna(subset="coverage"))

    def _zip_plots(self, outcomes: pd.DataFrame, table: pd.DataFrame) -> None:
        for kind, rows in table.groupby("kind", sort=False):
            worst = rows.groupby("estimand", sort=False)["coverage"].mean().idxmin()
            count = (rows["estimand"] == worst).sum()
            caption = f"Intervals of {worst}" + ", which cover least of their kind" * (rows["estimand"].nunique() > 1)
            caption += f" (the first {MOST_PANELS} of {count} cells and methods)" * bool(count > MOST_PANELS)
            figure = zip_plot(outcomes[outcomes["estimand"] == worst], self.found.varied, caption)
            self.draw(caption, figure, f"zip_{kind}")


def report(wanted: str | None, folder: Path | None, precision: float = performance.WANTED_PRECISION) -> None:
    checks.between(precision, "--precision", 0, float("inf"))
    found = read_study(wanted)
    folder = folder or Path("outputs") / slug(found.name) / "report"
    if (folder / "run.json").exists():
        raise InputError(f"{folder} holds a run, some of whose files this would replace. Choose another folder.")
    with tempfile.TemporaryDirectory() as scratch:  # the folder may hold other files, which are not for MLflow
        own = _Report(found, Path(scratch))
        own.write(precision)
        with staged(folder) as staging:
            shutil.copytree(own.folder, staging, dirs_exist_ok=True)
            if (earlier := written_earlier(folder, "report")) is None:
                earlier = _unlisted(folder, staging)
            if others := in_the_way(staging, earlier):
                raise InputError(f"{folder} holds {listing(others, 5)}, which no report wrote. Choose another folder.")
            replace_files(staging, "report", earlier, "report.html")
        with suppress(StoreError):  # it may be read-only
            log_report(found.run_id, own.folder)
    print(f"Figures and tables are in {folder}, and its report.html shows them")


def _unlisted(folder: Path, staging: Path) -> list[str]:
    """The files of an earlier version's report, which left no list of them."""
    patterns = [*_OPTIONAL.split(), *(path.name for path in staging.iterdir())]
    is_report = (folder / "absent.txt").exists()
    return [path.name for pattern in patterns for path in folder.glob(pattern) if is_report]


def attach_report(sweep_id: str) -> None:
    """Give a sweep's parent run its report. The sweep stands whether or not this succeeds."""
    try:
        with tempfile.TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()):
            own = _Report(read_study(sweep_id), Path(scratch))
            own.write(performance.WANTED_PRECISION)
            log_report(own.found.run_id, own.folder)
    except NothingToReport:
        return
    except Exception as error:
        print(f"Warning: the sweep's parent run has no new report. {explained(error)}", file=sys.stderr)
