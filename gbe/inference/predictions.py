"""The questions that a fitted model answers."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from gbe import checks
from gbe.beran import support
from gbe.data import cells, limits
from gbe.data import covariates as columns
from gbe.data.rows import Rows
from gbe.data.times import check_times
from gbe.errors import ExtrapolationWarning, InputError
from gbe.inference import summaries
from gbe.inference.curves import Curves
from gbe.inference.sensitivity import Sensitivity, analyse
from gbe.member import Member
from gbe.typing import Array


class Predictions:
    """``profiles`` is a table of covariates in the user's own units, matched by name; None if marginal."""

    covariates_: tuple[columns.Covariate, ...]
    members_: list[Member]
    rows_: Rows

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
        if len(curves.profiles) < 2:
            raise InputError("A contrast needs at least two profiles. The first is the reference.")
        return summaries.Summaries(curves, times, quantiles, horizon, level).differences()

    def sensitivity(self, profiles: Any = None, times: Any = None, rhos: Sequence[float] | None = None) -> Sensitivity:
        """The curves over a range of ρ, and the two bounds that assume nothing of the missingness."""
        curves, times = self._request(profiles, times)
        return analyse(curves, times, rhos)

    def curves_at(self, profiles: Any = None) -> Curves:
        """Check and encode profiles once, for several questions."""
        self._require_fit()
        table = columns.select(profiles, self.covariates_, hasattr(self, "feature_names_in_"))
        covariates = [covariate for covariate in self.covariates_ if not covariate.selection_only]
        encoded = columns.encode(table, covariates)
        if covariates:
            self._warn_if_unsupported(table, encoded)
        return Curves(self.members_, self.rows_, encoded)

    def _require_fit(self) -> None:
        if not hasattr(self, "members_"):
            raise NotFittedError("This model has not been fitted. Call fit first.")

    def _request(self, profiles: Any, times: Any) -> tuple[Curves, Array]:
        curves = self.curves_at(profiles)
        if times is None:
            times = np.linspace(0, curves.jump_times[-1], 101)
        times = check_times(cells.as_series(times if pd.api.types.is_list_like(times) else [times], "times"))
        limits.check(len(curves.profiles) * len(times), limits.CURVE_POINTS, "points to predict", "Ask in parts.")
        return curves, times

    def _warn_if_unsupported(self, table: pd.DataFrame, encoded: Array) -> None:
        smoother = self.members_[0].smoother
        empty, far = support.unsupported(smoother, encoded)
        plain = smoother.guide is None
        for where, problem in (
            (empty & plain, "no neighbours within the bandwidth, so the curve given is the whole cohort's"),
            (
                (far | empty) & ~(empty & plain),
                "no close neighbours in the cohort, so the curve is an extrapolation",
            ),
        ):
            if where.any():
                described = (
                    ", ".join(f"{k}={v}" for k, v in row.items()) for row in table[where][:3].to_dict("records")
                )
                warnings.warn(
                    f"{where.sum()} of {len(where)} profiles have {problem}: {'; '.join(described)}. "
                    "Check their units, or choose profiles nearer the data.",
                    ExtrapolationWarning,
                    stacklevel=5,
                )
