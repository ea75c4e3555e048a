"""The first table of a VOTable (IVOA VOTable 1.4, section 5), streamed.

astropy's reader holds the whole table in memory, which a wide archive reply does not allow.
"""

import base64
import html
import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, XMLPullParser, fromstring

import numpy as np
import pyarrow as pa

from vmduck.catalogs.formats.base import (
    CHUNK_BYTES,
    MAX_HEADER_BYTES,
    RawTable,
    distinct_names,
    open_bytes,
)
from vmduck.catalogs.formats.columnar import describe_by_fields, to_arrow

_NUMBERS = {"unsignedByte": "u1", "short": ">i2", "int": ">i4", "long": ">i8"}
_NUMBERS |= {"float": ">f4", "double": ">f8"}
_BYTES = {"boolean": 1, "bit": 1 / 8, "char": 1, "unicodeChar": 2, "floatComplex": 8}
_BYTES |= {"doubleComplex": 16} | {name: int(code[-1]) for name, code in _NUMBERS.items()}
_START = re.compile(rb"<(\w+:|)(?:(TABLEDATA)\s*/?>|(BINARY2?)\s*>\s*<\1STREAM[^>]*>)")
_OVERFLOW = re.compile(rb"<(\w+:)?INFO[^>]*value=.OVERFLOW")
_MORE_TABLES = "It holds several tables, and only the first is read. Save any other by itself."
_ERROR = re.compile(
    rb"<(?:\w+:)?INFO(?=[^>]*QUERY_STATUS)[^>]*value=.ERROR[^>]*?(?:/>|>\s*(?:<!\[CDATA\[)?([^<]*))"
)


def read_votable(path: Path) -> RawTable:
    with open_bytes(path) as stream:
        head = stream.read(MAX_HEADER_BYTES)
    start = _START.search(head)
    _refuse_failed(head[: start.end()] if start else head)
    if not start or b"href" in start[0] or b"<!ENTITY" in head:
        raise ValueError("this VOTable holds no rows as TABLEDATA, BINARY or BINARY2")
    head, prefix, kind = head[: start.end()], start[1], start[2] or start[3]
    parser: XMLPullParser = XMLPullParser(["end"])
    parser.feed(head)
    fields: list[Element] = []
    for *_, element in parser.read_events():
        if isinstance(element, Element) and element.tag.endswith("FIELD"):
            fields.append(element)
        elif isinstance(element, Element) and element.tag.endswith("TABLE"):
            fields.clear()
    names = distinct_names([field.get("name") or field.get("ID") or "" for field in fields])

    def ended(tail: bytes) -> None:
        _refuse_failed(tail)
        raw.overflowed = bool(_OVERFLOW.search(head + tail))
        if _START.search(tail) and _MORE_TABLES not in raw.doubts:
            raw.doubts.append(_MORE_TABLES)

    def body(row_end: bytes, end: bytes) -> Iterator[bytes]:
        """The data, in pieces that stop after `row_end`."""
        with open_bytes(path) as stream:
            stream.seek(len(head))
            text = b""
            while end not in text:
                cut = text.rfind(row_end) + len(row_end) if row_end in text else 0
                yield text[:cut]
                text = text[cut:] + (more := stream.read(CHUNK_BYTES // 2))
                if not more:
                    _refuse_failed(text)
                    raise EOFError
                if len(text) > 4 * CHUNK_BYTES:
                    raise ValueError("a row is longer than 64 MB")
            text, _, tail = text.partition(end)
            ended(tail + stream.read(CHUNK_BYTES))
            yield text

    def batches(wanted: list[str]) -> Iterator[pa.Table]:
        picks = {name: names.index(name) for name in wanted}
        if head.endswith(b"/>"):
            return iter([])
        if kind == b"TABLEDATA":
            pieces = body(b"</%sTR>" % prefix, b"</%sTABLEDATA" % prefix)
            plain = (re.sub(b"(</?)" + prefix, rb"\1", own) if prefix else own for own in pieces)
            return _text_rows(plain, fields, picks)
        return _binary_rows(decoded(), fields, picks, kind)

    def decoded() -> Iterator[bytes]:
        with open_bytes(path) as stream:
            stream.seek(len(head))
            left = b""
            while text := stream.read(CHUNK_BYTES):
                text, end, tail = text.partition(b"<")
                text = left + text.translate(None, b" \t\r\n")
                cut = len(text) - len(text) % 4
                yield base64.b64decode(text[:cut])
                left = text[cut:]
                if end:
                    ended(tail + stream.read(CHUNK_BYTES))
                    return
            raise EOFError

    raw = RawTable(names, batches, header=head.decode(errors="replace"))
    describe_by_fields(raw, dict(zip(names, fields, strict=True)))
    return raw


def _refuse_failed(text: bytes) -> None:
    if failure := _ERROR.search(text):
        words = html.unescape((failure[1] or b"").decode(errors="replace")).removesuffix("]]>")
        words = " ".join(words.split())[:200] or "no reason is given"
        raise ValueError(f"its query failed (QUERY_STATUS=ERROR: {words}). Download it again")


def _null(field: Element) -> str | None:
    return next((child.get("null") for child in field if child.tag.endswith("VALUES")), None)


def _text_rows(
    pieces: Iterator[bytes], fields: list[Element], picks: dict[str, int]
) -> Iterator[pa.Table]:
    for piece in pieces:
        rows = fromstring(f"<r>{piece.decode(errors='replace')}</r>")
        if any(len(row) != len(fields) for row in rows):
            raise ValueError("a row has the wrong number of cells")
        columns = {}
        for name, i in picks.items():
            null, cells = _null(fields[i]), (row[i].text for row in rows)
            columns[name] = pa.array([None if c == null else c for c in cells], pa.string())
        yield pa.table(columns)


def _binary_rows(
    pieces: Iterator[bytes], fields: list[Element], picks: dict[str, int], kind: bytes
) -> Iterator[pa.Table]:
    # A row is a series of runs of fixed length, with one variable-length cell between each two.
    flags = math.ceil(len(fields) / 8) if kind == b"BINARY2" else 0
    runs, item_bytes = [flags], []
    places: list[tuple[int, int, int | None]] = []  # run, offset in it, width
    for field in fields:
        shape = field.get("arraysize", "1").split("x")
        size = _BYTES[field.attrib["datatype"]] * math.prod(int(n) for n in shape if "*" not in n)
        if "*" in shape[-1]:
            places.append((len(runs) - 1, runs[-1] + 4, None))
            runs[-1] += 4
            runs.append(0)
            item_bytes.append(size)
        else:
            places.append((len(runs) - 1, runs[-1], math.ceil(size)))
            runs[-1] += math.ceil(size)
    data = b""
    for piece in pieces:
        data += piece
        starts, used = _run_starts(data, runs, item_bytes)
        octets, columns = np.frombuffer(data, np.uint8), {}
        for name, i in picks.items():
            (run, offset, width), datatype = places[i], fields[i].attrib["datatype"]
            at = starts[:, run] + offset
            missing = np.zeros(len(at), bool)
            if flags:
                missing = octets[starts[:, 0] + i // 8] & (128 >> i % 8) > 0
            if datatype in _NUMBERS:
                if width != _BYTES[datatype]:
                    raise ValueError(f"column {name} holds arrays")
                values = octets[at[:, None] + np.arange(width)].view(_NUMBERS[datatype])[:, 0]
                if null := _null(fields[i]):
                    missing |= values == (float(null) if values.dtype.kind == "f" else int(null))
            else:
                ends = starts[:, run + 1] if width is None else at + width
                codec = "utf-16-be" if datatype == "unicodeChar" else "utf-8"
                cells = (data[a:b].decode(codec, "replace") for a, b in zip(at, ends, strict=True))
                values = np.array(list(cells), str)
            columns[name] = to_arrow(values, missing)
        yield pa.table(columns)
        data = data[used:]
        if len(data) > 4 * CHUNK_BYTES:
            raise ValueError("a row is longer than 64 MB")
    if data:
        raise EOFError


def _run_starts(data: bytes, runs: list[int], item_bytes: list[float]) -> tuple[np.ndarray, int]:
    """Where each run of each whole row starts, (rows, runs), and the bytes that these fill."""
    starts: list[list[int]] = []
    used = 0
    while used < len(data):
        row = [at := used]
        for fixed, size in zip(runs, item_bytes, strict=False):
            at += fixed
            at += math.ceil(size * int.from_bytes(data[at - 4 : at]))
            row.append(at)
        if not used < at + runs[-1] <= len(data):
            break
        starts.append(row)
        used = at + runs[-1]
    return np.array(starts, np.int64).reshape(-1, len(runs)), used
