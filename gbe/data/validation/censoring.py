"""Administrative censoring: everyone who is still followed at some time is censored then."""

from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.data.validation.times import ROUND_OFF, check_times
from gbe.errors import InputError
from gbe.support import checks
from gbe.support.typing import Array


def limits_of(censor_at: Any, count: int, unit: str | None) -> Array:
    """Each row's. It is negative for one whose origin comes after the date."""
    if not isinstance(censor_at, pd.Series):
        return np.full(count, checks.between(censor_at, "censor_at", 0, np.inf, ", on the scale of the times"))
    if pd.api.types.is_timedelta64_dtype(censor_at):
        return check_times(censor_at.abs(), unit) * np.where(censor_at < pd.Timedelta(0), -1, 1)
    limit = cells.numbers(censor_at)[0]
    if np.isnan(limit).any():
        raise InputError(f"censor_at must hold times, but does not in {cells.rows_of(censor_at, np.isnan(limit))}.")
    return limit


def entering_late(start: Array | None, limit: Array) -> Array:
    return limit < 0 if start is None else start >= limit * (1 - ROUND_OFF)


def outlasting(time: Array, limit: Array) -> Array:
    """An event at the limit itself still counts."""
    return time > limit * (1 + ROUND_OFF)


def censored(y: pd.DataFrame, limit: Array) -> pd.DataFrame:
    """Whatever happened later, even if it is unknown, such a subject was alive at the limit for certain."""
    later = outlasting(y["time"].to_numpy(), limit)
    changes = {"time": limit, "event": 0.0, "certain": True, "cause": np.nan, "traced": False, "lost": False}
    if "lost" in y:
        y = y.assign(planned_end=np.minimum(y["planned_end"], limit).mask(later))
    return y.assign(**{name: y[name].mask(later, value) for name, value in changes.items() if name in y})
