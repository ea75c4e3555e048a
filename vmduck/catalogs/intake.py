"""One ingest in progress: rows are sorted aside, checked, and then published together."""

import json
import re
from collections import Counter
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.catalogs.columns import BP
from vmduck.catalogs.filling import Filler
from vmduck.catalogs.layout import StarLayout
from vmduck.catalogs.ledger import Ledger, key_of
from vmduck.catalogs.places import Places
from vmduck.catalogs.reading import Batch, Catalog
from vmduck.catalogs.seen import SeenIds
from vmduck.catalogs.tables import INGESTS, REJECTED_ROWS, SOURCES
from vmduck.catalogs.values import position_ids
from vmduck.errors import VmduckError
from vmduck.settings.resources import SUITE_DIRS
from vmduck.warehouse.checks import Suite
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.progress_bar import hide_progress_bar
from vmduck.warehouse.table import Table, quote_text
from vmduck.warehouse.workspace import Workspace

# Default limits of VizieR, astroquery, the Gaia archive's form and jobs, and GAVO's service.
_ROW_LIMITS = {50, 2000, 20_000, 50_000, 3_000_000}
_PLACED = ("source_id", "ra", "dec", "pmra", "pmdec")
_NEEDED = ("parallax", "pmra", "pmdec", "phot_g_mean_mag", "bp_rp")


def _schema(table: Table) -> pa.Schema:
    types = {"VARCHAR": pa.string(), "BIGINT": pa.int64(), "DOUBLE": pa.float64()}
    return pa.schema([(column.name, types[column.type]) for column in table.columns])


class Intake:
    def __init__(
        self,
        workspace: Workspace,
        ledger: Ledger,
        scratch: Path,
        reporter: Reporter,
        background: Executor,
    ) -> None:
        self.workspace, self.ledger, self.reporter = workspace, ledger, reporter
        self.reasons: Counter[str] = Counter()
        self._scratch, self._layout = scratch, StarLayout(scratch, background)
        self._seen = SeenIds(workspace, ledger.manifest.sources.get("stars", []), scratch)
        self._places = Places(workspace, ledger.manifest.sources.get("stars", []), scratch)
        self._filler = Filler(scratch)
        self._remapped = False  # whether a row of `ingests` has changed
        self.blanked: Counter[str] = Counter()  # fill values and impossible ones, by column
        self.completed = 0  # published stars that gained optional values
        self._keys: list[str] = []
        self._records: list[dict[str, Any]] = []
        self._rejects: list[tuple[str, Path, int]] = []
        self._described: set[str] = set()

    def read(self, catalog: Catalog, checksum: str) -> dict[str, Any]:
        """Take in one input, and return its row of `ingests`, whose release is left open."""
        key, mapping = key_of(checksum), json.dumps(catalog.mapping)
        if (layout := f"{mapping} {list(catalog.left_out)}") not in self._described:
            self._described.add(layout)
            self._describe(catalog)
        is_new = key not in self.ledger.records
        # Alone, rounded ids still tell stars apart. Beside exact ones, they hide duplicates.
        catalog.needs_exact_ids = is_new and bool(self.ledger.records)
        listed = is_new or key in self.ledger.lost["rejected_rows"]
        file = str(catalog.path.resolve()) if catalog.path else catalog.label
        rows = added = rejected = renamed = 0

        def reject(reason: str, count: int, **known: pa.Array) -> int:
            self.reasons[reason] += count
            if listed:
                self._reject(key, file, reason, count, known)
            return count

        for batch in catalog.batches():
            stars = {"source_id": batch.ids.fill_null(0).to_numpy(), **batch.values, **batch.extras}
            good = np.ones(len(batch.ids), bool)
            for reason, bad in _faults(batch).items():
                if (bad := bad & good).any():
                    good &= ~bad
                    ra, dec = (pa.array(stars[n][bad], from_pandas=True) for n in ("ra", "dec"))
                    ids = batch.ids.filter(bad)
                    rejected += reject(reason, len(ids), source_id=ids, ra=ra, dec=dec)
            if batch.ids.null_count:
                made = good & batch.ids.is_null().to_numpy()
                stars["source_id"] = stars["source_id"].copy()
                stars["source_id"][made] = position_ids(stars["ra"][made], stars["dec"][made])
            valid = good.copy()
            good = self._first_met(stars, valid)
            if (twice := valid & ~good).any():
                twice[twice] = self._places.elsewhere({n: stars[n][twice] for n in _PLACED})
                stars["source_id"] = stars["source_id"].copy()
                stars["source_id"][twice] = position_ids(stars["ra"][twice], stars["dec"][twice])
                good, renamed = good | self._first_met(stars, twice), renamed + int(twice.sum())
            self._filler.offer(stars, valid & ~good, len(self._keys))
            if not good.all():
                stars = {name: values[good] for name, values in stars.items()}
            self._layout.add(stars, len(self._keys))
            rows, added = rows + len(good), added + len(stars["ra"])
        if malformed := catalog.raw.malformed_rows:
            rows += malformed
            rejected += reject("wrong number of fields", malformed)
        for doubt in catalog.doubts:
            if doubt not in self._described:
                self._described.add(doubt)
                self.reporter.warn(f"{catalog.label}: {doubt}")
        self._keys.append(key)
        self.blanked += catalog.blanked
        self._warn_if_cut_off(catalog, rows)
        if catalog.rounding:
            self.reporter.warn(f"{catalog.label} is ingested, but {catalog.rounding}.")
        if renamed:
            self.reporter.warn(
                f"{renamed:,} rows of {catalog.label} have the id of another star that lies "
                "elsewhere, so they are no duplicates. They get ids made from their positions."
            )
        record = {"file": file, "origin": catalog.raw.origin, "checksum": checksum}
        counts = {"n_rows": rows, "n_added": added, "n_rejected": rejected}
        row = record | counts | {"n_duplicates": rows - added - rejected, "column_mapping": mapping}
        if is_new:
            self._records.append(row)
            self.ledger.records[key] = row
        elif self.ledger.records[key]["column_mapping"] != mapping:
            self.ledger.records[key]["column_mapping"] = mapping
            self._remapped = True
        self.ledger.recovered(row)
        return row

    def restate_release(self, key: str, release: str) -> None:
        """Of an input that is in the workspace already."""
        self.ledger.records[key]["release"], self._remapped = release, True

    def _first_met(self, stars: dict[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
        """Remember these rows, and return a mask of those whose id is new."""
        fresh = rows.copy()
        fresh[rows] = self._seen.add(stars["source_id"][rows])
        self._places.add(*(stars[n] if fresh.all() else stars[n][fresh] for n in _PLACED[:3]))
        return fresh

    def publish(self) -> None:
        """Check the new parts of each source table, and name them in the manifest."""
        staged = {"stars": self._stars()}
        if self._rejects:
            path, schema = self._scratch / "rejected_rows.parquet", _schema(REJECTED_ROWS)
            with pq.ParquetWriter(path, schema) as writer:
                for _, piece, _ in self._rejects:
                    with piece.open("rb") as file:
                        writer.write_table(pq.ParquetFile(file).read())
            meta = {"ingests": " ".join(sorted({key for key, _, _ in self._rejects}))}
            rows = sum(count for _, _, count in self._rejects)
            staged["rejected_rows"] = [(path, {"rows": rows, "meta": meta})]
        if self._remapped:
            self._records = list(self.ledger.records.values())
            self.ledger.manifest.sources["ingests"] = []
        if self._records:
            path = self._scratch / "ingests.parquet"
            pq.write_table(pa.Table.from_pylist(self._records, _schema(INGESTS)), path)
            staged["ingests"] = [(path, {"rows": len(self._records)})]
        checks = {t: self._check(t, [p for p, _ in files]) for t, files in staged.items() if files}
        with ThreadPoolExecutor(4) as pool:
            stored = [
                (t, pool.submit(self.workspace.store, path, t, "part", checks=checks[t], **facts))
                for t, files in staged.items()
                for path, facts in files
            ]
        for table, part in stored:
            self.ledger.manifest.sources.setdefault(table, []).append(part.result())
        self.ledger.save(self.workspace)

    def _stars(self) -> list[tuple[Path, dict[str, Any]]]:
        """The new files of `stars`. A published one that they replace leaves the manifest."""
        staged = []
        for path, facts in self._layout.write(self._keys):
            meta = facts["meta"]
            filled = self._filler.reaches(meta) and self._filler.fill(path, meta, self._keys)
            staged.append(filled[:2] if filled else (path, facts))
        parts = self.ledger.manifest.sources.get("stars", [])
        for part in [part for part in parts if self._filler.reaches(part.meta)]:
            if self.workspace.damage(part, thorough=True):
                raise VmduckError(f"{part.file} is damaged. Run `vmduck build` to restore it.")
            path = self.workspace.folder / str(part.file)
            if filled := self._filler.fill(path, part.meta, self._keys):
                parts.remove(part)
                staged.append(filled[:2])
                self.completed += filled[2]
        return staged

    def _check(self, table: str, files: list[Path]) -> list[str]:
        import duckdb

        from vmduck.warehouse.snapshot import read_files

        (declared,) = (source for source in SOURCES if source.name == table)
        with duckdb.connect(config={"memory_limit": "900MB", "threads": 2}) as con:
            con.execute(f"SET temp_directory = {quote_text(self._scratch / 'spill')}")
            hide_progress_bar(con)
            con.execute(f"CREATE VIEW {table} AS {read_files(files)}")
            return Suite.load(SUITE_DIRS, declared).validate(con, "new rows")

    def _reject(self, key: str, file: str, reason: str, count: int, known: dict[str, Any]) -> None:
        schema = _schema(REJECTED_ROWS)
        columns = {field.name: pa.nulls(count, field.type) for field in schema} | known
        columns |= {"file": pa.repeat(file, count), "reason": pa.repeat(reason, count)}
        path = self._scratch / f"rejected-{len(self._rejects)}.parquet"
        pq.write_table(pa.table(columns, schema), path)
        self._rejects.append((key, path, count))

    def _describe(self, catalog: Catalog) -> None:
        catalog.describe(self.reporter)
        mapping = {*catalog.mapping, *(["bp_rp"] if BP in catalog.mapping else [])}
        if "source_id" not in mapping:
            self.reporter.note(
                "It has no source_id, so ids are made from the positions. A star that also "
                "comes with its Gaia id will count twice."
            )
        if absent := [name for name in _NEEDED if name not in mapping]:
            self.reporter.warn(
                f"{catalog.label} has no column for {', '.join(absent)}, which the search uses."
            )

    def _warn_if_cut_off(self, catalog: Catalog, rows: int) -> None:
        raw = catalog.raw
        limits = {int(n) for n in re.findall(r"(?i)(?:\bTOP\s+|-out\.max=)(\d+)", raw.header)}
        unexplained = catalog.path and not (raw.origin or raw.release)
        if raw.overflowed or rows in limits or (unexplained and rows in _ROW_LIMITS):
            self.reporter.warn(
                f"{catalog.label} looks cut off by an archive's row limit, at {rows:,} rows. "
                "Missing stars distort a search: `vmduck fetch` downloads a region whole."
            )


def _faults(batch: Batch) -> dict[str, np.ndarray]:
    """The rows that each reason applies to. A row is rejected for the first."""
    texts = {f"{name} is not a number": rows for name, rows in batch.unreadable.items()}
    return texts | batch.misplaced()
