"""Status codes, mapped by value to 1 (event), 0 (censored) and NaN (unknown)."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from gbe.data import cells
from gbe.errors import InputError
from gbe.support.typing import Array

_MEANING = {"event_values": 1.0, "censored_values": 0.0, "unknown_values": np.nan}


def _code_table(lists: dict[str, list[Any]], certain: list[Any]) -> dict[str, float]:
    owner: dict[str, str] = {}
    for role, codes in lists.items():
        for code in codes:
            if role != "unknown_values" and cells.is_missing(code):
                raise InputError(f"{role} lists {code!r}, which means missing. Recode those rows in the data.")
            if owner.setdefault(cells.label_key(code), role) != role:
                raise InputError(f"{code!r} is in both {owner[cells.label_key(code)]} and {role}. Keep it in one.")
    for role, default in (("event_values", "1"), ("censored_values", "0")):
        if not lists[role]:
            owner.setdefault(default, role)
    for code in certain:
        if owner.get(cells.label_key(code)) in (None, "unknown_values"):
            raise InputError(
                f"certain_values lists {code!r}, but not what it means. Add it to censored_values "
                "(as for survivors) or to event_values."
            )
    return {key: _MEANING[role] for key, role in owner.items()}


def map_status(
    values: pd.Series, lists: dict[str, list[Any]], certain: list[Any], probabilities: bool
) -> tuple[Array, Array]:
    """Each row's status, and whether its code is one of the ``certain`` ones."""
    table = _code_table(lists, certain)
    if probabilities and not any(lists.values()) and not certain and pd.api.types.is_numeric_dtype(values):
        status = cells.numbers(values)[0]
        if not ((status < 0) | (status > 1)).any():
            return status, np.zeros(len(values), dtype=bool)

    codes, found = cells.distinct(values)
    keys = [cells.label_key(value) for value in found]
    if probabilities and not any(lists.values()):
        table |= {key: number for key in keys if 0 < (number := cells.as_number(key) or 0) < 1}
    if strangers := [value for value, key in zip(found, keys, strict=True) if key not in table]:
        raise unlisted_codes(values, strangers, "event_values")
    sure = {cells.label_key(code) for code in certain}
    status = np.array([*(table[key] for key in keys), np.nan])[codes]
    return status, np.array([*(key in sure for key in keys), False])[codes]


def unlisted_codes(values: pd.Series, strangers: list[Any], events_key: str) -> InputError:
    codes, found = cells.distinct(values)
    counts: Counter[str] = Counter()
    for value, count in zip(["blank", *found], np.bincount(codes + 1), strict=True):
        counts[cells.tidy(value)] += int(count)
    seen = cells.listing((f"{value}: {count}" for value, count in counts.most_common() if count), 20)
    return InputError(
        f"{cells.title(values)} has status codes with no stated meaning: "
        f"{cells.listing(repr(cells.tidy(value)) for value in strangers)}. Values found, with their counts: "
        f"{seen}. List each in {events_key}, censored_values or unknown_values "
        "(in a YAML file, put quotes around yes and no)."
    )


def flags(values: pd.Series, true_words: tuple[str, ...] = (), false_words: tuple[str, ...] = ()) -> Array:
    """A column of 0/1, true/false, yes/no or these other words, with no gaps."""
    if values.dtype == bool:
        return values.to_numpy()
    codes, found = cells.distinct(values)
    keys = np.array([*map(cells.label_key, found), ""])[codes]
    true = np.isin(keys, ["1", "yes", *true_words])
    if (other := ~true & ~np.isin(keys, ["0", "no", *false_words])).any():
        words = "".join(f" or {yes}/{no}" for yes, no in zip(true_words[:1], false_words, strict=False))
        raise InputError(
            f"{cells.title(values)} must be 0/1 or true/false{words} in every row; "
            f"recode {cells.rows_of(values, other)}."
        )
    return true
