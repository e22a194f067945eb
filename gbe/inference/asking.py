"""The one loop: any question, of each completed data set, under the model's assumption or over a grid of others."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gbe.inference.across_rho import excludes_no_effect, with_assumed
from gbe.inference.fit import Fitted
from gbe.inference.grids import Blend, Grid, Node, along_rho, rho_apart
from gbe.inference.intervals import Reference
from gbe.inference.pooling import pooled
from gbe.inference.scales import estimate_column, scales_of
from gbe.inference.wald import JOINT_P_VALUES, TEST, Wald, evaluated
from gbe.support import progress
from gbe.support.typing import Array
from gbe.support.warning import collected


class Query(Protocol):
    """A question with its arguments checked, as it is put to one data set."""

    models: list[Fitted]  # what it is asked of: one model, or one for each group

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        """Its answer if those are replaced by these, with any test as a ``Wald``. With no level, it has no limits."""


class Asked:
    """Pools a query's answers over the data sets, and keeps those at each node for any later grid."""

    def __init__(self, query: Callable[[Any], Query], sets: Sequence[Any], level: float | None) -> None:
        self.queries: list[Any] = [query(sets[0])]
        with collected():  # the others would warn of the same
            self.queries += [query(each) for each in sets[1:]]
        self.models, self.level = [model for each in self.queries for model in each.models], level
        self.answers: dict[Hashable, pd.DataFrame] = {}

    def table(self) -> pd.DataFrame:
        return evaluated(self._at(Node(None, lambda model: model)))

    def along(self, rhos: Sequence[float] | None) -> pd.DataFrame:
        """With the columns ``rho`` and ``assumed_rho``."""
        grid = along_rho(self.models, rhos)
        return with_assumed(self.over(grid), grid.assumed)

    def tipping_map(self, rhos: Sequence[float] | None) -> pd.DataFrame:
        """Of adjusted risks: their differences and ratios, if the reference group has one ρ and the rest another."""
        return self.mapped(rho_apart(self.models, rhos, self.queries[0].comparison))

    def mapped(self, grid: Grid) -> pd.DataFrame:
        table = self.over(grid)
        table = table[table["statistic"].isin(["difference", "ratio"])].drop(columns="note").reset_index(drop=True)
        table.insert(table.columns.get_loc("std_error"), "clear", excludes_no_effect(table))
        return table

    def over(self, grid: Grid) -> pd.DataFrame:
        weights = grid.errors.weights
        known = [self._at(node) for node in progress.track(grid.errors.nodes, "Intervals over the assumption")]
        size, nearest, between = len(known[0]), weights.argmax(axis=1), np.count_nonzero(weights, axis=1) > 1
        table = pd.concat([known[k] for k in nearest], ignore_index=True)  # notes and counts are the nearest node's
        if between.any():
            fine = replace(grid.estimates, weights=grid.estimates.weights[between])
            for name, values in self._blended(known, weights[between], fine, grid.moves_probabilities).items():
                column = table[name].to_numpy(copy=True)
                column[between.repeat(size)] = values.ravel()
                table[name] = column
        for name, values in grid.points.items():
            place = next(each for each in ("estimate", "hazard_ratio", TEST) if each in table)
            table.insert(table.columns.get_loc(place), name, values.repeat(size))
        return evaluated(table)

    def _at(self, node: Node) -> pd.DataFrame:
        if node.key not in self.answers:
            self.answers[node.key] = self._pooled([node.model(each) for each in self.models], self.level)
        return self.answers[node.key]

    def _estimates(self, node: Node) -> pd.Series:
        table = self.answers.get(node.key)
        table = self._pooled([node.model(each) for each in self.models], None) if table is None else table
        return table[estimate_column(table)]

    def _pooled(self, models: list[Fitted], level: float | None) -> pd.DataFrame:
        ends = pairwise(accumulate((len(each.models) for each in self.queries), initial=0))
        tables = [each.table(models[slice(*own)], level) for each, own in zip(self.queries, ends, strict=True)]
        return pooled(tables, Reference.of(*(model.rows_ for model in models)), level)

    def _blended(self, known: list[pd.DataFrame], weights: Array, fine: Blend, refits: bool) -> dict[str, Array]:
        """The columns that change between nodes, each as points × rows."""

        def at_nodes(name: str) -> Array:
            return np.array([table[name].to_numpy() for table in known])

        first = known[0]
        found = {name: _tests(at_nodes(name), weights) for name in JOINT_P_VALUES if name in first}
        if "missing_information" in first:
            found["missing_information"] = (weights @ at_nodes("missing_information")).clip(0, 1)
        if TEST in first:  # a test holds its estimate
            return {TEST: _tests(np.array([self._at(node)[TEST] for node in fine.nodes]), fine.weights)}
        scale, name = scales_of(first), estimate_column(first)
        as_log = scale.is_ratio & (at_nodes(name) > 0).all(axis=0)

        def scaled(values: Array) -> Array:
            return np.where(as_log, np.log(values), values)

        def unscaled(values: Array) -> Array:
            return scale.clip(np.where(as_log, np.exp(values), values))

        with np.errstate(all="ignore"):  # a limit may be 0 or infinite
            centres = scaled(at_nodes(name))
            if name == "hazard_ratio" and refits:
                centre = scaled(self._refitted(fine))
            else:
                centre = fine.weights @ scaled(np.array([self._estimates(node) for node in fine.nodes]))
            centre[np.isnan(weights @ centres)] = np.nan  # such as past the end of follow-up
            if "lower" not in first:
                return found | {name: unscaled(centre)}
            down = _positive(weights, centres - scaled(at_nodes("lower")))
            up = _positive(weights, scaled(at_nodes("upper")) - centres)
            found |= {name: unscaled(centre), "lower": unscaled(centre - down), "upper": unscaled(centre + up)}
        found["std_error"] = error = _positive(weights, at_nodes("std_error"))
        if "p_value" in first:  # from the limit that faces no effect, so that the two agree
            law, blend = Reference.of(*(model.rows_ for model in self.models)), _positive(weights, at_nodes("p_value"))
            from_limits = law.p_value(centre, np.where(centre > 0, down, up) / law.critical_value(self.level or 0.95))
            found["p_value"] = np.where(np.isnan(error + blend), blend.clip(max=1), from_limits)
        return found

    def _refitted(self, fine: Blend) -> Array:
        """Cox's estimates bend too much for a blend in a large cohort. They are refitted to blended probabilities."""
        at_nodes = [[node.model(model).fits_ for node in fine.nodes] for model in self.models]

        def blend(model: Fitted, nodes: list[Any], shares: Array) -> Fitted:
            blends = (sum(w * fits[k].probabilities for w, fits in zip(shares, nodes, strict=True)) for k in count)
            return replace(
                model, fits_=[fit.under(np.clip(p, 0, 1)) for fit, p in zip(model.fits_, blends, strict=True)]
            )

        count, found = range(len(self.models[0].fits_)), []
        for shares in fine.weights:
            models = [blend(model, nodes, shares) for model, nodes in zip(self.models, at_nodes, strict=True)]
            found.append(self._pooled(models, None)["hazard_ratio"])
        return np.array(found)


def _positive(weights: Array, values: Array) -> Array:
    """Blend a positive quantity, on the log scale where every node's value allows it."""
    with np.errstate(invalid="ignore"):
        logs, plain = weights @ np.log(values.clip(min=1e-300)), (weights @ values).clip(min=0)
    return np.where(np.isinf(values).any(axis=0), np.inf, np.where((values > 1e-12).all(axis=0), np.exp(logs), plain))


def _tests(tests: Array, weights: Array) -> Array:
    """From nodes × rows to points × rows. Rows that share a test share its blends."""
    distinct = {id(each[0]): each for each in tests.T}
    blends = {key: [Wald.blended(each, shares) for shares in weights] for key, each in distinct.items()}
    return np.array([blends[id(test)] for test in tests[0]], dtype=object).reshape(-1, len(weights)).T
