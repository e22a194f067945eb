"""The questions that every fitted model answers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from gbe.data import cells, limits
from gbe.data.times import check_times
from gbe.errors import InputError
from gbe.inference import summaries
from gbe.inference.grouped_curves import AnyCurves
from gbe.inference.sensitivity import Sensitivity, analyse
from gbe.models.inputs import Subjects
from gbe.models.schema import MODEL_FILE, model_schema
from gbe.storage import archive
from gbe.support import checks
from gbe.support.typing import Array


class SurvivalModel(BaseEstimator, ABC):
    """``profiles`` is a table of covariates in the user's own units, matched by name; None if marginal."""

    @property
    @abstractmethod
    def last_time(self) -> float:
        """Where the default grid of times ends."""

    @abstractmethod
    def profile_table(self, profiles: Any) -> pd.DataFrame:
        """The columns of ``profiles`` that the model reads, under its own names."""

    @abstractmethod
    def curves_at(self, profiles: Any = None) -> AnyCurves:
        """Check and encode profiles once, for several questions."""

    @abstractmethod
    def _saved_types(self) -> tuple[type, ...]:
        """The classes of model that its file holds."""

    def predict_survival_function(self, profiles: Any = None, times: Any = None) -> Array:
        """S(t | x), profiles × times. Past the end of follow-up, a curve keeps its last value."""
        curves, times = self._request(profiles, times)
        return curves.survival(times)

    def predict(self, profiles: Any = None, times: Any = None) -> Array:
        """The same as :meth:`predict_survival_function`, under the name that a ``Pipeline`` passes on."""
        return self.predict_survival_function(profiles, times)

    def predict_cumulative_hazard_function(self, profiles: Any = None, times: Any = None) -> Array:
        """−log S(t | x), which is infinite where S is 0."""
        return summaries.cumulative_hazard(self.predict_survival_function(profiles, times))

    def predict_interval(
        self,
        profiles: Any = None,
        times: Any = None,
        level: float = 0.95,
        method: str = "bootstrap",
        simultaneous: bool = False,
    ) -> tuple[Array, Array]:
        """Lower and upper limits of S(t | x), each profiles × times. They take ρ as the model does.

        ``"bootstrap"`` includes the error of stage 1 and allows for smoothing bias; ``simultaneous``
        makes it a band that holds a whole curve. ``"plugin"``, the paper's variance, is instant and
        leaves both out.
        """
        checks.between(level, "level", 0, 1)
        checks.one_of(method, "method", ("bootstrap", "plugin"))
        if method == "plugin" and simultaneous:
            raise InputError('Simultaneous bands need method="bootstrap".')
        curves, times = self._request(profiles, times)
        return (
            curves.plugin_interval(times, level) if method == "plugin" else curves.interval(times, level, simultaneous)
        )

    def n_at_risk(self, profiles: Any = None, times: Any = None) -> Array:
        """Subjects like each profile who are still followed at each time."""
        curves, times = self._request(profiles, times)
        return curves.at_risk(times)

    def summarize(
        self,
        profiles: Any = None,
        times: Any = (),
        quantiles: Sequence[float] = (0.5,),
        horizon: float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Survival and cumulative hazard at ``times``, quantiles, and the mean restricted to ``horizon``.

        One row each, with its interval. What follow-up does not reach is NaN, with a ``note``.
        ``horizon`` defaults to the last time at which every profile is followed.
        """
        curves, times = self._request(profiles, times)
        return summaries.Summaries(curves, times, quantiles, horizon, level).table()

    def contrast(
        self,
        profiles: Any,
        times: Any = (),
        quantiles: Sequence[float] = (0.5,),
        horizon: float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """As :meth:`summarize`, for each later profile minus the first."""
        curves, times = self._request(profiles, times)
        if len(curves) < 2:
            raise InputError("A contrast needs at least two profiles. The first is the reference.")
        return summaries.Summaries(curves, times, quantiles, horizon, level).differences()

    def sensitivity(self, profiles: Any = None, times: Any = None, rhos: Sequence[float] | None = None) -> Sensitivity:
        """The curves over a range of ρ, and the two bounds that assume nothing of the missingness."""
        curves, times = self._request(profiles, times)
        return analyse(curves, times, rhos)

    def save(self, path: str | Path) -> None:
        """Write one file, atomically. It holds the training rows: protect it as you do the data."""
        check_is_fitted(self)
        save_model(self, path)

    def _request(self, profiles: Any, times: Any) -> tuple[AnyCurves, Array]:
        curves = self.curves_at(profiles)
        if times is None:
            times = np.linspace(0, self.last_time, 101)
        times = check_times(cells.as_series(times if pd.api.types.is_list_like(times) else [times], "times"))
        limits.check(len(curves) * len(times), limits.CURVE_POINTS, "points to predict", "Ask in parts.")
        return curves, times

    def _set_feature_names(self, subjects: Subjects) -> None:
        if subjects.named:
            self.feature_names_in_ = np.array([str(name) for name in subjects.table.columns], dtype=object)
        elif hasattr(self, "feature_names_in_"):  # from an earlier fit
            del self.feature_names_in_


def save_model(model: Any, path: str | Path) -> None:
    target = Path(path).expanduser()
    archive.write(target / MODEL_FILE if target.is_dir() else target, model, model_schema(*model._saved_types()))
