"""An assumption after loss to follow-up: its time and memory."""

import tracemalloc
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gbe
from gbe.benchmarks.speed import in_turns
from gbe.data.simulation.dropout import Dropout


def loss_speed(seed: int) -> pd.DataFrame:
    """twenty values of δ, with a fifth lost: in fits (target: 3), and per row (target: level)"""
    rows = {}
    for n in (2000, 20_000, 200_000):
        cohort = Dropout(n=n, loss_rate=0.036).load(seed)
        model = gbe.CompetingRisks(gbe.Impute(0.5), random_state=seed)
        fit = partial(model.fit, cohort.X, cohort.y)
        over = fit().over(after_loss=np.linspace(1, 5.75, 20).tolist(), among={"arm": "treated"})
        works: dict[str, Any] = {
            "adjusted risks": partial(over.standardize, "arm", [5]),
            "hazard ratios": over.hazard_ratios,
        }
        of_fit, *seconds = in_turns(fit, *works.values(), turns=3 if n < 100_000 else 1)
        for (name, work), spent in zip(works.items(), seconds, strict=True):
            tracemalloc.start()
            work()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            rows[name, n] = (spent, spent / of_fit, 1e6 * spent / n, peak / 1e3 / n)
    return pd.DataFrame(rows, ["seconds", "fits", "µs a row", "kB a row"]).T.sort_index()
