"""Numbers written as text, with a decimal point or comma and perhaps groups of thousands."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gbe.data import cells
from gbe.data.readers.request import Request
from gbe.errors import InputError

_OTHER = {".": ",", ",": "."}
_STYLE = {
    mark: re.compile(rf"[+-]?(([1-9]\d{{0,2}}([ '{other}]\d{{3}})+|\d+)(\{mark}\d*)?|\{mark}\d+)(e[+-]?\d+)?", re.ASCII)
    for mark, other in _OTHER.items()
}
_COMMON_BLANKS = ["", "NA", "."]


def _value(text: str, mark: str) -> float | None:
    if not _STYLE[mark].fullmatch(text):
        return None
    return float(re.sub(f"[ '{_OTHER[mark]}]", "", text).replace(",", "."))


def _marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can be read with, and not with the other."""
    readings = ([mark for mark in _OTHER if _STYLE[mark].fullmatch(cells.folded(text))] for text in texts)
    return {marks[0] for marks in readings if len(marks) == 1}


def _plain(values: pd.Series) -> pd.Series | None:
    """The fast path, for a column that Python reads as it stands."""
    try:
        if values.head(1000).map(lambda cell: isinstance(cell, bool) or "_" in str(cell)).any():
            return None
        return values.mask(values.isin(_COMMON_BLANKS)).astype(float)
    except (TypeError, ValueError):
        return None


def convert_numbers(table: pd.DataFrame, request: Request, delimiter: str, nearby: list[str]) -> pd.DataFrame:
    """Columns of numbers become numeric, and missing cells NaN. ``nearby`` cells may show the decimal mark."""
    if request.decimal not in (None, *_OTHER):
        raise InputError(f"decimal must be '.' or ',', not {request.decimal!r}.")
    shown = _marks_shown(nearby)
    converted = {}
    for name, values in table.items():
        points = request.decimal == "." or (request.decimal is None and (delimiter == "," or shown == {"."}))
        column = _plain(values) if points else None
        if column is None:
            column = _convert(values, request, delimiter, shown)
        whole = column.dtype == float and (column.abs() < 2**53).all() and (column % 1 == 0).all()
        converted[name] = column.astype("int64") if whole else column
    return pd.DataFrame(converted, index=table.index)


def _convert(values: pd.Series, request: Request, delimiter: str, shown: set[str]) -> pd.Series:
    codes, found = cells.distinct(values)
    found = [cells.unmarked(cell) if isinstance(cell, str) else cell for cell in found]
    texts = {i: cells.folded(cell) for i, cell in enumerate(found) if isinstance(cell, str)}
    marks = {request.decimal} if request.decimal else _marks_shown(texts.values()) or shown
    two_ways = [i for i, t in texts.items() if None not in (both := {_value(t, m) for m in _OTHER}) and len(both) > 1]
    mark = next(iter(marks)) if len(marks) == 1 else "."
    if len(marks) != 1 and two_ways:
        dotted = all("." in texts[i] for i in two_ways)
        # Three decimals on every value is a format; on some only, it looks like thousands.
        if not (dotted and (delimiter == "," or (delimiter != ";" and len(two_ways) == len(texts)))):
            raise InputError(
                f"{cells.title(values)} is ambiguous in {cells.rows_of(values, codes == two_ways[0])}: the mark may "
                "set off decimals or thousands. Say which is the decimal mark with decimal (data.decimal='.' or ',')."
            )
    for i, text in texts.items():
        if (number := _value(text, mark)) is not None:
            found[i] = number
    numeric = all(isinstance(cell, int | float) and not isinstance(cell, bool) for cell in found)
    if not numeric:
        found = [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in found]
    column = np.array([*found, np.nan], dtype=float if numeric else object)[codes]
    return pd.Series(column, index=values.index, name=values.name)
