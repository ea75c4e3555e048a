"""The layout of a HATS catalogue (IVOA note, HATS 1.0), read without listing any folder."""

import csv
import io
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import javaproperties
import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.catalogs.fetch.chunks import Chunk
from vmduck.catalogs.fetch.stores import AbsentError, File, Store, joined, location_of
from vmduck.errors import DISK_FULL, VmduckError

MAX_ORDER = 29
_PROPERTIES = ("collection.properties", "hats.properties", "properties")
_NOT_STARS = ("margin", "index", "association", "map")


@dataclass(frozen=True)
class HatsCatalog:
    location: str
    properties: dict[str, str]
    partitions: dict[Chunk, list[str]]  # the locations of each HEALPix pixel's files

    @classmethod
    def read(cls, store: Store, location: str) -> Self:
        """A catalogue, or the primary one of a collection."""
        properties = _properties(store, location, _PROPERTIES)
        if "dataproduct_type" not in properties and "hats_primary_table_url" in properties:
            location = _primary(location, properties["hats_primary_table_url"])
            properties = _properties(store, location, _PROPERTIES[1:])
        if (kind := properties.get("dataproduct_type")) in _NOT_STARS:
            raise VmduckError(
                f"{location} is a HATS {kind}, not a table of stars. Give its collection, or the "
                "catalogue that it belongs to."
            )
        suffix = properties.get("hats_npix_suffix", ".parquet")
        return cls(location, properties, _partitions(store, location, suffix))

    @property
    def name(self) -> str:
        return self.properties.get("obs_collection") or posixpath.basename(self.location)


def read_footer(file: File) -> bytes:
    """The bytes that describe a Parquet file. Once they are loaded, pyarrow can open it."""
    tail = file.read(max(file.size - 8, 0), file.size)
    start = file.size - 8 - int.from_bytes(tail[:4], "little")
    if tail[4:] != b"PAR1" or start < 0:
        raise ValueError("it is cut short, or is not Parquet")
    return file.read(start, file.size - 8)


@contextmanager
def reading(location: str) -> Iterator[None]:
    """Word the faults of a file that the catalogue says it has."""
    remedy = "The catalogue is incomplete or damaged: use another copy, or tell its publisher."
    try:
        yield
    except AbsentError as error:
        raise VmduckError(f"{error}. {remedy}") from None
    except (ValueError, OSError, csv.Error, pa.ArrowException) as error:
        if getattr(error, "errno", None) in DISK_FULL:
            raise
        cause = " ".join(str(error).split())[:200].rstrip(".")
        raise VmduckError(f"Cannot read {location}: {cause}. {remedy}") from None


def _text(store: Store, location: str) -> str:
    with store.open(location) as file:
        return file.read(0, file.size).decode("utf-8-sig", "replace")


def _properties(store: Store, location: str, names: tuple[str, ...]) -> dict[str, str]:
    reasons = []
    for name in names:
        with reading(path := joined(location, name)):
            try:
                found = javaproperties.loads(_text(store, path))
            except AbsentError as error:
                reasons.append(str(error))
                continue
        if any(key.startswith("hats_") for key in found):
            return {key: value.strip() for key, value in found.items()}
        reasons.append(f"{path} holds no HATS properties")
    raise VmduckError(
        f"There is no public HATS catalogue at {location}: {reasons[0]}. "
        f"Give the folder that holds one of {', '.join(names)}."
    )


def _primary(collection: str, named: str) -> str:
    if "://" not in named and not named.startswith("/"):
        return joined(collection, posixpath.normpath(named))
    primary = location_of(named)
    if "://" in collection and "://" not in primary:
        raise VmduckError(
            f"{collection} names its catalogue by a path on its publisher's disk, {named}. "
            "Give the catalogue's own URL."
        )
    return primary


def _partitions(store: Store, location: str, suffix: str) -> dict[Chunk, list[str]]:
    """From the short list of pixels. Where each is a folder, only `_metadata` names the files."""
    why = "its partitions are folders"
    if suffix != "/":
        with reading(path := joined(location, "partition_info.csv")):
            try:
                rows = list(csv.DictReader(io.StringIO(_text(store, path), newline="")))
            except AbsentError as error:
                why = str(error)
            else:
                pixels = [_pixel(row.get("Norder"), row.get("Npix")) for row in rows]
                return {pixel: [joined(location, _leaf(pixel) + suffix)] for pixel in pixels}
    with reading(path := joined(location, "dataset/_metadata")):
        try:
            with store.open(path) as file:
                read_footer(file)
                metadata = pq.read_metadata(file.stream)
        except AbsentError as error:
            raise VmduckError(
                f"Nothing names the files of {location}: {why}, and {error}. "
                "Copy them to a folder, and read that with `vmduck ingest`."
            ) from None
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        partitions = defaultdict(list)
        for name in sorted({group.column(0).file_path for group in groups}):
            if not (match := re.search(r"Norder=(\d+)/Dir=\d+/Npix=(\d+).*", name)):
                raise ValueError(f"{name!r} is not the path of a partition")
            partitions[_pixel(match[1], match[2])].append(joined(location, f"dataset/{match[0]}"))
    return dict(partitions)


def _pixel(order: str | None, number: str | None) -> Chunk:
    pixel = Chunk(int(order or -1), int(number or -1))
    if not (0 <= pixel.level <= MAX_ORDER and 0 <= pixel.pixel < 12 * 4**pixel.level):
        raise ValueError(f"Norder={order} and Npix={number} are no HEALPix pixel")
    return pixel


def _leaf(pixel: Chunk) -> str:
    return f"dataset/Norder={pixel.level}/Dir={pixel.pixel // 10_000 * 10_000}/Npix={pixel.pixel}"
