"""From rows of cells, as text files and spreadsheets hold them, to a table."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gbe.data import cells
from gbe.data.readers.columns import convert_text
from gbe.data.readers.request import Request
from gbe.errors import InputError

HEAD = 100  # rows in which the header is sought: more allow longer titles, and more false headers
Line = tuple[int, Sequence[Any]]  # its number in the file, and its cells


def _filled(row: Sequence[Any]) -> int:
    return sum(not isinstance(cell, str) or bool(cell.strip()) for cell in row)


def _comments(head: Sequence[Line]) -> int:
    """How many lines at the top start with #. The last of them is the header, if data follow at once."""
    count = next((k for k, (_, row) in enumerate(head) if _filled(row) and not str(row[0]).startswith("#")), 0)
    if count and len(head[count - 1][1]) == len(first := head[count][1]):
        numbers = sum(cells.as_number(cell) is not None or cells.tidy(cell)[:1].isdigit() for cell in first)
        return count - bool(numbers)
    return count


def find_header(head: Sequence[Line], request: Request) -> tuple[int, int]:
    """The header's position among these lines, and how many wanted columns it has."""
    comments = _comments(head)
    widths = [0 if k < comments else _filled(row) for k, (_, row) in enumerate(head)]
    usual = max(set(widths) - {0}, key=lambda width: (widths.count(width), width), default=1)
    # A title may repeat a column's name, but is narrower than the table.
    wide = [width >= max(min(usual, 2), 0.6 * usual) for width in widths]
    ranks = [(request.matches(row), is_wide) for (_, row), is_wide in zip(head, wide, strict=True)]
    return (ranks.index(max(ranks)), max(ranks)[0]) if ranks else (0, 0)


@dataclass(frozen=True)
class Header:
    position: int  # among the first lines
    fields: int
    width: int  # up to its last name
    columns: dict[str, int]  # the wanted ones, and where they stand

    @classmethod
    def of(cls, head: Sequence[Line], request: Request, position: int | None = None) -> "Header":
        if not any(_filled(row) for _, row in head):
            raise InputError(f"{request.path.name} is empty. Export it again.")
        top = find_header(head, request)[0] if position is None else position
        names = list(head[top][1])
        if titles := sum(bool(_filled(row)) for _, row in head[:top]):
            request.notes.append(f"Took line {head[top][0]} as the header, and skipped {titles} line(s) above it.")
        columns = request.positions(names)
        return cls(top, len(names), max(i for i, name in enumerate(names) if _filled([name])) + 1, columns)

    def nearby(self, head: Sequence[Line]) -> list[str]:
        return [cell for _, row in head[self.position + 1 :] for cell in row if isinstance(cell, str)]


def to_table(lines: Iterable[Line], request: Request, delimiter: str = "", header: int | None = None) -> pd.DataFrame:
    lines = iter(lines)
    head = list(itertools.islice(lines, HEAD))
    found = Header.of(head, request, header)
    width, wanted = found.width, list(found.columns.values())

    numbers, records, empty = [], [], []
    for number, row in itertools.chain(head[found.position + 1 :], lines):
        if not (row and _filled(row[:1])) and not _filled(row):
            empty.append(number)
            continue
        if len(row) < width or (len(row) > found.fields and _filled(row[found.fields :])):
            raise InputError(
                f"Line {number} of {request.path.name} has {len(row)} fields where the header has {width}: "
                f"{delimiter.join(map(str, row))[:60]!r}. Remove it if it is a note; otherwise complete it, or put "
                "quotes around cells that hold the delimiter."
            )
        numbers.append(number)
        records.append([row[i] for i in wanted])
        if not len(numbers) % 100_000:
            request.check_rows(len(numbers))
    if skipped := [number for number in empty if numbers and number < numbers[-1]]:
        request.notes.append(f"Skipped {len(skipped)} empty line(s): {cells.listing(skipped, 5)}.")
    table = pd.DataFrame(records, columns=list(found.columns), index=pd.Index(numbers, name="line"), dtype=object)
    return convert_text(table, request, "" if width == 1 else delimiter, found.nearby(head))
