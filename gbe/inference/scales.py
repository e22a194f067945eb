"""Each statistic's scale: how it is averaged, its value under no effect, and the values that it can take."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.support.typing import Array


@dataclass(frozen=True)
class Scale:
    """Of one statistic; or, with an array in each field, of a table's rows."""

    low: Any = -np.inf
    high: Any = np.inf
    no_effect: Any = np.nan  # unless it compares
    is_ratio: Any = False  # then its error is that of its logarithm

    def clip(self, values: Array) -> Array:
        return values.clip(self.low, self.high)


SHARE, RATIO, DIFFERENCE = Scale(0.0, 1.0), Scale(0.0, np.inf, 1.0, True), Scale(no_effect=0.0)
STATISTICS = {
    "survival": SHARE,
    "incidence": SHARE,
    "risk": SHARE,
    "time_lost": Scale(low=0.0),
    "difference": Scale(-1.0, 1.0, 0.0),
    "time_lost_difference": DIFFERENCE,
    "rate": Scale(0.0, np.inf, np.nan, True),
    "rho": Scale(-1.0, 1.0),
    "ratio": RATIO,
    "curve_ratio": RATIO,
    "hazard_ratio": RATIO,
}


def scale_of(statistic: str) -> Scale:
    return STATISTICS.get(statistic.removeprefix("unadjusted_"), Scale())


def estimate_column(table: pd.DataFrame) -> str:
    return "estimate" if "estimate" in table else "hazard_ratio"


def scales_of(table: pd.DataFrame, column: str | None = None) -> Scale:
    """Of each row's estimate, or of another ``column``. A table with no ``statistic`` names it by that column."""
    column = column or estimate_column(table)
    names = table["statistic"] if column == "estimate" and "statistic" in table else [column] * len(table)
    kinds = {name: np.array(astuple(scale_of(name))) for name in set(names)}
    fields = np.reshape([kinds[name] for name in names], (-1, 4))
    if "p_value" in table:  # a contrast has the name of the statistic whose difference it is
        fields[table["p_value"].notna().to_numpy() & np.isnan(fields[:, 2])] = astuple(DIFFERENCE)
    return Scale(fields[:, 0], fields[:, 1], fields[:, 2], fields[:, 3] > 0)
