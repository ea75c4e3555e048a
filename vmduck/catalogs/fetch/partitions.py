"""Download the row groups and columns of a HATS catalogue that a region needs."""

import hashlib
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import healpy
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.catalogs.choosing import choose_columns
from vmduck.catalogs.columns import find_column
from vmduck.catalogs.extras import EXTRAS
from vmduck.catalogs.fetch import adql
from vmduck.catalogs.fetch.chunks import Chunk, Cone, inside
from vmduck.catalogs.fetch.downloads import Downloads
from vmduck.catalogs.fetch.hats import MAX_ORDER, HatsCatalog, read_footer, reading
from vmduck.catalogs.fetch.pruning import Overlap
from vmduck.catalogs.fetch.selection import Selection, adql_columns
from vmduck.catalogs.fetch.services import Service
from vmduck.catalogs.fetch.stores import Store
from vmduck.catalogs.formats.columnar import read_parquet
from vmduck.catalogs.missing import absent
from vmduck.catalogs.releases import CLUE_COLUMNS, detect_release, release_name
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter

_BATCH_ROWS = 32_768
_BUFFER = 1 << 18  # bytes, for each column
_STRAY = 0.05  # deg, by which a position of another epoch may lie outside its partition


def select_columns(
    store: Store,
    catalog: HatsCatalog,
    partition: Chunk,
    renamed: Mapping[str, str],
    max_parallax: float | None,
    reporter: Reporter,
) -> Selection:
    """Match the columns by name as `ingest` does, and find the release, from one file's footer."""
    with reading(location := catalog.partitions[partition][0]), store.open(location) as file:
        read_footer(file)
        reader = pq.ParquetFile(file.stream)
        schema, metadata = reader.schema_arrow, reader.metadata
        with tempfile.TemporaryDirectory() as folder:
            pq.write_table(schema.empty_table(), empty := Path(folder, "schema.parquet"))
            described = read_parquet(empty)
    named = {a: own for a in ("ra", "dec") if (own := catalog.properties.get(f"hats_col_{a}"))}
    named |= {ours.lower(): adql.unquoted(theirs) for ours, theirs in renamed.items()}
    mapping, doubts = choose_columns(schema.names, named, catalog.name)[:2]
    for doubt in doubts:
        reporter.warn(f"{catalog.name}: {doubt}")
    if others := [f"{ours}={own}" for ours, own in mapping.items() if own.lower() != ours]:
        reporter.note(f"Columns of {catalog.name}: {', '.join(others)}")

    clues = {
        own: [bounds[0]]
        for name in CLUE_COLUMNS
        if (own := find_column(schema.names, name)) and metadata.num_row_groups
        if (bounds := _bounds(metadata.row_group(0), own))
    }
    release = described.release or detect_release(
        catalog.name, pa.table(clues), mapping.get("source_id", ""), mapping.get("ra", "")
    )
    service = Service(catalog.location, catalog.name, release and release_name(release))
    required = {ours: own for ours, own in mapping.items() if ours not in EXTRAS or ours in named}
    sample = pa.schema(
        schema.field(own).with_metadata({"unit": described.units.get(own, "")})
        for own in dict.fromkeys(mapping.values())
    )
    presumed = Selection.presumed(service, adql_columns(required), max_parallax)
    return presumed.fitted(sample.empty_table(), reporter)


class Partitions:
    """Each finished row group is a file `<footer's digest>/<NUNIQ pixel>-<group>.parquet`.

    So a catalogue that was written anew in the same place is downloaded anew.
    """

    def __init__(
        self,
        workspace: Path,
        store: Store,
        catalog: HatsCatalog,
        selection: Selection,
        cones: Sequence[Cone],
        reporter: Reporter,
    ) -> None:
        self._store, self._catalog, self._selection, self._cones = store, catalog, selection, cones
        identity = (catalog.location, selection.columns, selection.scales, selection.max_parallax)
        tags = {"vmduck.origin": catalog.location}
        self.downloads = Downloads(workspace, catalog.name, repr(identity), tags, reporter)

    def files(self, partition: Chunk) -> list[Path]:
        """The row groups that reach the region. Only what is missing is downloaded."""
        overlap, numbers, files = Overlap(partition, self._cones), count(), []
        nuniq = 4 * 4**partition.level + partition.pixel
        for location in self._catalog.partitions[partition]:
            with reading(location), self._store.open(location) as file:
                folder = self.downloads.folder / hashlib.sha256(read_footer(file)).hexdigest()[:12]
                reader = pq.ParquetFile(
                    file.stream,
                    buffer_size=_BUFFER,
                    pre_buffer=False,
                    page_checksum_verification=True,
                )
                names = self._names(reader.schema_arrow)
                schema = self._standard(reader.schema_arrow.empty_table(), names).schema
                for k in range(reader.num_row_groups):
                    path = folder / f"{nuniq}-{next(numbers)}.parquet"
                    group = reader.metadata.row_group(k)
                    if not (group.num_rows and self._reaches(overlap, group, names)):
                        continue
                    files.append(path)
                    if not self.downloads.holds(path):
                        file.load(_span(chunk) for chunk in _chunks(group, names.values()))
                        self.downloads.save(path, schema, self._stars(reader, k, names, partition))
        return files

    def _names(self, schema: pa.Schema) -> dict[str, str]:
        names = {}
        for ours, theirs in self._selection.columns.items():
            if not (own := find_column(schema.names, adql.unquoted(theirs))):
                raise ValueError(f"it has no column {theirs}, as other partitions have")
            names[ours] = own
        return names

    def _reaches(self, overlap: Overlap, group: pq.RowGroupMetaData, names: dict[str, str]) -> bool:
        properties = self._catalog.properties
        column, order = (properties.get(f"hats_col_healpix{end}") for end in ("", "_order"))
        if not (column and order):
            column, order = f"_healpix_{MAX_ORDER}", str(MAX_ORDER)
        ra, dec = (_bounds(group, names[axis]) for axis in ("ra", "dec"))
        return overlap.reaches(_bounds(group, column), int(order), ra, dec)

    def _standard(self, rows: pa.Table, names: dict[str, str]) -> pa.Table:
        return self._selection.standardised(rows.select(list(names.values())))

    def _stars(
        self, reader: pq.ParquetFile, group: int, names: dict[str, str], partition: Chunk
    ) -> Iterator[pa.Table]:
        columns, limit = list(dict.fromkeys(names.values())), self._selection.max_parallax
        for batch in reader.iter_batches(_BATCH_ROWS, [group], columns, use_threads=False):
            self._store.transfers.wait()
            stars = self._standard(pa.table(batch), names)
            self._check_positions(stars, names, partition)
            if limit is not None and "parallax" in names:
                parallax = stars["parallax"].to_numpy().astype(float)
                stars = stars.filter(~(parallax >= limit) | absent("parallax", parallax))
            yield stars

    def _check_positions(self, stars: pa.Table, names: dict[str, str], partition: Chunk) -> None:
        """In another frame or unit, the partitions that were chosen would be the wrong ones."""
        nside = 2**partition.level
        centre = healpy.pix2ang(nside, partition.pixel, nest=True, lonlat=True)
        around = Cone(centre[0], centre[1], healpy.max_pixrad(nside, degrees=True) + _STRAY)
        ra, dec = (stars[axis].to_numpy().astype(float) for axis in ("ra", "dec"))
        if np.mean(inside([around], ra, dec) | np.isnan(ra + dec)) < 0.5:
            raise VmduckError(
                f"By {names['ra']} and {names['dec']}, the stars of {self._catalog.name} lie "
                f"outside their partition, pixel {partition.pixel} of order {partition.level}. "
                "Name the ICRS positions in degrees with --column ra=NAME --column dec=NAME. If it "
                "is partitioned in another frame, copy it and use `vmduck ingest`."
            )


def _chunks(group: pq.RowGroupMetaData, names: Collection[str]) -> list[pq.ColumnChunkMetaData]:
    return [c for c in map(group.column, range(group.num_columns)) if c.path_in_schema in names]


def _span(column: pq.ColumnChunkMetaData) -> range:
    start = min(column.dictionary_page_offset or column.data_page_offset, column.data_page_offset)
    return range(start, start + column.total_compressed_size)


def _bounds(group: pq.RowGroupMetaData, name: str) -> tuple[Any, Any] | None:
    for column in _chunks(group, [name]):
        if (known := column.statistics) and known.has_min_max:
            return known.min, known.max
    return None
