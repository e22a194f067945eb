"""Fitting the estimator that a config names to a cohort."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.cohort import Cohort
from gbe.data.validation.cells import find_column
from gbe.data.validation.outcome import plain_outcome
from gbe.errors import InputError
from gbe.experiment.config import Job
from gbe.experiment.objects import build, is_subclass
from gbe.experiment.rival import Rival
from gbe.indicators import Impute
from gbe.indicators.assumption import Assumption
from gbe.inference.after_loss import AfterLoss
from gbe.inference.estimands import Target
from gbe.inference.validation import held_out_loss
from gbe.models.base import SurvivalModel
from gbe.models.by_group import ByGroup, completed_of
from gbe.models.competing_risks import CompetingRisks
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.models.multiply_imputed import MultiplyImputed
from gbe.support.seeds import seeded_clone

_DATA_SET = ".imp"


@dataclass(frozen=True)
class Fitter:
    job: Job
    simulated: bool
    memory: Path | None

    def trains_networks(self, name: str) -> bool:
        return "network" in (self.job.estimators[name].get("indicator") or {})

    def imputes(self, name: str) -> bool:
        """Whether it keeps each recorded status, and has a ρ for the others."""
        return is_subclass(self.job.estimators[name].get("indicator"), Impute)

    def check(self) -> None:
        """What can be refused before torch is imported."""
        if self.job.is_rival and self.job.folds is not None:
            raise InputError("validation.folds scores our models of stage 1, and not a rival. Leave it unset.")
        GeneralizedBeran(**self._smoothing()).check_settings()
        if not self.after_loss.is_censoring:
            self._check_after_loss()
        build(self.job.config["trainer"])
        Assumption.checked(*map(self.job.config["copula"].get, ("rho", "unknown_share", "odds_ratio", "rho_by")))

    @property
    def after_loss(self) -> AfterLoss:
        section = self.job.config.get("after_loss") or {}
        if not isinstance(section, dict):
            raise InputError(
                "after_loss holds settings, as in {ratio: 2}. On the command line, write after_loss.ratio=2."
            )
        return AfterLoss(**{key: section[key] for key in vars(AfterLoss()) if section.get(key) is not None})

    def _check_after_loss(self) -> None:
        predict = self.job.config["predict"]
        if self.job.is_rival:
            raise InputError(
                "A rival takes the lost as censored, so it cannot follow after_loss. Leave its ratio at 1."
            )
        if predict.get("fine_gray"):
            raise InputError(
                "Fine and Gray's weights take the lost as censored. Unset predict.fine_gray, or after_loss."
            )
        if (predict.get("cox") or {}).get("ties") == "efron" and predict.get("hazard_ratios") is not False:
            raise InputError("Under after_loss, hazard ratios need Breslow's rule. Set predict.cox.ties=breslow.")

    def check_against(self, cohort: Cohort) -> None:
        if self.after_loss.is_censoring:
            return
        if "lost" not in cohort.y or not cohort.y["lost"].any():
            raise InputError("after_loss is about those lost to follow-up, and no row is. Check data.lost_values.")
        if (by := self.after_loss.by) is not None:
            groups = [] if cohort.groups is None else [cohort.groups.name]
            find_column([*cohort.curve_covariates, *groups], by, "the covariates, where after_loss.by looks for it")

    def _smoothing(self) -> dict[str, Any]:
        smoothing = dict(self.job.config["smoothing"])
        if not smoothing.pop("scale_simulated") and self.simulated:
            smoothing["scale"] = None
        if smoothing["bandwidth"] != "auto":  # a number replaces an experiment's grid
            smoothing["bandwidth_grid"] = None
        return smoothing

    def _unread_columns(self, model: Any, cohort: Cohort) -> list[str]:
        """Tell a model the columns' roles, and where fits are kept. A column whose role it lacks is not for it."""
        roles: dict[str, Any] = {"selection_only": cohort.selection_only, "auxiliary": cohort.auxiliary}
        own = model.get_params() if hasattr(model, "set_params") else {}
        keys = {role: key for role in (*roles, "memory") for key in (role, f"indicator__{role}") if key in own}
        if keys:
            model.set_params(**{key: roles.get(role, self.memory) for role, key in keys.items()})
        return [column for role, columns in roles.items() if role not in keys for column in columns]

    def fit_rival(self, cohort: Cohort, seed: int) -> Rival:
        if cohort.groups is not None or cohort.completed:
            raise InputError("A rival is fitted to one data set as a whole. Leave out the groups and the imputations.")
        model = seeded_clone(build(self.job.config["estimator"]["model"]), seed)
        X = cohort.X.drop(columns=self._unread_columns(model, cohort))
        return Rival.fit(model, X, cohort.y, cohort.curve_covariates, cohort.design)

    def fit(self, name: str, cohort: Cohort, seed: int) -> SurvivalModel:
        """An estimator that is shown the full outcome has nobody lost."""
        model, sees_all = (
            self._fit(name, cohort, seed),
            self.job.estimators[name].get("statuses", "recorded") != "recorded",
        )
        return model if self.after_loss.is_censoring or sees_all else model.assuming(after_loss=self.after_loss)

    def _fit(self, name: str, cohort: Cohort, seed: int) -> SurvivalModel:
        config, sets = self.job.estimators[name], cohort.completed or (cohort,)
        indicator = build(_without_needless_torch(config["indicator"], cohort))
        unused = self._unread_columns(indicator, cohort)
        n_init = 1 if self.simulated else self.job.config["replicates"]
        kept = [name for name in cohort.keep_missing if name not in unused]
        kind = CompetingRisks if "cause" in cohort.y else GeneralizedBeran
        model: Any = kind(indicator, random_state=seed, n_init=n_init, keep_missing=kept or False, **self._smoothing())
        tables = [each.X.drop(columns=unused) for each in sets]
        if cohort.groups is not None:
            model = ByGroup(model, by := str(cohort.groups.name))
            tables = [table.assign(**{by: each.groups}) for table, each in zip(tables, sets, strict=True)]
        if len(sets) == 1:
            return model.fit(tables[0], _statuses(config, cohort), **cohort.design)
        X = pd.concat([table.assign(**{_DATA_SET: k}) for k, table in enumerate(tables, 1)], ignore_index=True)
        y = pd.concat([_statuses(config, each) for each in sets], ignore_index=True)
        design = {role: pd.concat([each.design[role] for each in sets], ignore_index=True) for role in cohort.design}
        return MultiplyImputed(model, _DATA_SET).fit(X, y, **design)


def _without_needless_torch(indicator: Any, cohort: Cohort) -> Any:
    """With nothing to impute, no copula or network is used. Ours are then described, as building one imports torch."""
    if not indicator or indicator.get("_target_") != "gbe.Impute" or cohort.y["event"].isna().any():
        return indicator
    described = dict(indicator)
    for key, home in (("copula", "gbe.copulas"), ("network", "gbe.indicators.networks")):
        settings = dict(indicator[key]) if isinstance(indicator.get(key), dict) else {}
        module, _, name = settings.pop("_target_", "").rpartition(".")
        if module == home:
            described[key] = {"name": name.lower(), **settings} if settings else name.lower()
    return described


def _statuses(config: dict[str, Any], cohort: Cohort) -> Any:
    """The only door through which a benchmark estimator sees what a real one cannot."""
    statuses = config.get("statuses", "recorded")
    if statuses == "true_probabilities":
        if cohort.truth is None:
            raise InputError(
                f"estimator={config['name']} needs the true event probabilities, which only a simulated cohort has. "
                "Choose impute, mnar, mnar_observed, mar, ipw or complete_case."
            )
        if "cause" in cohort.y:
            raise InputError(f"estimator={config['name']} is for one event. With causes, beran sees every true cause.")
        return plain_outcome(cohort.y["time"], cohort.truth.event_probability)
    if statuses == "before_deletion" and cohort.full_outcome is not None:
        return cohort.full_outcome
    if statuses == "before_deletion" and cohort.full_status is not None:
        return plain_outcome(cohort.y["time"], cohort.full_status)
    return cohort.y


def mise(model: SurvivalModel | Rival, cohort: Cohort) -> float | None:
    """The paper's mean integrated squared error, over the law's profiles and times. Among causes, of the first."""
    if (truth := cohort.truth) is None:
        return None
    target = Target(as_risk=True, cause=0) if "cause" in cohort.y else Target()
    true = target.shown(truth.free_of(target.cause, truth.profiles, truth.times))
    return float(np.mean((model.predict(truth.profiles, truth.times) - true) ** 2))


def val_nll(model: SurvivalModel, folds: int, seed: int) -> float:
    """The held-out negative log-likelihood per subject, over all groups and completed data sets."""
    parts = chain(*completed_of(model).values())
    loss, weight = np.sum([held_out_loss(part.indicator_, part.rows_, int(folds), seed) for part in parts], axis=0)
    if not weight:
        raise InputError("No status is unknown, so there is no stage 1 for validation.folds to score. Leave it unset.")
    return float(loss / weight)
