"""``tables.docx``: a manuscript's tables, as Word tables."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from gbe.report.tabular.paper_tables import INDENT, PaperTable

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_A4, _MARGIN = (210, 297), 20  # mm
_MOST_UPRIGHT = 6  # columns; a wider table gets a page that lies on its side


def write_document(path: Path, title: str, tables: Sequence[PaperTable], sections: dict[str, list[str]]) -> None:
    """``sections`` follow the tables, each with its paragraphs."""
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.core_properties.created = document.core_properties.modified = datetime.now(UTC)
    page = document.sections[0]
    page.page_width, page.page_height = map(Mm, _A4)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)
    for name, size in (("Normal", 10), ("Caption", 10), ("Heading 1", 14), ("Heading 2", 12)):
        font = document.styles[name].font
        font.name, font.size, font.color.rgb = "Arial", Pt(size), RGBColor(0, 0, 0)
        for script in ("ascii", "hAnsi"):  # the theme's font would win over the one that is named
            font.element.rPr.rFonts.attrib.pop(qn(f"w:{script}Theme"), None)
    document.add_heading(_clean(title), 1)
    for number, table in enumerate(tables, 1):
        _turn_page(document, sideways=len(table.head) >= _MOST_UPRIGHT)
        caption = document.add_paragraph(_clean(f"Table {number}. {table.caption}"), "Caption").paragraph_format
        caption.keep_with_next, caption.space_before = True, Pt(18)
        _add_table(document, table)
        notes = document.add_paragraph()
        notes.add_run(_clean(" ".join(table.footnotes))).font.size = Pt(8)
    _turn_page(document, sideways=False)
    for heading, paragraphs in sections.items():
        document.add_heading(heading, 2)
        for text in paragraphs:
            document.add_paragraph(_clean(text))
    document.save(str(path))


def _turn_page(document: Any, sideways: bool) -> None:
    wanted = WD_ORIENT.LANDSCAPE if sideways else WD_ORIENT.PORTRAIT
    if document.sections[-1].orientation != wanted:
        page = document.add_section() if document.tables else document.sections[0]
        page.orientation, page.page_width, page.page_height = wanted, page.page_height, page.page_width


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text)


def _add_table(document: Any, content: PaperTable) -> None:
    apart = "\n" if len(content.head) > 3 else " "  # an interval goes under its estimate where columns are narrow
    lines = [[content.corner, *content.head]]
    lines += [
        [label, *(value + f"{apart}({limits})" * bool(limits) for value, limits in cells)]
        for label, cells in content.rows
    ]
    count = len(lines[0])
    needed = [
        max(len(part) for line in lines[1:] if len(line) == count for part in line[k].split("\n")) for k in range(count)
    ]
    needed = [min(max(each, 8), 26) + 3 for each in needed]
    table = document.add_table(len(lines), count)
    table.autofit = False
    for column, own in zip(table.columns, needed, strict=True):
        column.width = Mm((document.sections[-1].page_width.mm - 2 * _MARGIN) * own / sum(needed))
    widths = [column.width for column in table.columns]
    for k, (row, line) in enumerate(zip(table.rows, lines, strict=True)):
        cells = row.cells
        for j, (cell, width) in enumerate(zip(cells, widths, strict=True)):
            cell.width = width
            _rule(cell, ["top", "bottom"] if not k else ["bottom"] * (k == len(lines) - 1))
            paragraph = cell.paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if j else WD_ALIGN_PARAGRAPH.LEFT
            layout = paragraph.paragraph_format
            layout.space_before = layout.space_after = Pt(1.5)
            layout.keep_with_next = len(lines) < 30 or len(line) == 1
            if j < len(line):
                layout.left_indent = Mm(3 * line[j].startswith(INDENT))
                run = paragraph.add_run(_clean(line[j].lstrip(INDENT)))
                run.bold, run.font.size = not k or len(line) == 1, Pt(9 if count <= _MOST_UPRIGHT + 1 else 8)
        if len(line) == 1:
            cells[0].merge(cells[-1])
    table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # it repeats on each page


def _rule(cell: Any, sides: list[str]) -> None:
    """Journals rule a table above and below its head, and at its foot. The library has no call for that."""
    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6", qn("w:color"): "000000"}))
    if sides:
        cell._tc.get_or_add_tcPr().append(borders)
