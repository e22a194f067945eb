"""The encodings that a file shows by itself."""

import codecs
import re
import sys
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(data: bytes, stated: str | None = None) -> str | None:
    """By a byte-order mark; or else as it is ``stated``; or else by the zeros of UTF-16, which are only a sign."""
    if (marked := next((name for mark, name in _MARKS if data.startswith(mark)), None)) is not None:
        return marked
    if stated is None and data[:400].count(0) > len(data[:400]) / 4:
        return "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    return stated


def yaml_text(study: Path) -> str:
    data = study.read_bytes()
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        print(f"Warning: {study.name} is not UTF-8, and was read as cp1252. Check its accents.", file=sys.stderr)
        text = data.decode("cp1252", "replace")
    # Editors leave these where YAML needs plain spaces, and it would then read a key or a value as another.
    text = re.sub("(?m)^[ \xa0]+|(?<=[:,])\xa0", lambda spaces: " " * len(spaces[0]), text.rstrip("\x1a\x00"))
    return re.sub("(?m)^(\ufeff|```.*)", "", re.sub("\r(?!\n)", "\n", text))
