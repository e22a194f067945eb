"""A user's label on a figure: its fonts, its width, and its lines. A label is wrapped, so none reads as another."""

import re
import zlib
from functools import cache

from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font, LoadFlags
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from gbe.support.warning import warn

SIZE, LINE = 8, 11  # points: of all text, which journals accept at a column's width; and from one line to the next
_LONGEST = 160  # characters. A longer label loses its middle, and gains a mark of what that was
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")
_HINTED = 1.07  # by which drawing on pixels may widen a text


def wrapped(label: object, room: float) -> str:
    """In lines of at most so many points, and safe from being taken for mathematics."""
    full = _UNPRINTABLE.sub("\ufffd", re.sub(r"[\t\r\n]+", " ", str(label)))
    if len(full) > _LONGEST:
        full = f"{full[: _LONGEST // 2]}…[{zlib.crc32(full.encode()):08x}]…{full[-_LONGEST // 4 :]}"
    if width(full) <= room:
        return full.replace("$", r"\$")
    lines = [""]
    for word in re.findall(r" *[^ ]+", full):
        if lines[-1] and width(lines[-1] + word) > room:
            lines.append("")
        for character in word if lines[-1] else word.lstrip():  # only a word that is too long for any line is split
            if lines[-1] and width(lines[-1] + character) > room:
                lines.append("")
            lines[-1] += character
    return "\n".join(lines).replace("$", r"\$")


def line_count(text: str) -> int:
    return text.count("\n") + 1


def width(text: str) -> float:
    """Of its longest line, in points."""
    own = findfont(FontProperties())
    return _HINTED * SIZE * max(sum(_advance(own, character) for character in line) for line in text.split("\n"))


def with_fonts(artist: Artist) -> None:
    """Give each text any installed fonts that it needs beside its own."""
    for each in _beyond_ascii(artist):
        own = findfont(each.get_fontproperties())
        others = [found[0] for c in each.get_text() if not _has(own, c) and (found := _font_with(c))]
        each.set_fontfamily(list(dict.fromkeys([*each.get_fontfamily(), *others])))


def warn_of_missing_glyphs(artist: Artist) -> None:
    texts, own = (each.get_text() for each in _beyond_ascii(artist)), findfont(FontProperties())
    if any(not _has(own, c) and _font_with(c) is None for text in texts for c in text if not c.isascii()):
        warn(
            "No installed font has some characters of your labels, so PNG and PDF files show boxes for them. Install "
            "one that does, such as Noto Sans CJK, and delete the fontlist file in matplotlib.get_cachedir()."
        )


def _beyond_ascii(artist: Artist) -> list[Text]:
    """Its texts that are. ``findobj`` would make every tick, which takes as long as drawing them."""
    if isinstance(artist, Text):
        return [] if artist.get_text().isascii() else [artist]
    if isinstance(artist, Axis):
        named = artist.get_majorticklabels() if isinstance(artist.get_major_locator(), FixedLocator) else []
        return [text for each in (artist.label, *named) for text in _beyond_ascii(each)]
    return [text for each in artist.get_children() for text in _beyond_ascii(each)]


@cache
def _font(path: str) -> FT2Font:
    font = FT2Font(path)
    font.set_size(1000, 72)
    return font


def _has(path: str, character: str) -> bool:
    return character.isascii() or bool(_font(path).get_char_index(ord(character)))


@cache
def _font_with(character: str) -> tuple[str, str] | None:
    """Its name and its file. A plain sans serif comes first. Matplotlib's Last Resort has only boxes."""
    usable = (each for each in fontManager.ttflist if each.style == "normal" and "Last Resort" not in each.name)
    for each in sorted(usable, key=lambda each: (each.weight != 400, "Sans" not in each.name, each.name)):
        try:
            if FT2Font(each.fname).get_char_index(ord(character)):
                return each.name, each.fname
        except (OSError, RuntimeError):  # it has gone since the list was made, or is damaged
            continue
    return None


@cache
def _advance(path: str, character: str) -> float:
    """As a share of the font's size."""
    if not _has(path, character):
        if (other := _font_with(character)) is None:
            return 1.2
        path = other[1]
    return _font(path).load_char(ord(character), LoadFlags.NO_HINTING).linearHoriAdvance / 65536 / 1000
