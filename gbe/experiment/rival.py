"""A whole method of someone else's, as ``estimator.model`` names it."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.errors import InputError
from gbe.inference.tables import long_table, with_causes, with_profiles
from gbe.support.typing import Array


@dataclass(frozen=True)
class Rival:
    """Asks it with copies, and checks what it answers. It is given only what a real cohort shows."""

    model: Any
    X: pd.DataFrame  # the cohort's covariates, over which a risk is standardised
    causes: tuple[str, ...]  # none for one event

    @classmethod
    def fit(cls, model: Any, X: pd.DataFrame, y: pd.DataFrame, in_curves: list[str], design: dict[str, Any]) -> "Rival":
        if lacking := [name for name in ("fit", "predict") if not callable(getattr(model, name, None))]:
            raise InputError(
                f"{type(model).__name__} has no {lacking[0]}. A rival needs fit(X, y) and predict(X, times)."
            )
        if refused := [name for name in design if not _takes(model.fit, name)]:
            raise InputError(f"The cohort has a {refused[0]}, but {type(model).__name__}.fit takes none. Add it.")
        model.fit(X.copy(), y.copy(), **design)
        return cls(model, X[in_curves], tuple(y["cause"].cat.categories) if "cause" in y else ())

    @property
    def name(self) -> str:
        return type(self.model).__name__

    def answers_for(self, cause: int) -> bool:
        """Its ``predict`` is about the first cause, unless it takes a ``cause``."""
        return cause == 0 or _takes(self.model.predict, "cause")

    def predict(self, profiles: pd.DataFrame, times: Array, cause: int = 0, alive_at: float | None = None) -> Array:
        """Survival, or a cause's incidence: profiles × times."""
        found = self.model.predict(profiles.copy(), np.array(times), **self._options("predict", cause, alive_at))
        curves = self._shaped(found, "predict", (len(profiles), len(times)))
        if not np.isfinite(curves).all():
            raise InputError(f"{self.name}.predict gave values that are not finite.")
        return curves

    def curve_table(self, profiles: pd.DataFrame, times: Array, alive_at: float | None) -> pd.DataFrame:
        """As ``curves.csv`` has our own."""
        measure, names = ("incidence", self.causes) if self.causes else ("survival", ("event",))
        curves = {
            name: self.predict(profiles, times, k, alive_at) for k, name in enumerate(names) if self.answers_for(k)
        }
        tables = {name: long_table(times, **{measure: values}) for name, values in curves.items()}
        return with_profiles(with_causes(tables, bool(self.causes)), profiles)

    def limits(self, profiles: pd.DataFrame, times: Array, cause: int, alive_at: float | None, level: float) -> Array:
        """Lower and upper, each profiles × times. They are NaN if it has no ``predict_interval``."""
        shape, method = (2, len(profiles), len(times)), getattr(self.model, "predict_interval", None)
        if method is None or (cause and not _takes(method, "cause")):
            return np.full(shape, np.nan)
        options = self._options("predict_interval", cause, alive_at, None if level == 0.95 else level)
        options |= {"level": level} if _takes(method, "level") else {}
        return self._shaped(method(profiles.copy(), np.array(times), **options), "predict_interval", shape)

    def _options(self, method: str, cause: int, alive_at: float | None, level: float | None = None) -> dict[str, Any]:
        asked = {"cause": self.causes[cause] if cause else None, "alive_at": alive_at, "level": level}
        options = {key: value for key, value in asked.items() if value is not None}
        for key in options:
            if not _takes(getattr(self.model, method), key):
                raise InputError(f"predict.{key} is set, but {self.name}.{method} takes no {key}. Add it, or unset it.")
        return options

    def _shaped(self, found: Any, method: str, shape: tuple[int, ...]) -> Array:
        values = np.asarray(found, dtype=float)
        if values.shape != shape:
            raise InputError(f"{self.name}.{method} gave the shape {values.shape}, not {shape}: profiles × times.")
        return values


def _takes(method: Any, keyword: str) -> bool:
    parameters = inspect.signature(method).parameters
    return keyword in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())
