"""The columns of a file that are not its outcome: what each is for, and what a run says of them."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from gbe.data.reading import identifiers
from gbe.data.reading.file_outcome import named
from gbe.data.validation import cells, gaps, labels, limits
from gbe.data.validation.design import check_clusters, check_weights, effective_size
from gbe.data.validation.levels import finite_numbers, labels_of_sets, sets_message, typed
from gbe.errors import InputError
from gbe.support.warning import warn


@dataclass(frozen=True, kw_only=True)
class Roles:
    """Columns' names, spelt as the study spells them."""

    names: list[str]  # of all the columns of X
    selection_only: list[str]
    auxiliary: list[str]
    by: list[str]  # one at most
    categorical: list[str]
    numeric: list[str]
    kept: list[str]  # whose gaps are kept
    design: dict[str, str]  # the weights and clusters, by their names in ``fit``

    @classmethod
    def of(cls, keys: Any, filtered: list[str]) -> "Roles":
        """``keys`` are a ``FileCohort``'s, and ``filtered`` the columns of its ``where``."""
        apart, helping, by = (named(*cells.as_list(each)) for each in (keys.selection_only, keys.auxiliary, keys.by))
        others = set(map(cells.folded, [*apart, *helping]))
        names = [str(name) for name in cells.as_list(keys.covariates) if cells.folded(name) not in others]
        names += [*apart, *helping]
        _refuse_double_use([*names, *by, *named(keys.imputation), *keys.outcome_columns()])
        _refuse_double_use([*names, *by, *named(keys.ended)])
        known = list(dict.fromkeys([*names, *by, *filtered]))
        categorical, numeric = (
            list(
                dict.fromkeys(known[cells.find_column(known, name, "data.covariates")] for name in cells.as_list(each))
            )
            for each in (keys.categorical, keys.numeric)
        )
        _refuse_double_use([*categorical, *numeric], "data.categorical and data.numeric")
        given = {"sample_weight": keys.weight, "sampling_weight": keys.sampling_weight, "cluster": keys.cluster}
        return cls(
            names=names,
            selection_only=apart,
            auxiliary=helping,
            by=by,
            categorical=categorical,
            numeric=numeric,
            kept=gaps.kept_columns(names, keys.keep_missing),
            design={role: str(name) for role, name in given.items() if name is not None},
        )

    def with_sets_as_clusters(self, table: pd.DataFrame) -> "Roles":
        name = labels_of_sets(
            table[[each for each in self.names if each not in (*self.selection_only, *self.auxiliary)]]
        )
        if name is None or self.design.get("cluster", name) != name:
            return self
        if "cluster" not in self.design:
            warn(sets_message(name))
        names, kept = ([each for each in own if each != name] for own in (self.names, self.kept))
        return replace(self, names=names, kept=kept, design=self.design | {"cluster": name})

    def needed(self, auxiliary: bool) -> list[str]:
        """Those that may have no gap: the auxiliary ones, or the others."""
        return [
            name for name in (*self.names, *self.by) if name not in self.kept and (name in self.auxiliary) == auxiliary
        ]

    def covariates(self, table: pd.DataFrame, y: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        columns = {
            name: finite_numbers(table[name]) if name in self.numeric else typed(table[name], name in self.categorical)
            for name in self.names
        }
        X = pd.DataFrame(columns, index=table.index)
        for name, values in X.select_dtypes("category").items():
            levels = cells.counted(values.value_counts(sort=False), form="{}")
            padded = name not in self.categorical and labels.are_padded(list(values.cat.categories))
            remedy = " If it is a measurement, list it in data.numeric." * padded
            notes.append(f"{name} is categorical, with the levels {levels}.{remedy}")
        if numbers := list(X.select_dtypes(exclude="category")):
            notes.append(f"These covariates enter as numbers: {cells.listing(numbers, limits.COVARIATES)}.")
        for name in numbers:
            if name not in self.numeric:
                identifiers.warn_if_codes(X[name], y)
        notes += filter(None, [gaps.kept_note(X[[name for name in self.kept if name not in self.auxiliary]])])
        return X

    def design_notes(self, table: pd.DataFrame) -> list[str]:
        notes, design = [], self.design
        for role, key in (("sample_weight", "data.weight"), ("sampling_weight", "data.sampling_weight")):
            if role in design:
                weight = check_weights(table[design[role]], len(table), key)
                if role == "sample_weight":
                    note = f"Each row counts as {design[role]} equal rows, {weight.sum():,.10g} subjects in all."
                else:
                    note = f"Subjects are weighted by {design[role]}, in effect {effective_size(weight):,.0f} of them."
                notes.append(note + f" {(weight == 0).sum()} rows of weight 0 are left out." * (not weight.all()))
        if "cluster" in design:
            count = len(check_clusters(table[design["cluster"]]).categories)
            notes.append(f"Intervals allow for {count} clusters, by {design['cluster']}.")
        return notes


def _refuse_double_use(names: list[str], among: str = "time, status, covariates and groups") -> None:
    keys = list(map(cells.folded, names))
    for position, name in enumerate(names):
        if keys[position] in keys[:position]:
            raise InputError(f"Column {name!r} is given twice among {among}. Use it once.")
