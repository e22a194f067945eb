"""The outcome: a time and a status for each subject."""

from typing import Any

import numpy as np
import pandas as pd

from gbe.data import cells, limits
from gbe.data.status import flags, map_status
from gbe.data.times import check_times
from gbe.errors import InputError

_BY_POSITION = "gbe_by_position"  # in attrs: built from plain arrays, so its index means nothing


def outcome(
    time: Any,
    event: Any,
    *,
    event_values: Any = None,
    censored_values: Any = None,
    unknown_values: Any = None,
    certain_values: Any = None,
    observed: Any = None,
    certain: Any = None,
    unit: str | None = None,
    probabilities: bool = True,
) -> pd.DataFrame:
    """Validate times and statuses, and join them into the ``y`` that estimators take.

    Parameters
    ----------
    time
        Non-negative follow-up times (T), or durations together with ``unit``.
    event
        Statuses (δ): 1 or true for an event, 0 or false if censored, a missing value if unknown, or
        the probability of an event. Any other code needs the lists below.
    event_values, censored_values, unknown_values
        The codes of each kind, matched by value whatever their spaces and letter case.
    certain_values, certain
        The codes, or a mask of the rows, whose status could never have been missing, such as survivors
        when only causes of death get lost. They keep their status and stay out of both likelihoods.
    observed
        0/1 (ξ). Where it is 0 the status is unknown, whatever ``event`` holds.
    probabilities
        Whether a number strictly between 0 and 1 is a probability, or a fault.

    Returns
    -------
    DataFrame with the columns ``time``, ``event`` (NaN where unknown) and ``certain``.
    """
    index = cells.shared_index(time=time, event=event, observed=observed, certain=certain)
    times, codes = cells.as_series(time, "time"), cells.as_series(event, "event")
    limits.check(len(times), limits.ROWS, "rows", "Fit a sample, or merge equal rows with sample_weight.")
    if not len(times):
        raise InputError("There are no rows. Check the file, or the filter that selected them.")
    checked = check_times(times, unit)

    recorded = None if observed is None else flags(cells.as_series(observed, "observed"))
    if recorded is not None:
        codes = codes.astype(object).where(recorded)
    lists = {
        "event_values": event_values,
        "censored_values": censored_values,
        "unknown_values": unknown_values,
    }
    status, sure = map_status(
        codes,
        {role: cells.as_list(v) for role, v in lists.items()},
        cells.as_list(certain_values),
        probabilities,
    )
    if certain is not None:
        sure = sure | flags(cells.as_series(certain, "certain"))
    for mark, marked in (("observed", recorded), ("certain", sure)):
        if marked is not None and (clash := marked & np.isnan(status)).any():
            raise InputError(
                f"The status is unknown in {cells.rows_of(codes, clash, show=False)}, though marked {mark}. "
                "Give the status, or correct the mark."
            )
    y = pd.DataFrame({"time": checked, "event": status, "certain": sure}, index=index)
    y.attrs[_BY_POSITION] = index is None
    return y


def check_outcome(y: Any, **others: Any) -> pd.DataFrame:
    """Validate ``y`` again, since it may have been edited, and that ``others`` pair with its rows."""
    if not isinstance(y, pd.DataFrame) or not {"time", "event"} <= set(y.columns):
        raise InputError("y must hold times and statuses. Build it with gbe.outcome(time, event).")
    cells.shared_index(y=range(len(y)) if y.attrs.get(_BY_POSITION) else y, **others)
    return outcome(y["time"], y["event"], certain=y.get("certain"))


def count_statuses(y: pd.DataFrame) -> dict[str, int]:
    status = y["event"].to_numpy()
    return {
        "n": len(y),
        "n_events": int((status == 1).sum()),
        "n_censored": int((status == 0).sum()),
        "n_unknown": int(np.isnan(status).sum()),
        "n_certain": int(y["certain"].sum()),
    }
