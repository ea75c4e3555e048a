"""The user's own lists of stars and of compact objects, as reference rows."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vmduck.catalogs.reading import Catalog, read_catalog
from vmduck.errors import VmduckError
from vmduck.pipeline.matching.positions import EPOCHS, check_radius, workspace_epoch
from vmduck.warehouse.progress import Reporter

_NAME_COLUMNS = ("name", "cluster", "galaxy", "object", "main_id", "key", "id")
PLACED = (  # a missing position fails too
    (pc.field("ra") >= 0) & (pc.field("ra") < 360) & (pc.abs(pc.field("dec")) <= 90)
)


def file_release(path: Path, columns: Mapping[str, str] | None = None) -> str | None:
    catalog = Catalog(path, columns)
    next(catalog.batches(), None)
    return catalog.release


def star_rows(
    path: Path,
    name: str,
    release: str | None,
    reporter: Reporter,
    *,
    by_id: bool = False,
    radius: float = 1.0,
    epoch: float | None = None,
    columns: Mapping[str, str] | None = None,
) -> pa.Table:
    """The rows of `reference_stars`. `release` is the workspace's, and `radius` in arcseconds."""
    check_radius(radius)
    if epoch is not None and not 1800 <= epoch <= 2200:
        raise VmduckError(f"--epoch {epoch:g} is not a year such as 2016.0.")
    own, mapping = file_release(path, columns), Catalog(path, columns).mapping
    if by_id:
        Catalog(path, columns).require("source_id")
        if own and release and own != release:
            raise VmduckError(
                f"{path} is {own} and the workspace is {release}, so their ids differ. "
                "Leave out --by id to match by position."
            )
    elif "source_id" in mapping and not {"ra", "dec"} <= mapping.keys():
        raise VmduckError(
            f"{path} has ids but no positions. If they are of the workspace's Gaia release, "
            "use --by id. Or name its columns with --column ra=NAME --column dec=NAME."
        )
    rule = pc.field("source_id").is_valid() if by_id else PLACED
    table = _usable(_numbered(_identities(path, columns), name), rule, path, reporter)
    years = (epoch or EPOCHS.get(own or "", workspace_epoch(release))) - workspace_epoch(release)
    rows = {c: table[c] for c in ("catalog", "entry")} | {"listed_id": table["source_id"]}
    if not by_id:
        rows |= {"ra": table["ra"], "dec": table["dec"]}
        rows |= {"years": np.full(len(table), years), "radius": np.full(len(table), radius)}
    return pa.table(rows)


def object_rows(
    path: Path,
    name: str,
    reporter: Reporter,
    *,
    radius: float,
    name_column: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> pa.Table:
    """The rows of `reference_objects`. `radius` is in arcseconds."""
    check_radius(radius)
    Catalog(path, columns).require("ra", "dec")
    wanted = [name_column] if name_column else _NAME_COLUMNS
    table = _numbered(read_catalog(path, columns=columns, keep=wanted), name)
    found = [column for column in wanted if column in table.column_names]
    if not found:
        raise VmduckError(
            f"{path} has no column {wanted[0]!r}. Give the column of names with --name-column."
        )
    names = pc.utf8_trim_whitespace(table[found[0]].cast(pa.string()))
    table = table.select(["catalog", "entry", "ra", "dec", "pmra", "pmdec"])
    table = table.append_column("name", names)
    table = _usable(table, PLACED & (pc.field("name") != ""), path, reporter)
    return table.append_column("radius", pa.array(np.full(len(table), radius / 3600)))


def _identities(path: Path, columns: Mapping[str, str] | None) -> pa.Table:
    """Each row's id and position. Text that is no number costs only its own row."""
    catalog = Catalog(path, columns)
    if "source_id" not in catalog.mapping:
        catalog.require("ra", "dec")
    tables = [
        pa.table({"source_id": batch.ids, "ra": batch.values["ra"], "dec": batch.values["dec"]})
        for batch in catalog.batches()
    ]
    if count := catalog.raw.malformed_rows:
        raise VmduckError(f"{count:,} rows of {path} have the wrong number of fields.")
    if not tables:
        raise VmduckError(f"{path} has no rows.")
    return pa.concat_tables(tables)


def _numbered(table: pa.Table, name: str) -> pa.Table:
    table = table.append_column("entry", pa.array(np.arange(1, len(table) + 1)))
    return table.append_column("catalog", pa.repeat(name, len(table)))


def _usable(table: pa.Table, rule: pc.Expression, path: Path, reporter: Reporter) -> pa.Table:
    usable = table.filter(rule)
    if not len(usable):
        raise VmduckError(f"{path} has no usable row. Positions must be decimal degrees.")
    if dropped := len(table) - len(usable):
        reporter.warn(
            f"Rows of {path} that are incomplete or unreadable, and not matched: {dropped:,}."
        )
    return usable
