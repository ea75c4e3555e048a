"""Results as sentences and tables, for a terminal, a REPL or a notebook."""

from collections import namedtuple
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from duckdb import DuckDBPyRelation

SHOWN_ROWS = 1000


class Rows(list[Any]):
    """A list of named tuples that displays as a table."""

    def __init__(self, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        self.names = list(names)
        kind: Any = namedtuple("Row", self.names, rename=True)  # type: ignore[misc]
        super().__init__(row if hasattr(row, "_fields") else kind(*row) for row in rows)

    @classmethod
    def of(cls, relation: "DuckDBPyRelation") -> "Rows":
        return cls(relation.columns, relation.fetchall())

    def __reduce__(self) -> tuple[Any, ...]:
        """The class of the rows is made on the fly, so pickle could not find it."""
        return Rows, (self.names, [tuple(row) for row in self])

    def __repr__(self) -> str:
        return "\n".join([aligned(self.names, self[:SHOWN_ROWS]), *self._cut()])

    def _repr_html_(self) -> str:
        def line(tag: str, values: Sequence[Any]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(_cell(v))}</{tag}>' for v in values)}</tr>"

        head, body = line("th", self.names), "".join(line("td", r) for r in self[:SHOWN_ROWS])
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>{''.join(self._cut())}"

    def _cut(self) -> list[str]:
        return [f"The first {SHOWN_ROWS:,} of {len(self):,} rows."] * (len(self) > SHOWN_ROWS)


Block = str | Rows


class Displayed:
    """A result that shows its `blocks` in place of its fields."""

    def blocks(self) -> Sequence[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(map(str, self.blocks()))

    def _repr_html_(self) -> str:
        return "".join(
            block._repr_html_()
            if isinstance(block, Rows)
            else f'<p style="white-space: pre-wrap">{escape(block.strip(chr(10)))}</p>'
            for block in self.blocks()
            if block != ""
        )


@dataclass(frozen=True, repr=False)
class Summary(Displayed):
    """What a command prints. `workspace` holds the full tables, and `file` is any file written."""

    workspace: Path
    content: Sequence[Block]
    file: Path | None = None

    @property
    def tables(self) -> list[Rows]:
        return [block for block in self.content if isinstance(block, Rows)]

    def blocks(self) -> Sequence[Block]:
        return self.content


def aligned(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Plain aligned text, which is never wrapped or shortened, so ids stay whole."""
    columns = []
    for index, name in enumerate(names):
        values = [row[index] for row in rows]
        cells = [name, *map(_cell, values)]
        width = max(map(len, cells))
        align = str.rjust if any(isinstance(v, Number) for v in values) else str.ljust
        columns.append([align(cell, width) for cell in [name, "-" * width, *cells[1:]]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _cell(value: Any) -> str:
    if value is None:
        return ""
    text = f"{value:.7g}" if isinstance(value, float) else str(value)
    return "".join(c if c.isprintable() else " " for c in text)
