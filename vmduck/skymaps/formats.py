"""The tables in a map's file, whether it is FITS, Parquet or text, as columns and keywords."""

import gzip
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from vmduck.errors import VmduckError

FORMS = "Give a HEALPix FITS file, or a Parquet or CSV table with a `pixel` column (nested, ICRS)."
_KEYWORD_COLUMNS = ("NSIDE", "ORDERING", "COORDSYS", "FRAME")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    read: Callable[[], np.ndarray]
    unit: str = ""
    description: str = ""
    null: Any = None  # the value that marks a blank


@dataclass(frozen=True, eq=False)
class Extension:
    columns: list[Column]
    keywords: dict[str, Any]  # in capitals
    number: int | None = None  # None outside FITS
    name: str = ""


@contextmanager
def opened(path: Path) -> Iterator[list[Extension]]:
    """Columns can be read until this ends. Whatever a reader raises becomes one line."""
    import pyarrow as pa

    try:
        with _bytes(path) as stream:
            head = stream.read(6)
        if head == b"SIMPLE":
            from astropy.io import fits

            with warnings.catch_warnings():
                warnings.simplefilter("ignore", fits.verify.VerifyWarning)
                warnings.filterwarnings("error", "File may have been truncated")
                with path.open("rb") as file, fits.open(file) as hdus:
                    yield _fits_extensions(hdus)
        else:
            yield [_parquet(path) if head.startswith(b"PAR1") else _text(path)]
    except (
        OSError, EOFError, ValueError, LookupError, TypeError, Warning,
        zlib.error, pa.ArrowException,
    ) as error:  # fmt: skip
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise VmduckError(f"Cannot read the map {path} ({reason}). {FORMS}") from None


def _bytes(path: Path) -> IO[bytes] | gzip.GzipFile:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else path.open("rb")


def _fits_extensions(hdus: Any) -> list[Extension]:
    """Tables, and images of one axis. The primary header's keywords hold for them all."""
    found = []
    for number, hdu in enumerate(hdus):
        header = hdu.header
        if header.get("TFIELDS") and header.get("NAXIS2"):
            columns = [_fits_column(hdu, k) for k in range(1, header["TFIELDS"] + 1)]
        elif header.get("NAXIS") == 1:
            columns = [Column(hdu.name, partial(getattr, hdu, "data"), header.get("BUNIT", ""))]
        else:
            continue
        found.append(Extension(columns, {**hdus[0].header, **header}, number, hdu.name))
    if not found:
        raise ValueError("it holds no table of pixels, and a projected image is no HEALPix map")
    return found


def _fits_column(hdu: Any, k: int) -> Column:
    header, key = hdu.header, f"TTYPE{k}"
    comment = header.comments[key] if key in header else ""
    return Column(
        str(header.get(key) or f"column{k}"),
        lambda: hdu.data.field(k - 1),
        str(header.get(f"TUNIT{k}", "")),
        str(header.get(f"TCOMM{k}", comment)),
        header.get(f"TNULL{k}", header.get("BAD_DATA")),
    )


def _parquet(path: Path) -> Extension:
    from pyarrow import parquet

    def words(metadata: dict[bytes, bytes] | None) -> dict[str, str]:
        pairs = (metadata or {}).items()
        return {k.decode(errors="replace").upper(): v.decode(errors="replace") for k, v in pairs}

    with path.open("rb") as file:
        table = parquet.ParquetFile(file).read()
    columns = []
    for field, values in zip(table.schema, table.columns, strict=True):
        own = words(field.metadata)
        columns.append(
            Column(field.name, values.to_numpy, own.get("UNIT", ""), own.get("DESCRIPTION", ""))
        )
    return _table(columns, words(table.schema.metadata))


def _text(path: Path) -> Extension:
    import pandas as pd

    with _bytes(path) as stream:
        line = next((line for line in stream if line.strip() and line[:1] != b"#"), b"")
        if b"\0" in line:
            raise ValueError("it is not FITS, Parquet or text in UTF-8")
        separator = max(",;\t|", key=lambda mark: line.count(mark.encode()))
        stream.seek(0)
        table = pd.read_csv(
            stream,
            sep=separator if separator.encode() in line else r"\s+",
            comment="#",
            skipinitialspace=True,
            low_memory=False,
        )
    return _table([Column(str(name).strip(), table[name].to_numpy) for name in table], {})


def _table(columns: list[Column], keywords: dict[str, Any]) -> Extension:
    """With no header, a column of one value stands for a keyword. A row's index is no column."""
    kept = []
    for column in columns:
        if column.name.upper() in _KEYWORD_COLUMNS:
            if len(distinct := set(column.read().tolist())) != 1:
                raise ValueError(f"its column {column.name} does not hold one value throughout")
            keywords[column.name.upper()] = distinct.pop()
        elif not re.fullmatch(r"Unnamed: \d+|__index_level_\d+__", column.name):
            kept.append(column)
    return Extension(kept, keywords)
