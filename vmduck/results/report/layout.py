"""Where a result's panels go. A layout engine would double the time to draw."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmduck.results.report.style import NARROW, WIDE

# All lengths are in inches.
_STRIPS = {"counts": 0.75, "positions": 1.7, "offsets": 1, "pmra": 1.1, "pmdec": 1.1}
_OTHER_STRIP, _LEFT, _RIGHT, _GAP = 0.7, 0.76, 0.12, 0.07


def arrange(strips: Sequence[str], narrow: bool) -> tuple[Figure, dict[str, Axes]]:
    """The strips along φ₁, one above another, and then the three square panels."""
    width = NARROW if narrow else WIDE
    inner, top = width - _LEFT - _RIGHT, 1.25 if narrow else 0.7
    boxes = {}  # left, top, width, height
    for name in strips:
        boxes[name] = (_LEFT, top, inner, _STRIPS.get(name, _OTHER_STRIP))
        top += boxes[name][3] + _GAP
    top += 0.7
    if narrow:
        boxes["motions"] = (_LEFT, top, inner, 2.3)
        boxes["colours"] = (_LEFT, top + 3.05, inner, 2.6)
        boxes["hough"] = (_LEFT, top + 6.4, inner - 0.55, 2)
    else:
        boxes["motions"] = (_LEFT, top, 2.7, 2.5)
        boxes["colours"] = (4.18, top, 2.6, 2.5)
        boxes["hough"] = (7.48, top, 2.75, 2.5)
    left, top, across, down = boxes["hough"]
    boxes["scale"] = (left + across + 0.07, top, 0.11, down)
    height = top + down + 0.5
    figure = Figure(figsize=(width, height))
    return figure, {
        name: figure.add_axes((x / width, 1 - (y + h) / height, w / width, h / height), label=name)
        for name, (x, y, w, h) in boxes.items()
    }
