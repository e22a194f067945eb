"""Completed data sets, stacked as mice, Stata and SAS write them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbe.data.validation import cells, gaps, labels
from gbe.errors import InputError
from gbe.support.typing import Array

ID_COLUMNS = (".id", "_mi_id")  # of mice and of Stata. SAS writes none
SET_COLUMNS = (".imp", "_mi_m", "_imputation_")
BOOKKEEPING = (*ID_COLUMNS, "_mi_miss")


@dataclass(frozen=True)
class Stack:
    sets: dict[str, Array]  # the rows of each completed data set, by its number
    ids: Array | None  # of each row's subject

    @classmethod
    def of(cls, numbers: pd.Series, covariates: pd.DataFrame, ids: pd.Series | None) -> "Stack":
        """Number 0 is the original, and no completed set, if it has more gaps than they have, or more subjects."""
        codes, found = cells.distinct(numbers)
        if (codes < 0).any():
            raise InputError(
                f"{cells.title(numbers)} is blank in {cells.rows_of(numbers, codes < 0, False)}. Fill it in."
            )
        names = sorted(map(labels.spelling, found), key=labels.natural_order)
        position = {labels.spelling(value): k for k, value in enumerate(found)}
        sets = {name: np.flatnonzero(codes == position[name]) for name in names}
        subject = None if ids is None else cells.distinct(ids)[0]
        if "0" in sets and len(sets) > 1:
            lacking = sum((gaps.missing(values) for _, values in covariates.items()), np.zeros(len(codes)))
            original, other = sets["0"], sets[names[names[0] == "0"]]
            if lacking[original].sum() > lacking[other].sum() or len(original) > len(other):
                del sets["0"]
                if subject is not None:  # Stata's mlong repeats only the subjects that had a gap
                    complete = original[~np.isin(subject[original], np.delete(subject, original))]
                    sets = {name: np.r_[complete, rows] for name, rows in sets.items()}
                elif len(original) != len(other):
                    raise InputError(
                        f"Data set 0 has {len(original)} rows, and the next {len(other)}. If only incomplete subjects "
                        "are repeated, as in Stata's mlong, keep the column _mi_id."
                    )
        if len(sets) < 2:
            raise InputError(
                f"{cells.title(numbers)} shows {len(sets)} completed data set. Pooling needs at least two."
            )
        return cls(sets, subject)

    def check_alike(self, fixed: pd.DataFrame) -> None:
        """``fixed`` has, as numbers, all that imputation must leave alone: the outcome, the counts and the cluster."""
        fixed = fixed if self.ids is None else fixed.assign(id=self.ids)[["id", *fixed]]
        (first, rows), *others = self.sets.items()
        expected = _sorted(fixed.iloc[rows])
        if self.ids is not None and not np.diff(expected[:, 0]).all():
            raise InputError(f"An id repeats within data set {first}. Each must hold a subject once.")
        for name, rows in others:
            found = _sorted(fixed.iloc[rows])
            if len(found) != len(expected):
                problem = f"has {len(found)} subjects, and data set {first} has {len(expected)}"
            elif (differ := ~np.isclose(found, expected, rtol=1e-9, atol=0, equal_nan=True).all(axis=0)).any():
                column = fixed.columns[differ.argmax()]
                problem = f"differs from data set {first} in " + (
                    "its subjects" if column == "id" else f"the outcome's or the design's {column}"
                )
            else:
                continue
            raise InputError(
                f"Data set {name} {problem}. All must hold the same subjects and outcomes: impute only covariates, "
                "leave unknown causes unknown, and choose no rows by an imputed value. Sampling weights may differ "
                "between them, but one that is 0 must be so in all."
            )


def _sorted(table: pd.DataFrame) -> Array:
    values = table.to_numpy(dtype=float)
    return values[np.lexsort(values.T[::-1])]
