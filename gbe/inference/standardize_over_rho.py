"""Adjusted risks as ρ varies: for all rows alike, and for the compared groups apart."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gbe.errors import InputError
from gbe.indicators.assumption import GroupValues, groups_of
from gbe.inference.assumptions import at_each_rho, plain_rho, rhos_to_try
from gbe.inference.fit import TwoStageFit
from gbe.inference.over_rho import excludes_no_effect, middle_anchor, over_rho, with_intervals
from gbe.inference.standardize import Standardised
from gbe.support.typing import Array

_MAP_RHOS = np.arange(-3, 4) * 3 / 10  # a map costs the square of their number; its contours are smooth


class StandardisedOverRho:
    """Keeps what it has resampled, as the two questions share some values of ρ."""

    def __init__(self, standardised: Standardised, level: float | None) -> None:
        self.standardised, self.level, self.rows = standardised, level, standardised.rows
        self.resampled: dict[tuple[float, float], pd.DataFrame] = {}

    def knowing(self, table: pd.DataFrame) -> "StandardisedOverRho":
        """The model's own table serves for its ρ, if that is one assumed value."""
        if (rho := plain_rho(self.standardised.fits)) is not None:
            self.resampled[rho, rho] = table
        return self

    def along(self, rhos: Sequence[float] | None) -> pd.DataFrame:
        values, assumed = rhos_to_try(self.standardised.fits, rhos)
        tables = self.standardised.estimates_under(lambda fit: at_each_rho(fit, self.rows, values))
        return over_rho(tables, values, assumed, None if self.level is None else lambda rho: self._at((rho, rho)))

    def tipping_map(self, rhos: Sequence[float] | None) -> pd.DataFrame:
        comparison = self.standardised.comparison
        if not comparison.has_groups:
            raise InputError(f"{comparison.covariate.name!r} is a measurement, so it has no groups whose ρ can differ.")
        values, assumed = rhos_to_try(self.standardised.fits, list(_MAP_RHOS) if rhos is None else rhos)
        if len(values) < 2:
            raise InputError("A map needs at least two values in rhos.")
        groups = self._by_group(1.0, 0.0)
        is_reference = groups.values[groups.position(self.rows)] == 1

        def mixed(fit: TwoStageFit) -> Iterator[Array]:
            each = list(at_each_rho(fit, self.rows, values))
            return (np.where(is_reference, own, others) for own, others in itertools.product(each, repeat=2))

        points, ends = np.array(list(itertools.product(values, repeat=2))), values[[0, -1]]
        anchors = list(itertools.product(ends, repeat=2))
        if len(values) > 2:
            anchors.append((middle_anchor(values, assumed),) * 2)
        tables = with_intervals(self.standardised.estimates_under(mixed), points, np.array(anchors), self._at)
        for table, (own, others) in zip(tables, points, strict=True):
            table.insert(4, "rho_reference", own)
            table.insert(5, "rho_others", others)
        table = pd.concat(tables, ignore_index=True).query("statistic in ('difference', 'ratio')")
        return table.assign(clear=excludes_no_effect(table)).reset_index(drop=True)

    def _by_group(self, own: float, others: float) -> GroupValues:
        comparison = self.standardised.comparison
        groups = groups_of(comparison.covariate.name, self.standardised.covariates, self.rows)
        return replace(groups, values=np.where(groups.codes == comparison.values[0], own, others))

    def _at(self, rhos: Sequence[float]) -> pd.DataFrame:
        assert self.level is not None
        own, others = key = float(rhos[0]), float(rhos[1])
        if key not in self.resampled:
            rho = own if own == others else self._by_group(own, others)
            self.resampled[key] = self.standardised.table_at(rho, self.level)
        return self.resampled[key]
