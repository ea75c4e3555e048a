"""CSV, TSV, ECSV and aligned text, in any encoding, with whatever stands above the header."""

import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv as arrow_csv

from vmduck.catalogs.formats import headers
from vmduck.catalogs.formats.aligned import Spans, column_spans, squeezed
from vmduck.catalogs.formats.base import (
    BATCH_ROWS,
    MAX_HEADER_BYTES,
    RawTable,
    distinct_names,
    open_bytes,
)
from vmduck.catalogs.formats.columnar import describe_by_yaml
from vmduck.files import encoding_of

_HEADER_LINES = 5000  # the bulk files of DR3 have 1,000 lines of comments
_BLOCK_BYTES = 2 << 20


def read_text(path: Path, is_known: Callable[[str], bool]) -> RawTable:
    """The header is the first line with two names that `is_known` accepts.

    Without one, the columns are named by their numbers, and a single one holds ids.
    """
    with open_bytes(path) as stream:
        head = stream.read(MAX_HEADER_BYTES // 4)
    encoding = encoding_of(head)
    text = head.decode(encoding, "replace")
    if re.search(r"[\x00-\x08]", text[:4096]):
        raise ValueError(
            "it is in no format that vmduck knows. Save the table as Parquet, FITS or CSV"
        )
    lines = io.StringIO(text, newline="").readlines()[:_HEADER_LINES]
    at, separator = headers.find_header(lines, is_known)
    names, units, body = distinct_names(headers.cells_of(lines[at], separator)), {}, at + 1
    first = next(
        k for k, line in enumerate([*lines, "-"]) if line.lstrip("\ufeff").strip()[:1] not in "#"
    )
    named = lines[at].startswith("#") or any(map(is_known, names))
    if not named and first <= at and (bare := headers.bare_separator(lines[first])):
        separator, body = bare, first
        names = [str(k) for k in range(len(headers.cells_of(lines[first], bare)))]
        names = names if names[1:] else ["source_id"]
    spans = column_spans(lines[at:][:1000], len(names)) if separator == " " else None
    for line in lines[body:]:  # VizieR and others put units and dashes under the names
        if headers.is_units(line):
            units = headers.units_of(line, names, separator, spans)
        elif not headers.is_filler(line):
            break
        body += 1
    above = "".join(lines[:body])

    def batches(wanted: list[str]) -> Iterator[pa.Table]:
        if not text[len(above) :].strip():
            return
        picks = [str(names.index(name)) for name in wanted]
        malformed: list[str] = []
        raw.malformed_rows = 0

        def set_aside(row: Any) -> str:
            if row.text.strip(' \t,;|"\x1a') and not row.text.startswith("#"):
                raw.malformed_rows += 1
                raw.first_malformed = raw.first_malformed or row.text[:60]
                malformed[:] = [row.text]
            return "skip"

        with open_bytes(path) as stream:
            source = _Body(stream, encoding, above, spans, squeeze=separator == " ")
            reader = arrow_csv.open_csv(
                source,
                arrow_csv.ReadOptions(
                    column_names=[str(i) for i in range(len(names))],
                    block_size=_BLOCK_BYTES,
                    use_threads=False,
                ),
                arrow_csv.ParseOptions(
                    delimiter=separator, newlines_in_values=True, invalid_row_handler=set_aside
                ),
                arrow_csv.ConvertOptions(
                    include_columns=picks,
                    column_types=dict.fromkeys(picks, pa.string()),
                    strings_can_be_null=True,
                ),
            )
            held, rows = [], 0
            for batch in reader:
                held.append(batch)
                if (rows := rows + len(batch)) >= BATCH_ROWS // 2:
                    yield pa.Table.from_batches(held).rename_columns(wanted)
                    held, rows = [], 0
            if malformed and malformed[0].count("\n") > 1:
                raise ValueError(f"a quotation mark is not closed, in {malformed[0][:40]!r}")
            if malformed and source.last.endswith(malformed[0].encode()):
                raise EOFError
            yield pa.Table.from_batches(held, reader.schema).rename_columns(wanted)

    raw = RawTable(names, batches, units, above, units_from_a_row="%ECSV" not in above)
    raw.code_page = "" if encoding.startswith("utf") else encoding
    if text.lstrip("\ufeff").startswith("# %ECSV"):
        describe_by_yaml(raw, [line[2:].rstrip() for line in lines[1:at] if line.startswith("# ")])
    else:
        raw.descriptions = headers.descriptions_of(lines[:at], names)
    return raw


class _Body(io.RawIOBase):
    """What follows the header, as UTF-8. `squeeze` makes each run of blanks one space."""

    def __init__(
        self, stream: Any, encoding: str, above: str, spans: Spans | None, *, squeeze: bool
    ) -> None:
        self._text = io.TextIOWrapper(stream, encoding, "replace", newline="")
        self._text.read(len(above))
        self._spans, self._squeeze, self.last = spans, squeeze, b""

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        text = self._text.read(size // 4) + self._text.readline(size // 8)
        if self._squeeze:
            text = "".join(squeezed(line, self._spans) for line in text.splitlines(keepends=True))
        block = text.encode()
        self.last = block or self.last
        return block
