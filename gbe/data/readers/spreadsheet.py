"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

import pandas as pd

from gbe.data import limits
from gbe.data.readers.grid import HEAD, Line, find_header, to_table
from gbe.data.readers.request import Request
from gbe.errors import InputError


def reader_for(start: bytes) -> Callable[[Request], pd.DataFrame] | None:
    return {b"PK\x03\x04": _read_xlsx, b"\xd0\xcf\x11\xe0": _read_xls}.get(start[:4])


def _numbered(rows: Any) -> list[Line]:
    return [(number, ["" if cell is None else cell for cell in row]) for number, row in enumerate(rows, start=1)]


def _choose(heads: dict[str, list[Line]], request: Request) -> str:
    used = {name: head for name, head in heads.items() if any(cell != "" for _, row in head for cell in row)}
    return request.choose({name: find_header(head, request)[1] for name, head in used.items()}, "sheet")


def _read_xlsx(request: Request) -> pd.DataFrame:
    with zipfile.ZipFile(request.path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{request.path.name} is not an .xlsx workbook. Unzip it, or save it as .xlsx or CSV.")
        size = sum(member.file_size for member in archive.infolist())
        limits.check(size, limits.FILE_BYTES // 8, f"unpacked bytes in {request.path.name}", "Save it as CSV.")
    load, data = request.library("openpyxl").load_workbook, request.path.read_bytes()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on styles and extensions, which we do not read
        book = load(io.BytesIO(data), data_only=True)
        formulas = load(io.BytesIO(data), read_only=True)
    heads = {sheet.title: _numbered(sheet.iter_rows(max_row=HEAD, values_only=True)) for sheet in book.worksheets}
    sheet = book[_choose(heads, request)]
    lines = _numbered(sheet.iter_rows(values_only=True))
    table = to_table(lines, request)

    # Both of these read as blanks, and would pass for unknown statuses.
    top = find_header(lines[:HEAD], request)[0]
    wanted = {position + 1 for position in request.positions(lines[top][1]).values()}
    for merged in sheet.merged_cells.ranges:
        if merged.min_row > top + 1 and wanted & set(range(merged.min_col, merged.max_col + 1)):
            raise InputError(f"Cells {merged} of {request.path.name} are merged. Unmerge them, and fill in each row.")
    if table.isna().any(axis=None):
        for row in formulas[sheet.title].iter_rows(min_row=top + 2):
            for cell in row:
                if cell.data_type == "f" and cell.column in wanted:
                    stored = sheet.cell(cell.row, cell.column)
                    if stored.value is None and stored.data_type == "n":
                        raise InputError(
                            f"Cell {cell.coordinate} of {request.path.name} is a formula with no stored result. "
                            "Open the workbook in Excel, and save it."
                        )
    return table


def _read_xls(request: Request) -> pd.DataFrame:
    request.library("xlrd")
    frames = pd.read_excel(request.path, sheet_name=None, header=None, dtype=object, na_filter=False, engine="xlrd")
    sheets = {name: _numbered(frame.to_numpy().tolist()) for name, frame in frames.items()}
    return to_table(sheets[_choose({name: lines[:HEAD] for name, lines in sheets.items()}, request)], request)
