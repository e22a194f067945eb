"""All that is shown of one fitted model."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(kw_only=True)
class ReportTables:
    """Tables refer to a profile by its position in ``profiles``. Those that were switched off are None."""

    group: str  # empty if the cohort is fitted whole
    facts: dict[str, Any]  # counts, ρ and bandwidths, as in summary.json
    profiles: pd.DataFrame
    labels: list[str]
    curves: pd.DataFrame  # at the user's times
    drawn: pd.DataFrame  # on a fine grid, up to the end of each profile's follow-up
    landmarks: list[float]  # round times for tables
    at_risk: pd.DataFrame
    comparison: pd.DataFrame | None = None
    sensitivity: pd.DataFrame | None = None
    tipping: pd.DataFrame | None = None
    summaries: pd.DataFrame | None = None
    contrasts: pd.DataFrame | None = None
    checks: dict[str, pd.DataFrame | None] = field(default_factory=dict)

    @property
    def shown(self) -> list[int]:
        """The profiles that a figure has room for."""
        count = len(self.labels)
        return list(range(count)) if count <= 8 else [0, count // 2, count - 1]
