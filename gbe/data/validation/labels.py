"""When two spellings are one label. Whatever is merged is said."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from gbe.data.validation import cells, limits
from gbe.support.warning import warn

_BOUND = re.compile(r"(<=?|≤|>=?|≥|under|over)? ?(-?\d+(?:\.\d+)?)")
_SIDE = {"<": -2, "under": -2, "<=": -1, "≤": -1, None: 0, ">=": 1, "≥": 1, ">": 2, "over": 2}


def spelling(value: Any) -> str:
    """As it is written. A float that is whole reads as an integer."""
    return cells.label_key(value) if isinstance(value, float) else cells.tidy(value)


def _bare(value: Any) -> str:
    """Without its letter case or a final .0, which tell no two codes apart. A leading zero may."""
    text = cells.folded(spelling(value))
    return re.sub(r"\.0*$", "", text) if cells.as_number(text) is not None else cells.label_key(text)


def has_leading_zero(value: Any) -> bool:
    return isinstance(value, str) and bool(re.match(r"0\d", value))


def are_digits(found: Sequence[Any]) -> bool:
    """Text that may be whole numbers, or codes. With two values, a line and two levels are one and the same."""
    return len(found) > 2 and all(isinstance(value, str) and cells.tidy(value).isdecimal() for value in found)


def are_padded(found: Sequence[Any]) -> bool:
    """Codes such as 007, of which there are few enough to be levels."""
    return len(found) <= limits.LEVELS and are_digits(found) and any(map(has_leading_zero, map(cells.tidy, found)))


def digits_message(name: Any) -> str:
    return (
        f"Column {name!r} is text that holds only digits, and enters as a number. If they are codes, say so with "
        "data.categorical or .astype('category'). If they are numbers, with data.numeric or .astype(float)."
    )


def _grouped(keys: Iterable[Any]) -> dict[Any, list[int]]:
    groups = defaultdict(list)
    for position, key in enumerate(keys):
        groups[key].append(position)
    return groups


def numeric_twins(found: Sequence[Any]) -> list[list[Any]]:
    """Groups of texts that would become one number, such as 0420 and 420, or 1.1 and 1.10."""
    groups = _grouped(map(cells.as_number, found))
    twins = ([found[k] for k in group] for number, group in groups.items() if number is not None and len(group) > 1)
    return [group for group in twins if len(set(map(_bare, group))) > 1]


def matches(found: Sequence[Any], listed: Sequence[Any]) -> list[list[int]]:
    """For each of a column's values, the listed codes that stand for it.

    Its own spelling wins. Otherwise letter case does not matter, nor how a number is written, unless the column also
    has that number as it is listed.
    """
    exact, loose = _grouped(map(spelling, listed)), _grouped(map(cells.label_key, listed))
    present, bare = set(map(_bare, found)), list(map(_bare, listed))

    def of(value: Any) -> list[int]:
        alike = loose.get(cells.label_key(value), [])
        return exact.get(spelling(value)) or [k for k in alike if bare[k] == _bare(value) or bare[k] not in present]

    return list(map(of, found))


def level_keys(found: Sequence[Any]) -> list[str]:
    """Values with one key are one level. Letter case is kept where it seems to be all that tells them apart."""
    keys, spellings = list(map(_bare, found)), list(map(spelling, found))
    if len(set(keys)) == 1 and cells.as_number(keys[0]) is None:
        return spellings
    variants = _grouped(keys)
    genotypes = {key for key, group in variants.items() if len(key) == 2 and len({spellings[k] for k in group}) > 2}
    return [own if key in genotypes else key for key, own in zip(keys, spellings, strict=True)]


def say_merged(values: pd.Series, found: Sequence[Any], keys: Sequence[Any], remedy: str) -> None:
    """``keys`` has what each of ``found`` was taken for, or None."""
    merged = []
    for key, group in _grouped(keys).items():
        texts = sorted({found[k] for k in group if isinstance(found[k], str)}) if len(group) > 1 else []
        only_point_zero = len(set(map(_bare, texts))) == 1 and cells.as_number(texts[0]) is not None
        if key is not None and len(texts) > 1 and not only_point_zero:
            merged.append(" = ".join(map(repr, texts)))
    if merged:
        message = f"In {values.name!r}, these spellings were taken as one: {cells.quoted(merged, 6)}. {remedy}"
        warn(message)


def warn_of_stray_marks(name: Any, levels: Iterable[str]) -> None:
    """Such as ``treated.`` beside ``treated``. A sign, as in ER+ and ER-, does tell levels apart."""
    levels = sorted(levels)
    groups = _grouped(cells.folded(level).strip(".,;:'\"`_ ") for level in levels).values()
    alike = [[levels[k] for k in group] for group in groups if len({cells.folded(levels[k]) for k in group}) > 1]
    if found := [" and ".join(map(repr, group)) for group in alike if cells.as_number(group[0]) is None]:
        warn(
            f"In {name!r}, these levels differ only by a stray mark, and are kept apart: {cells.quoted(found, 6)}. If "
            "they are one, correct the file or merge them with data.recode."
        )


def natural_order(level: str) -> tuple[Any, ...]:
    """Sorts <=20, 20-50 and >50, and stage 2 before stage 10."""
    text = cells.label_key(level)
    start, number = _BOUND.match(text), cells.as_number(text)
    place = (float(start[2]), _SIDE[start[1]]) if start and number is None else (number or 0.0, 0)
    return *place, re.sub(r"\d+", lambda digits: digits[0].zfill(20), text), level
