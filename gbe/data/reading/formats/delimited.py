"""CSV and its kin."""

import csv
import gzip
import io
import itertools
import re
from collections.abc import Iterator

import pandas as pd

from gbe.data.reading.formats.grid import HEAD, Line, find_header, to_table
from gbe.data.reading.formats.request import Request
from gbe.data.validation import limits
from gbe.errors import InputError
from gbe.support.encodings import marked_encoding

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "mac_roman", "cp850", "cp932", "gbk")
_DELIMITERS = ",;\t| "
_SAMPLE = 2_000_000  # of the file's start, which settles its layout: more sees a later oddity, and is slower


def read(request: Request) -> pd.DataFrame:
    data = request.path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = _unzipped(data, request.path.name)
    data = _as_utf8(data, request).rstrip(b"\x1a\x00")
    if b"\x00" in data:
        raise InputError(f"{request.path.name} is not a text file, nor in a format that gbe reads. Export it as CSV.")
    request.check_rows((count := data.count(b"\n")) - HEAD)
    delimiter = "\t" if request.delimiter in ("tab", "\\t") else request.delimiter
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', _start(data, 100), re.IGNORECASE):
        delimiter, data = delimiter or declared[1], data[len(declared[0].encode()) :]
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f"delimiter must be one character, or tab, not {delimiter!r}.")
    delimiter = delimiter or _best_delimiter(_start(data, _SAMPLE), request)[1]
    lines = _with_row_names(data, delimiter, request)
    head = list(itertools.islice(lines, HEAD))
    if _is_large(len(data), count):
        from gbe.data.reading.formats.arrow_text import read_regular

        if (table := read_regular(data, head, request, delimiter)) is not None:
            return table
    return to_table(itertools.chain(head, lines), request, delimiter)


def _is_large(size: int, lines: int) -> bool:
    """Below this, Arrow costs more than it saves."""
    return size >= 1_000_000 and lines >= 500


def _start(data: bytes, size: int) -> str:
    return data[:size].decode("utf-8", "ignore")  # the cut may fall inside a character


def _as_utf8(data: bytes, request: Request) -> bytes:
    if request.encoding is None and data.isascii() and b"\x00" not in data[:400]:
        return data
    return _decode(data, request).encode()


def _unzipped(data: bytes, name: str) -> bytes:
    """In pieces, since asking for the whole limit at once would reserve that much memory."""
    stream, whole = gzip.GzipFile(fileobj=io.BytesIO(data)), io.BytesIO()
    while piece := stream.read(2**22):
        whole.write(piece)
        limits.check(whole.tell(), limits.FILE_BYTES, f"bytes or more in {name}", "Export fewer columns.")
    return whole.getvalue()


def _decode(data: bytes, request: Request) -> str:
    encoding = marked_encoding(data, request.encoding)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Examples are utf-8, cp1252 and cp1250.") from None
    except UnicodeDecodeError as error:
        before = data[: error.start]
        if encoding or not before.isascii():  # part of it is UTF-8, so no code page fits all of it
            line = before.count(b"\n") + 1
            raise InputError(
                f"Line {line} of {request.path.name} is not valid {encoding or 'UTF-8'}. Save the file as UTF-8, "
                "or give its encoding (data.encoding)."
            ) from None
    # No code page is marked in a file, but the right one spells the wanted columns.
    ranked = sorted(
        _CODE_PAGES, key=lambda page: -_best_delimiter(data[:50_000].decode(page, "replace"), request)[0][0]
    )
    for page in ranked:
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        request.notes.append(
            f"The file is not UTF-8, and was read as {page}. If accents look wrong, set data.encoding."
        )
        return text
    raise AssertionError("mac_roman decodes any bytes")


def _lines(text: io.TextIOBase, delimiter: str, name: str = "") -> Iterator[Line]:
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    number = 1
    for row in reader:
        # A stray quote would swallow the rows after it without a sound.
        if name and reader.line_num > number and _swallowed_rows(row, delimiter):
            raise InputError(f"A quote opened in line {number} of {name} runs on over other rows. Close or remove it.")
        yield number, row
        number = reader.line_num + 1


def _swallowed_rows(row: list[str], delimiter: str) -> bool:
    inner = (line for cell in row for line in cell.splitlines()[1:])
    return any(line.count(delimiter) >= max(len(row) - 1, 2) for line in inner)


def _best_delimiter(text: str, request: Request) -> tuple[tuple[int, int, int], str]:
    def rank(delimiter: str) -> tuple[int, int, int]:
        try:
            head = list(itertools.islice(_lines(io.StringIO(text, newline=""), delimiter), HEAD))
        except csv.Error:
            return -1, 0, 0
        top, matches = find_header(head, request)
        width = len(head[top][1]) if head else 0
        # Spaces also part words, so they count only if every line has as many, give or take a row's name.
        if delimiter == " " and (width < 3 or any(len(row) - width not in (0, 1) for _, row in head if row)):
            return -1, 0, 0
        if delimiter == " " and matches < 2 and (request.columns or re.search("[,;\t|]", " ".join(head[top][1]))):
            return -1, 0, 0
        return matches, (width > 1) * sum(len(row) == width for _, row in head[top:]), width

    return max(((rank(delimiter), delimiter) for delimiter in _DELIMITERS), key=lambda pair: pair[0])


def _with_row_names(data: bytes, delimiter: str, request: Request) -> Iterator[Line]:
    """R's write.table starts each row with a name that the header has no field for."""
    lines = _lines(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=""), delimiter, request.path.name)
    head = list(itertools.islice(lines, HEAD))
    starts = _start(data, _SAMPLE).splitlines()[1 : len(head)]
    longer = len(head) > 1 and all(len(row) == len(head[0][1]) + 1 for _, row in head[1:])
    distinct = len({row[0] for _, row in head[1:] if row}) == len(head) - 1
    if (
        longer
        and distinct
        and all(re.match(r'"\d+"' if delimiter in ",;" else r'"?\d+"?\s', line) for line in starts)
        and any(row[-1] for _, row in head[1:])
    ):
        head[0] = head[0][0], ["", *head[0][1]]
    return itertools.chain(head, lines)
