"""Find the members' counterparts in Gaia DR3, in files or over TAP.

Ids differ between releases. DR2 stars go through `dr2_neighbourhood` (Torra et al. 2021, A&A 649,
A10) and DR4 stars through `dr3_neighbourhood` (ESA's draft data model) where those are at hand, and
otherwise by position. Every pair must agree in position at J2016.0.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from vmduck.catalogs.columns import find_column
from vmduck.catalogs.fetch.adql import number
from vmduck.catalogs.reading import MEASURES, Catalog, explained, read_catalog
from vmduck.catalogs.releases import EPOCHS
from vmduck.catalogs.values import identifiers, numbers
from vmduck.errors import VmduckError
from vmduck.pipeline.matching.positions import (
    MATCH_SQL,
    check_radius,
    moved,
    pairs_within,
    workspace_epoch,
)
from vmduck.results.crossmatch.files import PLACED, file_release
from vmduck.warehouse.progress import Reporter

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

    from vmduck.catalogs.fetch.client import TapClient

_VELOCITIES = {"radial_velocity": "rv", "radial_velocity_error": "e_rv"}  # with VizieR's names
_COLUMNS = ["source_id", *MEASURES, *_VELOCITIES]
_SOURCE = "gaiadr3.gaia_source AS g"
# For each other release, the table that links it to DR3, and its own column of ids there.
_NEIGHBOURS = {
    "DR2": ("gaiadr3.dr2_neighbourhood", "dr2_source_id"),
    "DR4": ("gaiadr4.dr3_neighbourhood", "source_id"),
}
IDS_PER_QUERY, CONES_PER_QUERY = 2000, 100

_LINKED_PAIRS = """
    SELECT DISTINCT
        probe, target, 3600 * angular_separation(m.ra, m.dec, d.ra, d.dec) AS separation
    FROM links JOIN members AS m ON m.id = probe JOIN dr3 AS d ON d.source_id = target
    WHERE method <> 'position' AND separation <= $radius
"""


class Lookup:
    """Gathers DR3 rows near the members of a workspace, given its connection and release."""

    def __init__(self, con: "DuckDBPyConnection", release: str | None, radius: float) -> None:
        check_radius(radius)
        self.con, self.release, self.radius = con, release, radius
        con.execute(
            "CREATE TEMP TABLE own AS FROM stars SEMI JOIN result_members USING (source_id)"
        )
        at_dr3 = moved("own", EPOCHS["DR3"] - workspace_epoch(release))
        con.execute(f"""
            CREATE TEMP TABLE members AS
            SELECT m.*, phot_g_mean_mag AS g, 'position' AS method
            FROM ({at_dr3}) AS m JOIN own ON id = source_id
        """)
        measures = ", ".join(f"{column} DOUBLE" for column in _COLUMNS[1:])
        con.execute(f"CREATE TEMP TABLE dr3 (source_id BIGINT PRIMARY KEY, {measures})")
        con.execute("CREATE TEMP TABLE links (probe BIGINT, target BIGINT)")
        if not con.sql("FROM members LIMIT 1").fetchall():
            raise VmduckError("There are no streams or candidates, so no members to look up.")

    def read_files(self, paths: Sequence[Path], neighbours: Path | None = None) -> None:
        if neighbours:
            if self.release not in (*_NEIGHBOURS, None):
                raise VmduckError(
                    f"The workspace is {self.release}, not DR2 or DR4. Leave out --neighbours."
                )
            self._use("neighbourhood")
            catalog, wanted = (
                Catalog(neighbours),
                (_NEIGHBOURS[self.release or "DR2"][1], "dr3_source_id"),
            )
            names = [find_column(catalog.raw.names, name) or "" for name in wanted]
            if not all(names):
                raise VmduckError(f"{neighbours} needs columns {' and '.join(wanted)}.")
            with explained(str(neighbours)):
                for batch in catalog.raw.batches(names):
                    self._link(batch[names[0]], batch[names[1]])
        for path in paths:
            if (release := file_release(path)) not in ("DR3", None):
                raise VmduckError(f"{path} is {release}, not DR3. Use `vmduck crossmatch stars`.")
            Catalog(path).require("source_id", "ra", "dec")
            self._add(path)

    def ask(self, client: "TapClient", reporter: Reporter) -> None:
        """By id where the release is known, and by position for any other star."""
        key, source = "g.source_id", _SOURCE
        if self.release in _NEIGHBOURS:
            table, own = _NEIGHBOURS[self.release]
            key, source = (
                f"n.{own}",
                f"{table} AS n JOIN {_SOURCE} ON g.source_id = n.dr3_source_id",
            )
        if self.release in EPOCHS:
            self._use("neighbourhood" if self.release in _NEIGHBOURS else "id")
        columns = [f"g.{column}" for column in _COLUMNS]
        ids = [text for (text,) in self._members("id::VARCHAR", "method <> 'position'")]
        circles = [
            "1 = CONTAINS(POINT('ICRS', g.ra, g.dec), "
            f"CIRCLE('ICRS', {number(ra)}, {number(dec)}, {number(self.radius / 3600)}))"
            for ra, dec in self._members("ra, dec", "method = 'position'")
        ]
        queries = [
            (
                [f"{key} AS probe", *columns],
                f"{source} WHERE {key} IN ({', '.join(ids[k : k + IDS_PER_QUERY])})",
            )
            for k in range(0, len(ids), IDS_PER_QUERY)
        ] + [
            (columns, f"{_SOURCE} WHERE {' OR '.join(circles[k : k + CONES_PER_QUERY])}")
            for k in range(0, len(circles), CONES_PER_QUERY)
        ]
        reporter.note(f"Asking for DR3 stars: {len(ids):,} by id, {len(circles):,} by position.")
        with client.in_flight(lambda query: client.select(*query), queries) as results:
            for done, rows in enumerate(results, start=1):
                reporter.note(f"[{done}/{len(queries)}] {len(rows):,} rows")
                rows = rows.rename_columns([name.lower() for name in rows.column_names])
                if len(rows) and "probe" in rows.column_names:
                    self._link(rows["probe"], rows["source_id"])
                if len(rows):
                    self._add(rows)

    def counterparts(self) -> pa.Table:
        """The rows of `reference_dr3`."""
        probes = "SELECT id, ra, dec FROM members WHERE method = 'position'"
        near = pairs_within(self.con, probes, moved("dr3", 0), self.radius)
        linked = self.con.sql(_LINKED_PAIRS, params={"radius": self.radius}).to_arrow_table()
        self.con.register("pairs", pa.concat_tables([near, linked]))
        query = (MATCH_SQL / "_counterparts.sql").read_text(encoding="utf-8")
        return self.con.sql(query).to_arrow_table()

    def _members(self, columns: str, condition: str) -> list[tuple[Any, ...]]:
        query = f"SELECT {columns} FROM members WHERE {condition} ORDER BY id"
        return self.con.sql(query).fetchall()

    def _use(self, method: str) -> None:
        """Negative ids were made from positions, and mean nothing to Gaia."""
        self.con.execute("UPDATE members SET method = ? WHERE id > 0", [method])

    def _link(self, probes: pa.ChunkedArray, targets: pa.ChunkedArray) -> None:
        links = pa.table({"probe": identifiers(probes)[0], "target": identifiers(targets)[0]})
        self.con.register("given", links)
        self.con.execute("INSERT INTO links FROM given SEMI JOIN members ON probe = id")

    def _add(self, source: Path | pa.Table) -> None:
        """Keep the rows that lie near a member."""
        table = read_catalog(source, keep=[*_VELOCITIES, *_VELOCITIES.values()]).filter(PLACED)
        columns = {name: table[name] for name in ("source_id", *MEASURES)}
        for name, alias in _VELOCITIES.items():
            if found := [own for own in (name, alias) if own in table.column_names]:
                columns[name] = pa.array(numbers(table[found[0]])[0], from_pandas=True)
        self.con.register("given", pa.table(columns))
        near = pairs_within(self.con, "FROM members", moved("given", 0), self.radius)
        self.con.register("near", near)
        self.con.execute("""
            INSERT OR IGNORE INTO dr3 BY NAME
            SELECT DISTINCT ON (source_id) * FROM given SEMI JOIN near ON source_id = target
        """)
