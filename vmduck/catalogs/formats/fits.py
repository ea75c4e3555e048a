"""The tables of a FITS file, handed to astropy some rows at a time."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

import pyarrow as pa
from astropy.io import fits

from vmduck.catalogs.formats.base import CHUNK_BYTES, RawTable, distinct_names, open_bytes
from vmduck.catalogs.formats.columnar import describe_by_yaml, to_arrow

_BLOCK = 2880  # bytes; FITS standard 4.0, section 3.1
_YAML = re.compile(r"(?s)--BEGIN-ASTROPY-SERIALIZED-COLUMNS--\n(.*)--END-ASTROPY")


def read_fits(path: Path) -> list[RawTable]:
    """Every table, titled by its EXTNAME and by its number."""
    if not (tables := [_table(path, *found) for found in _tables(path)]):
        raise ValueError("this FITS file holds no table")
    return tables


def _table(path: Path, number: int, header: fits.Header, text: str, start: int) -> RawTable:
    rows, width = header["NAXIS2"], header["NAXIS1"]
    numbers = {name: i for i, name in enumerate(_names(header), start=1)}
    descriptions = {
        name: str(header.get(f"TCOMM{i}") or header.comments[f"TTYPE{i}"])
        for name, i in numbers.items()
        if f"TTYPE{i}" in header
    }
    for name, i in numbers.items():  # astropy refuses a name that comes twice
        header[f"TTYPE{i}"] = name or f"column{i}"

    def batches(names: list[str]) -> Iterator[pa.Table]:
        step = max(2 * CHUNK_BYTES // max(width, 1), 1)
        with open_bytes(path) as stream:
            stream.seek(start)
            for first in range(0, rows, step):
                header["NAXIS2"], header["PCOUNT"] = min(step, rows - first), 0
                body = stream.read(header["NAXIS2"] * width)
                if len(body) < header["NAXIS2"] * width:
                    raise EOFError
                head = (fits.PrimaryHDU().header.tostring() + header.tostring()).encode()
                with fits.open(io.BytesIO(head + body + bytes(-len(body) % _BLOCK))) as hdus:
                    columns = {}
                    for name in names:
                        values = hdus[1].data.field(numbers[name] - 1)
                        null = _null(header, numbers[name])
                        columns[name] = to_arrow(values, None if null is None else values == null)
                yield pa.table(columns)

    stated = {name: header.get(f"TUNIT{i}", "") for name, i in numbers.items()}
    titles = (str(header.get("EXTNAME") or number), str(number))
    raw = RawTable(
        list(numbers),
        batches,
        dict(stated),
        text,
        descriptions=descriptions,
        titles=titles,
        rows=rows,
    )
    if yaml := _YAML.search("\n".join(header.get("COMMENT", []))):
        with suppress(ValueError):  # the cards above are what counts
            describe_by_yaml(raw, yaml[1].replace("\\\n", "").splitlines())
        raw.units |= {name: unit for name, unit in stated.items() if unit}
    return raw


def _tables(path: Path) -> Iterator[tuple[int, fits.Header, str, int]]:
    """Each table's number and header, the text of all headers up to it, and its data's start."""
    text, any_read = "", False
    with open_bytes(path) as stream:
        for number in count():
            try:
                header = fits.Header.fromfile(stream)
                text, start = text + header.tostring(), stream.tell()
                if header.get("XTENSION") in ("BINTABLE", "TABLE"):
                    any_read = True
                    yield number, header, text, start
                stream.seek(start + max(header.data_size_padded, 0))
            except EOFError:
                return
            except (OSError, ValueError):
                if any_read:
                    return
                raise


def _names(header: fits.Header) -> list[str]:
    return distinct_names([header.get(f"TTYPE{i}", "") for i in range(1, header["TFIELDS"] + 1)])


def _null(header: fits.Header, column: int) -> float | None:
    """TNULL is a stored value, and astropy gives scaled ones."""
    try:
        null = header[f"TNULL{column}"]
        null = float(null) if isinstance(null, str) else null
    except (KeyError, ValueError):
        return None
    return null * header.get(f"TSCAL{column}", 1) + header.get(f"TZERO{column}", 0)
