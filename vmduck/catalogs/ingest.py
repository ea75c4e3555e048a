"""Add files and tables to `stars`, `rejected_rows` and `ingests`."""

import hashlib
import importlib
import json
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vmduck.catalogs.choosing import UNUSED
from vmduck.catalogs.columns import UNITS
from vmduck.catalogs.extras import EXTRAS
from vmduck.catalogs.finding import expand
from vmduck.catalogs.formats.opening import split_titles
from vmduck.catalogs.intake import Intake
from vmduck.catalogs.ledger import Ledger, inputs_of, key_of
from vmduck.catalogs.reading import Catalog, explained
from vmduck.catalogs.releases import UNKNOWN, admit_release, release_name, workspace_release
from vmduck.errors import VmduckError
from vmduck.files import checksum
from vmduck.query.display import Displayed
from vmduck.warehouse.checks import load_checks
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace

__all__ = ["IngestSummary", "ingest_into", "restore_sources", "workspace_release"]


@dataclass(repr=False)
class IngestSummary(Displayed):
    """Every row is added, a duplicate or rejected. `reasons` counts the rejected ones.

    `completed` counts the stars that were there already, and gained values that they lacked.
    """

    rows: int = 0
    added: int = 0
    rejected: int = 0
    reasons: dict[str, int] = field(default_factory=dict)
    completed: int = 0

    @property
    def duplicates(self) -> int:
        return self.rows - self.added - self.rejected

    def blocks(self) -> list[str]:
        why = ", ".join(f"{reason}: {count:,}" for reason, count in self.reasons.items())
        gained = f" {self.completed:,} stars gained values that they lacked."
        return [
            f"{self.rows:,} rows: {self.added:,} stars added, {self.duplicates:,} duplicates, "
            f"{self.rejected:,} rejected{f' ({why})' if why else ''}."
            f"{gained if self.completed else ''}"
        ]


@dataclass(frozen=True)
class _Input:
    source: Any
    checksum: str
    columns: Mapping[str, str] | None


def ingest_into(
    workspace: Workspace,
    sources: Sequence[Any],
    reporter: Reporter,
    *,
    columns: Mapping[str, str] | None = None,
    release: str | None = None,
    allow_mixed_releases: bool = False,
) -> IngestSummary:
    """The caller holds the workspace's lock. Nothing is published unless every input is read.

    `columns` maps standard names to the inputs' own.
    """
    found = expand(sources, workspace.folder, reporter)
    with ThreadPoolExecutor(2) as pool:
        inputs = list(pool.map(lambda s: _Input(s, _checksum(s, columns), columns), found))
    keys = {key_of(item.checksum) for item in inputs}
    ledger = Ledger(workspace, reporter, lambda part: not keys.isdisjoint(inputs_of(part)))
    stated = release_name(release) if release else None
    summary = _ingest(workspace, ledger, inputs, reporter, stated, allow_mixed_releases)
    if any(ledger.lost.values()):
        reporter.warn("A damaged file held rows of other inputs. `vmduck build` restores them.")
    return summary


def restore_sources(workspace: Workspace, reporter: Reporter, *, thorough: bool = True) -> None:
    """Remake damaged source files from their inputs. The caller holds the workspace's lock.

    A thorough look reads every file of stars, and a quick one only their sizes.
    """
    ledger = Ledger(workspace, reporter, lambda _: thorough)
    records = [record for key, record in ledger.records.items() if ledger.is_lost(key)]
    gone = [
        record["file"]
        for record in records
        if not split_titles(Path(record["file"]))[0].is_file()
        or _checksum(Path(record["file"]), None) != record["checksum"]
    ]
    if set().union(*ledger.lost.values()) - ledger.records.keys():
        gone.append("the files that `ingests` no longer lists")
    if gone:
        raise VmduckError(
            f"Some stars of {workspace.folder} are damaged or missing, and what they came from "
            f"has moved or changed. Ingest these again: {', '.join(gone)}"
        )
    inputs = [_Input(Path(record["file"]), record["checksum"], None) for record in records]
    if inputs:
        summary = _ingest(workspace, ledger, inputs, reporter, None, True)
        reporter.note(f"Restored {summary.added:,} stars from the files that they came from.")
    else:
        ledger.save(workspace)


def _ingest(
    workspace: Workspace,
    ledger: Ledger,
    inputs: list[_Input],
    reporter: Reporter,
    release: str | None,
    allow_mixed: bool,
) -> IngestSummary:
    summary, repeats, read, restated = IngestSummary(), 0, 0, False
    with workspace.staging() as scratch, ThreadPoolExecutor(2) as background:
        intake = Intake(workspace, ledger, scratch, reporter, background)
        for item in inputs:
            key = key_of(item.checksum)
            old = ledger.records.get(key)
            known = json.loads(old["column_mapping"]) if old else {}
            is_repeat = bool(old) and not ledger.is_lost(key)
            if old and is_repeat:
                _refuse_other_options(old, item, release)
            if old and release and old["release"] is None:
                intake.restate_release(key, release)
                _admit_again(ledger, old, reporter, allow_mixed)
                restated = True
            chosen = {name.lower(): own for name, own in (item.columns or {}).items()}
            if old:
                unused = {name: UNUSED for name in UNITS if name not in EXTRAS}
                chosen = unused | {n: own for n, own in chosen.items() if n in EXTRAS} | known
            catalog = Catalog(
                item.source, chosen, extras=True, recorded_rows=old["n_rows"] if old else None
            )
            if old and is_repeat and catalog.mapping.keys() <= known.keys():
                summary.rows += old["n_rows"]
                summary.rejected += old["n_rejected"]
                repeats += 1
                continue
            catalog.require("ra", "dec")
            if not read:
                # The checks take seconds to load. What both threads import is loaded first.
                importlib.import_module("pandas")
                background.submit(load_checks)
            record = intake.read(catalog, item.checksum)
            if not old:
                record["release"] = _release_of(catalog, release)
            if not old and record["n_rows"]:
                held = ledger.manifest.meta.setdefault("releases", [])
                admit_release(
                    held, record["release"], catalog.label, reporter, allow_mixed=allow_mixed
                )
            summary.rows += record["n_rows"]
            summary.added += record["n_added"]
            summary.rejected += record["n_rejected"]
            if (read := read + 1) % 100 == 0:
                reporter.note(f"Read {read:,} of {len(inputs):,} files.")
        summary.reasons = dict(intake.reasons)
        if read and not repeats and summary.rows == summary.rejected:
            fault = f"no usable row. {summary} Check the columns that it names"
            where = catalog.label if read == 1 else "The input"
            raise VmduckError(f"{where} has {fault if summary.rows else 'no rows'}.")
        if repeats:
            reporter.note(f"Already in the workspace: {repeats:,} of {len(inputs):,} inputs.")
        if intake.blanked:
            counts = ", ".join(f"{count:,} of {name}" for name, count in intake.blanked.items())
            reporter.note(f"Fill values, and impossible or unreadable ones, became NULL: {counts}.")
        if read or restated:
            intake.publish()
            summary.completed = intake.completed
            if intake.completed:
                reporter.note(
                    "Stars that were already in the workspace gained optional columns. "
                    "The next `vmduck build` searches their patches again."
                )
        else:
            ledger.save(workspace)
    return summary


def _admit_again(
    ledger: Ledger, record: dict[str, Any], reporter: Reporter, allow_mixed: bool
) -> None:
    """An input's release was unknown, and has now been stated."""
    held = ledger.manifest.meta.setdefault("releases", [])
    if UNKNOWN in held and all(r["release"] or not r["n_rows"] for r in ledger.records.values()):
        held.remove(UNKNOWN)
    admit_release(held, record["release"], record["file"], reporter, allow_mixed=allow_mixed)
    reporter.note(f"{record['file']} is now known to be {record['release']}.")


def _release_of(catalog: Catalog, stated: str | None) -> str | None:
    if stated and catalog.release and stated != catalog.release:
        raise VmduckError(
            f"{catalog.label} says that it is {catalog.release}, not {stated}. Leave out --release."
        )
    return stated or catalog.release


def _refuse_other_options(old: dict[str, Any], item: _Input, release: str | None) -> None:
    mapping = json.loads(old["column_mapping"])
    unset = set(EXTRAS) - mapping.keys()  # these may still be added
    chosen = [
        (name, own) for name, own in (item.columns or {}).items() if name.lower() not in unset
    ]
    remapped = any(mapping.get(name.lower(), UNUSED).lower() != own.lower() for name, own in chosen)
    if remapped or (release and old["release"] not in (None, release)):
        raise VmduckError(
            f"{old['file']} was ingested with other columns or another release, and stars never "
            "change. Ingest it into a new workspace."
        )


def _checksum(source: Any, columns: Mapping[str, str] | None) -> str:
    """Of a file's bytes, or of the values that are read from a table in memory.

    Those leave out the optional columns, so a table is known again when it comes with more.
    """
    if isinstance(source, Path):
        file, titles = split_titles(source)
        with explained(str(file)):
            whole = checksum(file)
        # Each table that is asked for by name is an input of its own.
        return hashlib.sha256(f"{whole}{titles}".encode()).hexdigest()[:32] if titles else whole
    digest, catalog = hashlib.sha256(), Catalog(source, columns)
    catalog.require("ra", "dec")
    for batch in catalog.batches():
        for values in (batch.ids.fill_null(0).to_numpy(), *batch.values.values()):
            digest.update(values.tobytes())
    return digest.hexdigest()[:32]
