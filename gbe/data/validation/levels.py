"""Whether a column holds numbers or levels, and which."""

import itertools
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells, labels, limits
from gbe.errors import InputError
from gbe.support.typing import Array
from gbe.support.warning import warn

_DRESSED_NUMBER = re.compile(r"[<>≤≥$€£+(-]{0,2} ?\d[\d.,' /:-]{0,40}(e[+-]?\d+)? ?\S{0,6}", re.IGNORECASE)
_KEEP_APART = "To keep them apart, declare the column as categories: data.categorical, or .astype('category')."
_LARGEST_SET = 25  # subjects: a column whose many levels are larger is a factor with too many
_FEW_VALUES = 50  # a column of numbers with more is a measurement, in which 1.1 and 1.10 are plainly one


def finite_numbers(values: pd.Series) -> Array:
    parsed, text = cells.numbers(values)
    if (bad := text | np.isinf(parsed)).any():
        raise InputError(
            f"{cells.title(values)} should hold finite numbers, but not in {cells.rows_of(values, bad)}. Correct "
            "those cells, or list them in missing_values if that is what they mean. If the values are levels, say so "
            "with data.categorical or .astype('category')."
        )
    return parsed


def typed(values: pd.Series, categorical: bool = False) -> pd.Series:
    """The column as float64, or as a Categorical. Declared categories are never merged."""
    kind = pd.api.types.infer_dtype(values)
    if kind in ("datetime64", "datetime", "date", "timedelta64", "timedelta", "complex"):
        raise InputError(f"{cells.title(values)} holds {kind} values. Turn it into a number, such as a year.")
    if categorical or kind in ("categorical", "boolean"):
        return as_levels(values, declared=True)
    if not pd.api.types.is_numeric_dtype(values):
        codes, found = cells.distinct(values)
        twins = labels.numeric_twins(found) if len(found) <= limits.LEVELS else []
        are_codes = labels.are_padded(found) or any(map(labels.has_leading_zero, itertools.chain(*twins)))
        if are_codes or not _meant_as_numbers(found, np.bincount(codes[codes >= 0], minlength=len(found))):
            return as_levels(values)
        if twins and len(found) <= _FEW_VALUES:
            labels.say_merged(values, found, list(map(cells.as_number, found)), _KEEP_APART)
        elif labels.are_digits(found):
            warn(labels.digits_message(values.name))
    return pd.Series(finite_numbers(values), index=values.index, name=values.name)


def labels_of_sets(table: pd.DataFrame) -> Any:
    """The column that names matched sets, if one does: too many levels for a covariate, each of a few subjects."""
    for name, values in table.select_dtypes(exclude=["number", "bool", "datetime", "timedelta"]).items():
        codes, found = cells.distinct(values)
        if len(found) > limits.LEVELS and codes.min() >= 0:
            sizes = np.bincount(codes)
            is_text = isinstance(values.dtype, pd.CategoricalDtype) or not _meant_as_numbers(found, sizes)
            if is_text and np.median(sizes) >= 2 and sizes.max() <= _LARGEST_SET:
                return name
    return None


def sets_message(name: Any) -> str:
    return (
        f"{name!r} has too many levels for a covariate, and a few subjects in each, so they are taken for matched "
        "sets. It is the cluster, and stays out of the curves. To compare within the sets, name it in strata "
        "(predict.cox.strata). To say so yourself, give it as cluster (data.cluster)."
    )


def _meant_as_numbers(found: list[Any], counts: Array) -> bool:
    """A stray "<5", or "1,5" and "75 kg" throughout, must not turn a measurement into levels."""
    plain = np.array([cells.as_number(value) is not None for value in found], dtype=bool)
    dressed = sum(bool(_DRESSED_NUMBER.fullmatch(cells.tidy(value))) for value in found)
    return bool(2 * counts[plain].sum() >= counts.sum() or dressed > 12)


def grouped_values(values: pd.Series, declared: bool = False) -> tuple[Array, list[Any], list[str]]:
    """As :func:`cells.distinct`, and for each value a key that its other spellings share."""
    codes, found = cells.distinct(values)
    keys = list(map(labels.spelling, found))
    if isinstance(values.dtype, pd.CategoricalDtype):  # even a stray space makes a category of its own
        twice = {key for key, count in Counter(keys).items() if count > 1}
        return codes, found, [str(value) if key in twice else key for key, value in zip(keys, found, strict=True)]
    keys = keys if declared else labels.level_keys(found)
    labels.say_merged(values, found, keys, _KEEP_APART)
    return codes, found, keys


def as_levels(values: pd.Series, declared: bool = False) -> pd.Series:
    codes, found, keys = grouped_values(values, declared)
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    spellings: dict[str, Counter[str]] = {}
    for key, value, count in zip(keys, found, np.bincount(codes[codes >= 0], minlength=len(found)), strict=True):
        spellings.setdefault(key, Counter())[key if is_categorical else labels.spelling(value)] += count
    remedy = (
        "Is it an identifier? Merge levels. If they are centres or matched sets, give it as cluster (data.cluster)."
    )
    limits.check(len(spellings), limits.LEVELS, f"levels in {values.name!r}", remedy)
    shown = {key: max(sorted(counts), key=counts.__getitem__) for key, counts in spellings.items()}
    if not declared:
        labels.warn_of_stray_marks(values.name, shown.values())
    order = sorted(shown, key=lambda key: labels.natural_order(shown[key]))
    if is_categorical and (values.cat.ordered or not values.cat.categories.is_monotonic_increasing):
        place = dict(zip(keys, values.cat.categories.get_indexer(found), strict=True))  # someone chose this order
        order.sort(key=place.__getitem__)
    position = np.array([*map(order.index, keys), -1])
    levels = pd.Categorical.from_codes(position[codes], [shown[key] for key in order])
    return pd.Series(levels, index=values.index, name=values.name)
