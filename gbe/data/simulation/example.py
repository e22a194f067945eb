"""A simulated export, for trying things out."""

from __future__ import annotations

import pandas as pd

from gbe.data.simulation.dropout import Dropout
from gbe.data.simulation.registry import Registry


def simulated_registry(
    n: int = 3000,
    seed: int = 0,
    *,
    rho: float = 0.5,
    traced_share: float = 0.0,
    relapse: bool = False,
    lost: bool = False,
) -> pd.DataFrame:
    """A made-up cancer registry, in which a third of the deaths have no cause. The sicker are treated more often.

    Parameters
    ----------
    n
        The number of subjects.
    seed
        Of the cohort.
    rho
        The true dependence. Above 0, cancer deaths get a cause more often than other deaths.
    traced_share
        Of the unknown causes, recovered at random.
    relapse
        Whether to add that auxiliary variable, which foretells both a death of cancer and a recorded cause.
    lost
        Whether a fifth are lost to follow-up, after which the treated among them fail at three times the rate.

    Returns
    -------
    DataFrame
        ``age``, ``marker``, ``stage``, ``arm``, ``years``, and ``status``: alive, cancer, other or unknown. With
        tracing, also ``traced``. With ``lost``, that is a status too, and ``planned`` is the planned end of follow-up.

    Examples
    --------
    >>> gbe.simulated_registry(100).to_csv("registry.csv", index=False)
    """
    law = Dropout if lost else Registry
    cohort = law(n=n, causes=2, rho=rho, traced_share=traced_share, relapse=relapse).load(seed)
    status = cohort.y["cause"].astype(object).fillna("unknown").mask(cohort.y["certain"], "alive")
    table = cohort.X.round({"age": 0, "marker": 1}).assign(years=cohort.y["time"].round(3), status=status)
    if lost:
        table = table.assign(status=status.mask(cohort.y["lost"], "lost"), planned=cohort.y["planned_end"].round(3))
    return table.assign(traced=cohort.y["traced"].astype(int)) if traced_share else table
