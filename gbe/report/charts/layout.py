"""Where a figure's axes lie. All text stands outside them, and their margins are measured to hold it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from gbe.report.charts.lettering import LINE, SIZE, line_count, warn_of_missing_glyphs, with_fonts, wrapped
from gbe.report.charts.style import title
from gbe.support.typing import Array
from gbe.support.warning import muted

ONE_COLUMN, TWO_COLUMNS = 85 / 25.4, 170 / 25.4  # inches
Panel = tuple[str, Callable[[Axes], Any]]  # its title, and what draws it
_PAD = 4  # points of white beside any text
_USERS_OWN = ("backend", "interactive", "font.family", "font.sans-serif", "font.serif")


def own_style() -> AbstractContextManager[None]:
    """Of a user's matplotlibrc, only the choice of font reaches the figures that we make whole."""
    defaults: Any = {key: rcParamsDefault[key] for key in rcParamsDefault if not key.startswith(_USERS_OWN)}
    return rc_context(defaults | {"svg.fonttype": "none", "svg.hashsalt": "gbe", "pdf.fonttype": 42})


def grid(
    panels: Sequence[Panel], columns: int, height: float | None, width: float = TWO_COLUMNS, heading: str = ""
) -> Figure:
    """A figure of this width, in inches, that grows to hold the text about axes of this ``height``.

    With no height, each unit of the y axis gets a line of text.
    """
    columns = min(columns, len(panels))
    with own_style():
        figure, cell = Figure(figsize=(width, height or 3)), 72 * width / columns
        FigureCanvasAgg(figure)
        for name, draw in panels:
            ax = figure.add_axes((46 / 72 / width, 0, (cell - 58) / 72 / width, 1))
            ax.locator_params(nbins=5)
            title(ax, name)
            draw(ax)
        heights = [72 * height if height else LINE * np.ptp(ax.get_ylim()) for ax in figure.axes]
        figure.set_size_inches(width, max(heights) / 72)
        margins = np.array([_margins(ax) for ax in figure.axes])
        above = wrapped(heading, 0.85 * 72 * width)
        places, top = [], (LINE * line_count(above) + 2 * _PAD) * bool(heading)
        for k, own in enumerate(heights):
            row = slice(k - k % columns, k - k % columns + columns)
            (left, _, right, _), (_, below, _, over) = margins[k % columns :: columns].max(0), margins[row].max(0)
            places.append((k % columns * cell + left, top + over + own, max(cell - left - right, 0.1 * cell), own))
            top += (over + own + below) * (k % columns == columns - 1 or k == len(heights) - 1)
        figure.set_size_inches(width, top / 72)
        for ax, (left, down, wide, high) in zip(figure.axes, places, strict=True):
            ax.set_position((left / 72 / width, 1 - down / top, wide / 72 / width, high / top))
        if heading:
            with_fonts(figure.suptitle(above, y=1 - _PAD / top, fontsize=SIZE, fontweight="bold"))
    return figure


def _margins(ax: Axes) -> Array:
    """The points that its text needs on the left, below, on the right and above."""
    with_fonts(ax)
    with muted("Glyph"):
        whole: Any = ax.get_tightbbox()
    own = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return _PAD + (72 / ax.figure.dpi * (own.extents - whole.extents) * [1, 1, -1, -1]).clip(min=0)


def make_room(ax: Axes, left: float = 0, below: float = 0, right: float = 0, above: float = 0) -> None:
    """Shrink the axes, so that so many points of their share of the figure are free on each side."""
    figure: Any = ax.figure
    share, spec = np.array([0.0, 0.0, 1.0, 1.0]), ax.get_subplotspec()
    if len(figure.figure.axes) == 1:
        figure.figure.set_layout_engine("none")
    elif spec is not None and figure.get_layout_engine() is not None:  # it shares out the room among the subplots
        return
    elif spec is not None:
        rows, columns = spec.get_gridspec().get_geometry()
        across, down = spec.colspan, spec.rowspan
        share = np.array([across.start / columns, 1 - down.stop / rows, across.stop / columns, 1 - down.start / rows])
    size = np.tile(figure.bbox.size * 72 / figure.dpi, 2)
    box, allowed = ax.get_position(original=True).extents, share + np.array([left, below, -right, -above]) / size
    low, high = np.maximum(box[:2], allowed[:2]), np.minimum(box[2:], allowed[2:])
    ax.set_position((*low, *np.maximum(high - low, 0.1 * (share[2:] - share[:2]))))


def contained(ax: Axes) -> Axes:
    """A user's axes, whose figure keeps its size."""
    make_room(ax, *_margins(ax))
    warn_of_missing_glyphs(ax)
    return ax
