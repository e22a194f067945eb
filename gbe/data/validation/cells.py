"""How a cell is understood: as missing, as a number, or as a label. Files and DataFrames share it."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from gbe.data.validation.foreign import as_pandas
from gbe.errors import InputError
from gbe.messages import FEWEST_ALIKE, private
from gbe.support.typing import Array

_MISSING = re.compile(r"|na|n/a|nan|nat|#n/a|#na|<na>|null|\.[a-z_]?")
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)
_AS_TEXT = re.compile(r"""^'(?=[=+\-@\d])|^="(.*)"$""")  # how spreadsheets, and we, mark a cell as text
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def tidy(text: object) -> str:
    """Text without the differences that a reader cannot see."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_INVISIBLE).split())


def unmarked(cell: object) -> str:
    return _AS_TEXT.sub(r"\1", tidy(cell))


def folded(value: object) -> str:
    return unicodedata.normalize("NFKC", tidy(value)).casefold().replace("\u2212", "-").replace("\u2019", "'")


def words(name: object) -> str:
    """A column's name in lower case, with a space between its words, however they were joined."""
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)))))


def is_missing(value: Any) -> bool:
    return bool(_MISSING.fullmatch(folded(value))) if isinstance(value, str) else pd.isna(value) is True


def as_number(value: object) -> float | None:
    text = folded(value)
    return float(text) if _NUMBER.fullmatch(text) else None


def label_key(value: object) -> str:
    """What a label is matched by: ``" Dead"`` is ``"dead"``, and ``"1.0"``, ``1`` and true are one."""
    text = folded(value)
    number = as_number(text)
    if number is None:
        return {"true": "1", "false": "0"}.get(text, text)
    if text.isascii() and text.isdigit():  # long codes keep all their digits
        return text.lstrip("0") or "0"
    return f"{number + 0.0:.15g}"


def distinct(values: pd.Series, kept: Collection[Any] = ()) -> tuple[Array, list[Any]]:
    """Each row's position in the list of distinct values, or −1 where it is missing.

    Text such as NA is missing, unless it is ``kept`` or a declared category.
    """
    try:
        codes, uniques = pd.factorize(values)
    except TypeError:
        raise InputError(f"{title(values)} holds lists or other nested values. Give one value a row.") from None
    found = list(uniques)
    words = {folded(value) for value in kept if isinstance(value, str)} - {""}
    if isinstance(values.dtype, pd.CategoricalDtype):
        words |= {folded(value) for value in found if isinstance(value, str)} - {""}
    present = np.array([not is_missing(value) or folded(value) in words for value in found], dtype=bool)
    position = np.append(np.where(present, present.cumsum() - 1, -1), -1)
    return position[codes], [value for value, keep in zip(found, present, strict=True) if keep]


def numbers(values: pd.Series) -> tuple[Array, Array]:
    """The column as float64 (NaN where it is missing or text), and where it is text."""
    if pd.api.types.is_numeric_dtype(values) and str(values.dtype).lower() != "float32":
        return values.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(values), dtype=bool)
    if str(values.dtype).lower() == "float32":  # through its decimal form, so that 0.3 stays 0.3
        uniques, codes = np.unique(values.to_numpy(dtype=np.float32, na_value=np.nan), return_inverse=True)
        return uniques.astype(str).astype(float)[codes], np.zeros(len(values), dtype=bool)
    codes, found = distinct(values)
    parsed = np.array([*map(as_number, found), None], dtype=float)
    text = np.isnan(parsed)
    text[text] = [k < len(found) and not is_missing(found[k]) for k in np.flatnonzero(text)]
    return parsed[codes], text[codes]


def as_series(values: Any, name: str) -> pd.Series:
    """One column, named for messages."""
    values = as_pandas(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return values if values.name is not None else values.rename(name)
    if isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values = values[:, 0]
    if not pd.api.types.is_list_like(values) or getattr(values, "ndim", 1) != 1:
        raise InputError(f"{name} must be one column of values, one a subject.")
    return pd.Series(values, name=name)


def shared_index(**columns: Any) -> pd.Index | None:
    """The index of those columns that have one. Refuses columns that cannot be paired row by row."""
    given = {name: values for name, values in columns.items() if values is not None}
    lengths = {name: len(values) for name, values in given.items() if hasattr(values, "__len__")}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"The lengths differ: {sizes} rows. Take them from the same rows of one table.")
    indexes = [(name, v.index) for name, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise InputError(
                f"{indexes[0][0]} and {name} have different indexes, so their rows cannot be paired. Take "
                "both from one DataFrame, align them with .loc, or pass .to_numpy() if the order is right."
            )
    return indexes[0][1] if indexes else None


def title(values: pd.Series) -> str:
    return f"Column {values.name!r}"


def listing(items: Iterable[object], most: int = 12) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def rows_of(values: pd.Series, where: Array, show: bool = True) -> str:
    """Such as ``lines 4 ('x'), 9 ('y')``. Readers name their index after what it counts."""
    found = values[np.asarray(where)]
    head = found.head(5)
    noun = values.index.name if values.index.name in ("line", "record") else "row"
    shown = [repr(str(value)[:40]) if is_given else "blank" for value, is_given in zip(head, head.notna(), strict=True)]
    first = [f"{label} ({text})" if show else str(label) for label, text in zip(head.index, shown, strict=True)]
    rest = f" and {len(found) - 5} more" if len(found) > 5 else ""
    noun += "s" * (len(found) > 1)
    return private(f"{noun} {', '.join(first)}{rest}", f"{len(found)} {noun}")


def quoted(values: Iterable[object], most: int = 12) -> str:
    """A listing of cells, which a shared message leaves out."""
    return private(listing(values, most))


def counted(counts: Mapping[Any, int], most: int = 12, form: str = "{} ({})") -> str:
    """A listing of values with their counts. A shared message names only those that several rows have."""
    every = [(form.format(value, count), count) for value, count in counts.items()]
    common = [text for text, count in every if count >= FEWEST_ALIKE]
    rare = [f"{len(every) - len(common)} rare value(s)"] * (len(common) < len(every))
    return private(listing((text for text, _ in every), most), listing([*common, *rare], most))


def find_column(columns: Sequence[Hashable], name: object, where: str = "the data") -> int:
    """The position of a column, whatever the spaces and letter case of its header."""
    return find_columns(columns, [name], where)[0]


def find_columns(columns: Sequence[Hashable], names: Iterable[object], where: str = "the data") -> list[int]:
    """The same for many names, in time that is linear in both."""
    places: dict[Any, dict[str, list[int]]] = {}

    def matching(spell: Callable[[object], str], name: object) -> list[int]:
        if spell not in places:
            places[spell] = defaultdict(list)
            for position, column in enumerate(columns):
                places[spell][spell(column)].append(position)
        return places[spell].get(spell(name), [])

    found = []
    for name in names:
        matches = matching(tidy, name) or matching(folded, name)
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns of {where} are named {name!r}. Rename all but one.")
        found.append(matches[0] if matches else _refuse_column(columns, name, where))
    return found


def _refuse_column(columns: Sequence[Hashable], name: object, where: str) -> NoReturn:
    names = [str(column) for column in columns]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"There is no column {name!r} in {where}.{hint} The columns are: {listing(names, 40)}.")


def as_list(values: Any) -> list[Any]:
    """A lone name or code stands for a list of one."""
    if values is None:
        return []
    return list(values) if pd.api.types.is_list_like(values) else [values]
