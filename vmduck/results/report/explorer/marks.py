"""A panel as `panels.js` takes it: its axes, and a list of marks."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from vmduck.results.report.explorer.packing import numbers

Mark = dict[str, Any]
Panel = dict[str, Any]


def mark(glyph: str, data: Mapping[str, ArrayLike], label: str = "", **style: Any) -> Mark:
    """`glyph` is a method of Bokeh's figure, and `data` and `style` are its arguments."""
    columns = {name: numbers(values) for name, values in data.items()}
    return {"glyph": glyph, "data": columns, "label": label, "style": style}


def line(x: ArrayLike, y: ArrayLike, colour: str, label: str = "", **style: Any) -> Mark:
    return mark("line", {"x": x, "y": y}, label, line_color=colour, **style)


def band(x: ArrayLike, y: Any, error: Any, colour: str, label: str = "") -> Mark:
    edges = {"x": x, "y1": y - error, "y2": y + error}
    return mark("varea", edges, label, fill_color=colour, fill_alpha=0.2)


def points(x: ArrayLike, y: ArrayLike, colour: str, label: str = "", **style: Any) -> Mark:
    return mark("scatter", {"x": x, "y": y}, label, color=colour, **({"size": 7} | style))


def panel(name: str, x: str, y: str, marks: Sequence[Mark], **options: Any) -> Panel:
    """`options`: a `title`, `x_range`, `y_range`, and the two columns of `stars` to draw."""
    options |= {key: numbers(value) for key, value in options.items() if key.endswith("_range")}
    return {"name": name, "x_label": x, "y_label": y, "marks": [*marks], **options}
