"""What a reader would find wrong with a figure, from where its text and its curves lie once it is drawn."""

import itertools
import re

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def _ticks(axis):
    low, high = sorted(axis.get_view_interval())
    each = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
    return [(value, label) for value, label in each if low - 1e-9 <= value <= high + 1e-9]


def _texts(figure):
    """Matplotlib keeps labels for ticks that it does not draw."""
    axes = [axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)]
    of_ticks = {each for axis in axes for tick in (*axis.majorTicks, *axis.minorTicks) for each in tick.findobj(Text)}
    drawn = [label for axis in axes for _, label in _ticks(axis)]
    every = dict.fromkeys([*(each for each in figure.findobj(Text) if each not in of_ticks), *drawn])
    return [each for each in every if each.get_visible() and each.get_text().strip()]


def faults(figure):
    FigureCanvasAgg(figure).draw()
    boxes = {each: each.get_window_extent().padded(-0.3) for each in _texts(figure)}
    found = []
    for text, box in boxes.items():
        if (box.min < 0).any() or (box.max > figure.bbox.max).any():
            found.append(f"{text.get_text()!r} leaves the canvas")
        if any(box.overlaps(ax.bbox.padded(-1)) for ax in figure.axes):
            found.append(f"{text.get_text()!r} stands where curves are drawn")
        if text.get_fontsize() < 8:
            found.append(f"{text.get_text()!r} is too small")
    pairs = itertools.combinations(boxes, 2)
    found += [f"{a.get_text()!r} covers {b.get_text()!r}" for a, b in pairs if boxes[a].overlaps(boxes[b])]
    for ax in figure.axes:
        names = [each.get_text() for each in ax.get_legend().get_texts()] if ax.get_legend() else []
        found += ["two entries of a legend read alike"] if len(set(names)) < len(names) else []
        found += ["the axes have no room left"] if min(ax.bbox.size) < 0.3 * figure.dpi else []
        for axis in (ax.xaxis, ax.yaxis):
            ticks = [(value, label.get_text().replace("−", "-")) for value, label in _ticks(axis)]
            found += ["two ticks read alike"] if len({label for _, label in ticks}) < len(ticks) else []
            are_names = [value for value, _ in ticks] == list(range(len(ticks))) and ax.get_xlim()[0] == -0.5
            for value, label in () if are_names else ticks:
                number = re.fullmatch(r"(-?[\d.]+(?:e[+-]\d+)?)(%?)", label)
                if not number or not np.isclose(float(number[1]) / (100 if number[2] else 1), value, atol=1e-12):
                    found.append(f"the tick at {value} reads {label!r}")
    return found
