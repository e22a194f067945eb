"""A composite endpoint, whose time or date is the earliest of several columns."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.support.typing import Array
from gbe.support.warning import warn


def earliest(columns: Sequence[pd.Series], read: Callable[[list[pd.Series]], list[Array]]) -> pd.Series:
    """Blank where all are. The last column is taken to end follow-up, as death does."""
    *others, last = values = read(list(columns))
    for column, own in zip(columns, others, strict=False):
        if (later := own > last).any():
            warn(
                f"{cells.title(column)} is later than {columns[-1].name!r} in "
                f"{cells.rows_of(column, later, False)}, where the earlier one counts. If nothing can follow "
                f"{columns[-1].name!r}, those contradict each other: check them."
            )
    return pd.Series(np.fmin.reduce(values), columns[0].index)
