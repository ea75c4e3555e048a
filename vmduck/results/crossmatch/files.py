"""The user's own lists of stars and of compact objects, as reference rows."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vmduck.catalogs.columns import find_column
from vmduck.catalogs.contents import Contents
from vmduck.catalogs.lists import Listing
from vmduck.catalogs.reading import Catalog
from vmduck.catalogs.releases import EPOCHS
from vmduck.errors import VmduckError
from vmduck.pipeline.matching.positions import check_radius, workspace_epoch
from vmduck.results.crossmatch.object_motions import object_motions, position_columns
from vmduck.warehouse.progress import Reporter

_NAME_COLUMNS = ("name", "cluster", "galaxy", "object", "main_id", "key", "id")
_OF_OBJECTS = ("ra", "dec", "pmra", "pmdec")
PLACED = (  # a missing position fails too
    (pc.field("ra") >= 0) & (pc.field("ra") < 360) & (pc.abs(pc.field("dec")) <= 90)
)


def file_release(path: Path) -> str | None:
    catalog = Catalog(path, only=())
    next(catalog.batches(), None)
    return catalog.release


def open_list(
    path: Path, columns: Mapping[str, str] | None, *, by_id: bool, measures: Sequence[str] = ()
) -> Catalog:
    """A file of stars, with the columns that a match needs, and any `measures` of them."""
    key = ("source_id",) if by_id else ("ra", "dec")
    subject = [name for name in measures if not name.endswith("_error")] or key[:1]
    return Catalog(path, columns, only=("source_id", *key, *measures), subject=subject, key=key)


def read_stars(catalog: Catalog, *, by_id: bool, keep: Sequence[str] = ()) -> Listing:
    if not (by_id or catalog.has_positions) and "source_id" in catalog.mapping:
        raise VmduckError(
            f"{catalog.label} has ids but no positions. If they are of the workspace's Gaia "
            "release, use --by id. Or name its columns with --column ra=NAME --column dec=NAME."
        )
    catalog.require(*(["source_id"] if by_id else ["ra", "dec"]))
    try:
        return Listing(catalog, by_id=by_id, keep=keep)
    except VmduckError:
        if by_id or not catalog.mapping.pop("source_id", None):
            raise
        catalog.left_out["source_id"] = "Its ids are rounded or unreadable, and positions serve."
        return Listing(catalog, keep=keep)


def matchable_rows(
    stars: Listing,
    name: str,
    release: str | None,
    *,
    by_id: bool,
    radius: float,
    epoch: float | None,
) -> pa.Table:
    """The usable rows, as `reference_stars` has them. `release` is the workspace's."""
    check_radius(radius)
    if epoch is not None and not 1800 <= epoch <= 2200:
        raise VmduckError(f"--epoch {epoch:g} is not a year such as 2016.0.")
    own, n = stars.catalog.release, len(stars.usable)
    if by_id and own and release and own != release:
        raise VmduckError(
            f"{stars.catalog.label} is {own} and the workspace is {release}, so their ids differ. "
            "Leave out --by id to match by position."
        )
    rows = _numbered(name, n) | {"listed_id": stars.ids}
    if not by_id:
        then = epoch or EPOCHS.get(own or "", workspace_epoch(release))
        rows |= {"ra": stars.column("ra"), "dec": stars.column("dec")}
        rows |= {"years": np.full(n, then - workspace_epoch(release)), "radius": np.full(n, radius)}
    return pa.table(rows).filter(stars.usable)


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
    stars = read_stars(open_list(path, columns, by_id=by_id), by_id=by_id)
    rows = matchable_rows(stars, name, release, by_id=by_id, radius=radius, epoch=epoch)
    stars.report(reporter)
    return rows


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
    catalog = Catalog(path, position_columns(columns), only=_OF_OBJECTS, subject=("ra",))
    catalog.require("ra", "dec")
    named = [
        own
        for wanted in ([name_column] if name_column else _NAME_COLUMNS)
        if (own := find_column(catalog.raw.names, wanted))
    ]
    if not named:
        what = repr(name_column) if name_column else "names"
        raise catalog.lacks(what, "Give the column of names with --name-column.")
    own = next(filter(Contents(catalog.raw).share, named), named[0])
    objects = Listing(catalog, keep=[own])
    names = pc.replace_substring(objects.kept[own].fill_null(""), "\u00a0", " ")
    names = pc.utf8_trim_whitespace(names)
    objects.drop("no name", pc.equal(names, "").to_numpy())
    objects.report(reporter)
    if catalog.raw.code_page and len(odd := names.filter(pc.invert(pc.string_is_ascii(names)))):
        reporter.warn(
            f"{path} is not UTF-8, and is read as {catalog.raw.code_page}. If names such as "
            f"{odd[0].as_py()!r} are wrong, save it as UTF-8."
        )
    if named[1:]:
        reporter.note(f"The names are those of {own}. Choose others with --name-column.")
    rows = _numbered(name, len(names))
    rows |= {c: pa.array(objects.column(c), from_pandas=True) for c in _OF_OBJECTS}
    rows |= {"name": names, "radius": np.full(len(names), radius / 3600)}
    rows |= object_motions(catalog, columns, reporter)
    return pa.table(rows).filter(objects.usable)


def _numbered(name: str, n: int) -> dict[str, pa.Array]:
    return {"catalog": pa.repeat(name, n), "entry": pa.array(np.arange(1, n + 1))}
