"""Survival curves S(t | x) when event statuses are missing not at random."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gbe.support import moved
from gbe.support.version import __version__ as __version__

if TYPE_CHECKING:
    from gbe import plot as plot
    from gbe.data.reading.calendar import follow_up
    from gbe.data.reading.formats import read_table
    from gbe.data.reading.life_tables.life_table import LifeTable
    from gbe.data.simulation.example import simulated_registry
    from gbe.data.validation.outcome import outcome
    from gbe.errors import InputError
    from gbe.indicators import IPW, MAR, MNAR, Classifier, CompleteCase, Impute, Training
    from gbe.indicators.networks import TorchNetwork
    from gbe.inference.across_rho import across_loss, across_rho
    from gbe.inference.after_loss import AfterLoss
    from gbe.loading import load
    from gbe.models.by_group import ByGroup
    from gbe.models.competing_risks import CompetingRisks
    from gbe.models.generalized_beran import GeneralizedBeran
    from gbe.models.multiply_imputed import MultiplyImputed
    from gbe.models.net_survival import NetSurvival
    from gbe.report.documents.notebook import write_report

__all__ = [
    "IPW",
    "MAR",
    "MNAR",
    "AfterLoss",
    "ByGroup",
    "Classifier",
    "CompetingRisks",
    "CompleteCase",
    "GeneralizedBeran",
    "Impute",
    "InputError",
    "LifeTable",
    "MultiplyImputed",
    "NetSurvival",
    "TorchNetwork",
    "Training",
    "across_loss",
    "across_rho",
    "follow_up",
    "load",
    "outcome",
    "read_table",
    "simulated_registry",
    "write_report",
]

# Imported on first use, so that `gbe --help` does not wait for pandas and scikit-learn.
_HOMES = {
    "outcome": "data.validation.outcome",
    "read_table": "data.reading.formats",
    "simulated_registry": "data.simulation.example",
    "follow_up": "data.reading.calendar",
    "InputError": "errors",
    "TorchNetwork": "indicators.networks",
    "across_rho": "inference.across_rho",
    "across_loss": "inference.across_rho",
    "AfterLoss": "inference.after_loss",
    "GeneralizedBeran": "models.generalized_beran",
    "CompetingRisks": "models.competing_risks",
    "load": "loading",
    "MultiplyImputed": "models.multiply_imputed",
    "write_report": "report.documents.notebook",
    "LifeTable": "data.reading.life_tables.life_table",
    "NetSurvival": "models.net_survival",
    "ByGroup": "models.by_group",
    **dict.fromkeys(("IPW", "MAR", "MNAR", "Classifier", "CompleteCase", "Impute", "Training"), "indicators"),
}

moved.install()


def __getattr__(name: str) -> Any:
    if name == "plot" or f"gbe.{name}" in moved.MOVED:
        return import_module(f"gbe.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'gbe' has no attribute {name!r}")
    return getattr(import_module(f"gbe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
