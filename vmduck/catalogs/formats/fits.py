"""The table of stars in a FITS file, handed to astropy some rows at a time."""

import io
from collections.abc import Callable, Iterator
from pathlib import Path

import pyarrow as pa
from astropy.io import fits

from vmduck.catalogs.formats.base import CHUNK_BYTES, RawTable, distinct_names, open_bytes
from vmduck.catalogs.formats.columnar import to_arrow

_BLOCK = 2880  # bytes; FITS standard 4.0, section 3.1


def read_fits(path: Path, is_known: Callable[[str], bool]) -> RawTable:
    """The first table with two known names, or else the first."""
    tables, chosen = [], None
    for found in _tables(path):
        tables.append(found)
        if sum(map(is_known, _names(found[0]))) >= 2:
            if chosen:
                break
            chosen = found
    if not tables:
        raise ValueError("this FITS file holds no table")
    header, text, start = chosen or tables[0]
    rows, width = header["NAXIS2"], header["NAXIS1"]
    numbers = {name: i for i, name in enumerate(_names(header), start=1)}
    for name, i in numbers.items():  # astropy refuses a name that comes twice
        header[f"TTYPE{i}"] = name or f"column{i}"

    def batches(names: list[str]) -> Iterator[pa.Table]:
        step = max(2 * CHUNK_BYTES // width, 1)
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

    units = {name: header.get(f"TUNIT{i}", "") for name, i in numbers.items()}
    raw = RawTable(list(numbers), batches, units, text)
    if chosen and tables[-1] is not chosen and sum(map(is_known, _names(tables[-1][0]))) >= 2:
        raw.doubts.append("It holds several tables of stars, and only the first is read.")
    return raw


def _tables(path: Path) -> Iterator[tuple[fits.Header, str, int]]:
    """Each table's header, the text of all headers up to it, and where its data start."""
    text, any_read = "", False
    with open_bytes(path) as stream:
        while True:
            try:
                header = fits.Header.fromfile(stream)
                text, start = text + header.tostring(), stream.tell()
                if header.get("XTENSION") in ("BINTABLE", "TABLE"):
                    any_read = True
                    yield header, text, start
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
