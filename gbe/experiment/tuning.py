"""A sweep whose jobs a sweeper chooses one by one, such as Optuna, by the ``objective`` that each returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig, OmegaConf

from gbe.data.validation.cells import listing
from gbe.errors import InputError
from gbe.experiment.config import ASSUMPTIONS, objective_of
from gbe.experiment.keys import interpolated_names
from gbe.tracking.sweeps import FAILED


class NoObjective(InputError):
    """No other trial would have one either, so it ends a search."""


@dataclass(frozen=True)
class Search:
    keys: list[str]  # that the sweeper varies
    metric: str
    maximise: bool
    trials: int | None  # where the sweeper's config says how many

    @classmethod
    def of(cls, config: DictConfig, swept: Sequence[str]) -> "Search | None":
        """None for a plain grid."""
        sweeper, asked = config.hydra.sweeper, config.get("objective")
        metric = objective_of(asked, OmegaConf.select(config, "validation.folds"))
        is_grid = sweeper._target_.endswith(".BasicSweeper")
        if metric == "val_nll" and (asked == "val_nll" or not is_grid):
            _refuse_assumptions(config, swept)
        if is_grid:
            return None
        direction = sweeper.get("direction")
        if OmegaConf.is_list(direction):
            raise InputError("A job returns one objective. Give hydra.sweeper.direction as minimize or maximize.")
        return cls(list(swept), metric, "maximize" in str(direction), sweeper.get("n_trials"))

    @property
    def worst(self) -> float:
        """What a failed trial returns. A sweeper would stop at an error, or at a NaN."""
        return -math.inf if self.maximise else math.inf

    def score(self, metrics: Mapping[str, float]) -> float:
        """A trial that failed on some cohorts must not win on the others."""
        value = objective_value(self.metric, metrics)
        return self.worst if metrics.get(FAILED) else value

    def best(self, outcomes: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
        scored = [each for each in outcomes if each.get("objective") is not None]
        return (max if self.maximise else min)(scored, key=lambda each: each["objective"], default=None)


def objective_value(metric: str, metrics: Mapping[str, float]) -> float:
    if metric in metrics:
        return metrics[metric]
    if metric == "mise_median":
        raise NoObjective("A real cohort has no MISE to tune by. Set validation.folds=5, and it is tuned by val_nll.")
    raise NoObjective(f"objective={metric} is no metric of this run, which has: {listing(sorted(metrics), 40)}.")


def _refuse_assumptions(config: DictConfig, swept: Sequence[str]) -> None:
    raw: Any = OmegaConf.to_container(config.copula)
    for key in swept:
        section, name = key.partition(".")[0], key.rpartition(".")[2]
        is_indirect = section == name and name in interpolated_names(raw) - {"data"}
        if section == "copula" or is_indirect or (section == "estimator" and name in (*ASSUMPTIONS, "copula")):
            raise InputError(
                f"val_nll cannot choose {key}: every ρ and copula fits the recorded data about equally well, so the "
                "winner would be chance. Assume a ρ and read the sensitivity analysis, or learn it from traced cases."
            )
