"""Internal modules of released versions whose code now lives elsewhere. They still import, with no warning.

A path that the manual or a config ever named is a plain module instead, which editors and type checkers can see.
"""

import sys
from dataclasses import dataclass, field
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


@dataclass(frozen=True)
class Move:
    homes: str  # the modules that now hold its names, apart by spaces
    renamed: dict[str, str] = field(default_factory=dict)


_VALIDATION = """accepted accounting causes cells covariates declared design foreign gaps labels levels limits outcome
    rows signs status tracing"""
_READING = "csv_output dates file_outcome profiles"
_FORMATS = "arrow_text binary columns delimited grid labelled numerals r_data request spreadsheet statistical"
_REPORT = {
    "sentences": "opening methods",
    "charts": "style figures group_figures cohort_figures rho_figures panels paper_figures",
    "tabular": "paper_tables rho_table",
    "documents": "page document cohort_section rho_section notebook publication",
    "asking": "analysis facts",
    "studies": "study study_page boxplots zip_plot latex performance",
    "privacy": "disclosure small_counts",
}
MOVED = {
    **{
        f"gbe.report.{name}": Move(f"report.{home}.{name}") for home, names in _REPORT.items() for name in names.split()
    },
    **{f"gbe.report.{name}": Move("report.answers") for name in ("tables", "whole_cohort", "rho_analysis")},
    "gbe.report.every_cause": Move("inference.every_cause"),
    **{f"gbe.data.{name}": Move(f"data.validation.{name}") for name in _VALIDATION.split()},
    **{f"gbe.data.{name}": Move(f"data.reading.{name}") for name in _READING.split()},
    **{f"gbe.data.readers.{name}": Move(f"data.reading.formats.{name}") for name in _FORMATS.split()},
    "gbe.data.readers": Move("data.reading.formats"),
    "gbe.data.times": Move("data.validation.times data.reading.calendar"),
    "gbe.data.example": Move("data.simulation.example"),
    "gbe.progress": Move("support.progress"),
    "gbe.work": Move("support.threads support.batches"),
    "gbe.member": Move("inference.fit", {"Member": "TwoStageFit"}),
    "gbe.storage.tables": Move("data.reading.csv_output"),
    "gbe.indicators.neural": Move("indicators.neural_base indicators.mar indicators.mnar"),
    "gbe.indicators.steps": Move("indicators.two_step", {"Steps": "TwoStepTrainer"}),
    "gbe.indicators.resampling": Move("indicators.linearised"),
    "gbe.indicators.one_step": Move("indicators.linearised"),
    "gbe.support.sharing": Move("inference.fit"),
    "gbe.support.weights": Move("support.influence"),
    "gbe.inference.draws": Move("inference.variance"),
    "gbe.inference.pooled": Move("inference.variance"),
    "gbe.inference.resampling": Move("inference.bootstrap"),
    "gbe.inference.strata": Move("inference.averaging"),
    "gbe.inference.curves_over_rho": Move("inference.sensitivity"),
    **{
        f"gbe.inference.{name}": Move("inference.across_rho inference.asking")
        for name in ("standardize_over_rho", "over_rho")
    },
    **{
        f"gbe.benchmarks.{name}": Move("benchmarks.studies")
        for name in ("accuracy", "competing", "coverage", "pooling", "rho", "unmatched")
    },
    "gbe.inference.predictions": Move("models.base", {"Predictions": "SurvivalModel"}),
    "gbe.report.findings": Move("report.answers", {"Findings": "ReportTables"}),
    "gbe.experiment.analysis": Move("report.asking.analysis data.reading.profiles"),
    "gbe.experiment.courier": Move("tracking.background", {"courier": "tracking_process"}),
    "gbe.experiment.predict": Move("commands.predict"),
    "gbe.experiment.record": Move("tracking.record tracking.folder"),
    "gbe.experiment.store": Move("tracking.store"),
    "gbe.experiment.study": Move("commands.report"),
    "gbe.experiment.tracking": Move("tracking.runs tracking.models tracking.sweeps tracking.queries"),
}


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=name == "gbe.data.readers") if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        move, names = MOVED[module.__name__], vars(module)
        for home in move.homes.split():
            found = vars(import_module(f"gbe.{home}"))
            names |= {name: value for name, value in found.items() if not name.startswith("__")}
        names |= {old: names[new] for old, new in move.renamed.items()}


def install() -> None:
    # First, so that a stale file left by an earlier install cannot answer instead.
    sys.meta_path.insert(0, _Finder())
