"""Print rows on standard output as a table, CSV or JSON."""

import csv
import json
import math
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from vmduck.cli.options import Format
from vmduck.query.display import SHOWN_ROWS, Block, Rows, aligned
from vmduck.query.spreadsheets import spreadsheet_text

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


def print_note(message: str) -> None:
    print(message, file=sys.stderr)


def print_result(result: "DuckDBPyConnection", style: Format) -> None:
    """Stream the rows of the statement that a connection has just executed."""
    names = [column[0] for column in result.description]
    if names == ["explain_key", "explain_value"]:
        print(*(plan for _, plan in result.fetchall()), sep="\n")
        return
    singles = [str(column[1]).partition("[")[0] == "FLOAT" for column in result.description]
    batches = chain([result.fetchmany(2048)], iter(lambda: result.fetchmany(2048), []))
    rows = (
        [_shortest(value) if single else value for value, single in zip(row, singles, strict=True)]
        for row in chain.from_iterable(batches)
    )
    print_rows(names, rows, style)


def _shortest(value: Any) -> Any:
    """A float32 in its fewest digits: 0.1, and not 0.10000000149."""
    import numpy as np

    if isinstance(value, list | tuple):
        return [_shortest(item) for item in value]
    return None if value is None else float(str(np.float32(value)))


def print_rows(
    names: Sequence[str], rows: Iterable[Sequence[Any]], style: Format = Format.table
) -> None:
    {Format.table: _print_table, Format.csv: _print_csv, Format.json: _print_json}[style](
        names, rows
    )


def print_blocks(blocks: Iterable[Block]) -> None:
    for block in blocks:
        if isinstance(block, Rows):
            print_rows(block.names, block)
        else:
            print(block)


def _print_table(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    shown = list(islice(rows, SHOWN_ROWS + 1))
    print(aligned(names, shown[:SHOWN_ROWS]))
    if len(shown) > SHOWN_ROWS:
        print_note(f"Only {SHOWN_ROWS:,} rows are shown. Use --format csv for all.")


def _print_csv(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, names))
    writer.writerows(map(spreadsheet_text, row) for row in rows)


def _print_json(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    keys = [name if name not in names[:i] else f"{name}_{i}" for i, name in enumerate(names)]
    print("[", end="")
    for index, row in enumerate(rows):
        record = json.dumps(_plain(dict(zip(keys, row, strict=True))), default=str)
        print("," if index else "", record, sep="\n", end="")
    print("\n]")


def _plain(value: Any) -> Any:
    """JSON has no NaN, infinity or decimal type."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value
