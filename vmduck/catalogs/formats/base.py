"""What every reader returns."""

import gzip
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, cast

import pyarrow as pa

CHUNK_BYTES = 16 << 20
BATCH_ROWS = 500_000
MAX_HEADER_BYTES = 4 << 20  # the archive's header for all of gaia_source is 40 kB


@dataclass
class RawTable:
    """A table under its own column names. Readers raise ValueError with a cause in words."""

    names: list[str]
    batches: Callable[[list[str]], Iterator[pa.Table]]
    units: dict[str, str] = field(default_factory=dict)
    header: str = ""  # free text, which may name the release or the query
    release: str | None = None
    origin: str | None = None
    overflowed: bool = False  # known once the batches are read
    malformed_rows: int = 0  # likewise
    first_malformed: str = ""
    units_from_a_row: bool = False  # whose cells may have slipped
    doubts: list[str] = field(default_factory=list)  # for the user
    descriptions: dict[str, str] = field(default_factory=dict)
    code_page: str = ""  # of a text that is not Unicode. It is a guess.
    # Of one table among several: its name, then any other that picks it, and its length.
    titles: tuple[str, ...] = ()
    rows: int = 0


def distinct_names(names: list[str]) -> list[str]:
    """A name that comes again gets .1, .2 and so on, as pandas would give it."""
    counts = [names[:k].count(name) for k, name in enumerate(names)]
    return [f"{name}.{n}" if n else name for name, n in zip(names, counts, strict=True)]


def is_zipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_bytes(path: Path) -> IO[bytes]:
    """The file's content, unzipped if it is gzipped."""
    return cast(IO[bytes], gzip.open(path)) if is_zipped(path) else path.open("rb")
