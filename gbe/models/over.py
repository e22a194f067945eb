"""A model at each of several values of its assumption."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.across_rho import without_details
from gbe.inference.after_loss import AfterLoss
from gbe.inference.asking import Asked, Query
from gbe.inference.assumptions import Scenario, moved, rhos_to_try, shifted
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.loss_grids import along_loss, ratios_to_try
from gbe.models.regressions import Regressions
from gbe.support import checks
from gbe.support.docstrings import documented
from gbe.support.typing import Array

_BY_PROFILE = """summarize contrast bounds n_at_risk predict predict_interval predict_survival_function
    predict_cumulative_incidence predict_cumulative_hazard_function"""


@dataclass(frozen=True)
class Over(Regressions):
    """What ``model.over`` gives. Each table has a column for the assumption, and each array a first axis."""

    model: Any
    rho: Sequence[float] | None

    @property
    def last_time(self) -> float:
        return self.model.last_time

    @property
    def cause_names(self) -> list[str]:
        return self.model.cause_names

    def __repr__(self) -> str:
        return f"{self.model!r}.over(rho={self._values()[0].tolist()})"

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_BY_PROFILE.split()]

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _BY_PROFILE.split():
            raise AttributeError(f"{name} is not a question that can be asked over an assumption.")
        return partial(self._of_each, name)

    def _of_each(self, name: str, *arguments: Any, **options: Any) -> Any:
        """A quantile jumps, so it cannot be blended: questions about profiles are put to the model at each value."""
        values, assumed = self._values()
        answers = [getattr(_moved(self.model, shifted(assumed, rho)), name)(*arguments, **options) for rho in values]
        if isinstance(found := _stacked(answers, "rho", values), pd.DataFrame):
            found.attrs["assumed_rho"] = assumed
        return found

    def _values(self) -> tuple[Array, float]:
        return rhos_to_try(fits_of(self.model), self.rho)

    def _tabulate(self, ask: Callable[[list[Fitted]], pd.DataFrame]) -> pd.DataFrame:
        return self.model._tabulate(ask)

    def _answer(self, query: Callable[[Fitted], Query], level: float | None, method: str = "delta") -> pd.DataFrame:
        if level is not None:
            checks.between(level, "level", 0, 1)
        table = self._tabulate(lambda sets: Asked(query, [each.by(method) for each in sets], level).along(self.rho))
        if table["assumed_rho"].nunique() == 1:  # groups that are fitted apart may each have their own
            table.attrs["assumed_rho"] = float(table.pop("assumed_rho").iloc[0])
        return table


@dataclass(frozen=True)
class OverLoss(Over):
    """The same along δ, the hazard ratio after loss, whose column is ``after_loss``."""

    after_loss: Sequence[float]
    among: Mapping[str, Any] | None

    def __repr__(self) -> str:
        return f"{self.model!r}.over(after_loss={ratios_to_try(self.after_loss).tolist()}, among={self.among!r})"

    def _of_each(self, name: str, *arguments: Any, **options: Any) -> Any:
        values, own = ratios_to_try(self.after_loss), self.model.after_loss_
        models = (self.model.assuming(after_loss=own.with_ratio(each, self.among)) for each in values.tolist())
        return _stacked([getattr(each, name)(*arguments, **options) for each in models], "after_loss", values)

    def _answer(self, query: Callable[[Fitted], Query], level: float | None, method: str = "delta") -> pd.DataFrame:
        if level is not None:
            checks.between(level, "level", 0, 1)

        def along(sets: list[Fitted]) -> pd.DataFrame:
            asked, rule = Asked(query, [each.by(method) for each in sets], level), sets[0].fits_[0].after_loss
            own = AfterLoss() if rule is None else rule.stated  # a group that is fitted apart has its own
            return asked.over(along_loss(asked.models, own, self.after_loss, self.among, self.cause_names))

        return self._tabulate(along)


def _stacked(answers: list[Any], name: str, values: Array) -> Any:
    if not isinstance(first := answers[0], pd.DataFrame):
        return tuple(np.stack(answers, axis=1)) if isinstance(first, tuple) else np.array(answers)
    table, place = pd.concat(answers, ignore_index=True), "estimate" if "estimate" in first else "smallest"
    table.insert(first.columns.get_loc(place), name, values.repeat(len(first)))
    return table


def fits_of(model: Any) -> list[TwoStageFit]:
    return (
        [fit for each in model.models_.values() for fit in fits_of(each)] if hasattr(model, "models_") else model.fits_
    )


def _moved(model: Any, scenario: Scenario) -> Any:
    """A copy that serves only for its curves."""
    found = copy.copy(model)
    if hasattr(model, "models_"):
        found.models_ = {name: _moved(each, scenario) for name, each in model.models_.items()}
    else:
        found.fits_ = moved(Fitted.of(model), scenario).fits_
    return found


def released_twin(question: Callable[..., pd.DataFrame]) -> Callable[..., pd.DataFrame]:
    """The method ``…_over_rho`` of a question: its arguments, with ``rhos`` in place of ``method``."""
    name, signature = question.__name__, inspect.signature(question)

    def twin(self: Any, *arguments: Any, rhos: Sequence[float] | None = None, **options: Any) -> pd.DataFrame:
        return without_details(getattr(self.over(rho=rhos), name)(*arguments, **options))

    rhos = inspect.signature(twin).parameters["rhos"]
    kept = [each for each in signature.parameters.values() if each.name != "method"]
    vars(twin)["__signature__"] = signature.replace(parameters=[*kept, rhos])
    twin.__annotations__ = {each.name: each.annotation for each in (*kept[1:], rhos)} | {"return": "pd.DataFrame"}
    twin.__name__ = twin.__qualname__ = f"{name}_over_rho"
    if question.__doc__:
        summary = f"``over(rho=rhos).{name}(…)``, with a column ``assumed_rho`` and no notes or counts.\n\nParameters"
        twin.__doc__ = summary + question.__doc__.partition("Parameters")[2].replace(f".{name}(", f".{twin.__name__}(")
    return documented(twin)
