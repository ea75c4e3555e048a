"""The user's own lists of stars and of compact objects, as reference rows."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vmduck.catalogs.reading import Catalog, read_catalog
from vmduck.catalogs.releases import EPOCHS
from vmduck.errors import VmduckError
from vmduck.pipeline.matching.positions import check_radius, workspace_epoch
from vmduck.warehouse.progress import Reporter

_NAME_COLUMNS = ("name", "cluster", "galaxy", "object", "main_id", "key", "id")
_OF_OBJECTS = ("ra", "dec", "pmra", "pmdec")
PLACED = (  # a missing position fails too
    (pc.field("ra") >= 0) & (pc.field("ra") < 360) & (pc.abs(pc.field("dec")) <= 90)
)


def file_release(path: Path, columns: Mapping[str, str] | None = None) -> str | None:
    catalog = Catalog(path, columns, only=())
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
    table = _usable(
        _numbered(_identities(path, columns, reporter, by_id=by_id), name), rule, path, reporter
    )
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
    table = _numbered(read_catalog(path, columns=columns, keep=wanted, only=_OF_OBJECTS), name)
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


def _identities(
    path: Path, columns: Mapping[str, str] | None, reporter: Reporter, *, by_id: bool
) -> pa.Table:
    """Each row's id and position. Text that is no number costs only its own row."""

    def read(*only: str) -> tuple[Catalog, list[pa.Table]]:
        catalog = Catalog(path, columns, only=only)
        catalog.require(*(["source_id"] if by_id else ["ra", "dec"]))
        return catalog, [
            pa.table({"source_id": batch.ids, "ra": batch.values["ra"], "dec": batch.values["dec"]})
            for batch in catalog.batches()
        ]

    try:
        catalog, tables = read("source_id", *(() if by_id else ("ra", "dec")))
    except VmduckError:
        if by_id:
            raise
        catalog, tables = read("ra", "dec")  # a match by position can do without its ids
    for doubt in catalog.doubts:
        reporter.warn(f"{path}: {doubt}")
    if count := catalog.raw.malformed_rows:
        reporter.warn(
            f"Lines of {path} that have the wrong number of fields, and are skipped: {count:,}, "
            f"such as {catalog.raw.first_malformed!r}."
        )
    if not tables:
        raise VmduckError(f"{path} has no rows.")
    return pa.concat_tables(tables)


def _numbered(table: pa.Table, name: str) -> pa.Table:
    table = table.append_column("entry", pa.array(np.arange(1, len(table) + 1)))
    return table.append_column("catalog", pa.repeat(name, len(table)))


def _usable(table: pa.Table, rule: pc.Expression, path: Path, reporter: Reporter) -> pa.Table:
    usable = table.filter(rule)
    if not len(usable):
        raise VmduckError(f"{path} has no usable row. Check its positions or ids.")
    if dropped := len(table) - len(usable):
        reporter.warn(
            f"Rows of {path} that are incomplete or unreadable, and not matched: {dropped:,}."
        )
    return usable
