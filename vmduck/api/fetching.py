"""Download stars."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from vmduck.api.calls import public
from vmduck.api.values import DEFAULT_WORKSPACE, position, positions
from vmduck.errors import VmduckError
from vmduck.query.display import Displayed

if TYPE_CHECKING:
    from vmduck.catalogs.ingest import IngestSummary

PASSWORD_VARIABLE = "VMDUCK_PASSWORD"


@dataclass(frozen=True, repr=False)
class Fetched(Displayed):
    """A download has its `ingested`, and a dry run its `queries`."""

    url: str
    patches: list[tuple[float, float]]  # for `build`; none when it should choose
    ingested: "IngestSummary | None" = None
    probe: str = ""
    queries: Sequence[str] = ()
    remarks: Sequence[str] = ()  # what a dry run says before its queries

    def blocks(self) -> list[str]:
        if self.ingested is not None:
            return self.ingested.blocks()
        return [*(f"-- {line}" for line in self.remarks), *(f"{query};" for query in self.queries)]


@public
def fetch(
    workspace: str | Path = DEFAULT_WORKSPACE,
    *,
    cone: str | Sequence[float] | None = None,
    patches: Sequence[str | Sequence[float]] = (),
    all_sky: bool = False,
    min_latitude: float | None = None,
    service: str | None = None,
    hats: str | Path | None = None,
    url: str | None = None,
    table: str | None = None,
    release: str | None = None,
    columns: Mapping[str, str] | None = None,
    parallax_cut: bool = True,
    user: str | None = None,
    password: str | Callable[[], str] | None = None,
    max_rows: int = 500_000,
    timeout: float = 1800,
    dry_run: bool = False,
    quiet: bool = False,
) -> Fetched:
    """Download stars from a HATS catalogue or a TAP service. Calling it again resumes it.

    Give one of `cone` (RA, Dec, radius), `patches` (pairs, or the paper's pixels as text) and
    `all_sky`, which is the paper's patches, or all above a Galactic `min_latitude`.
    `hats` is the URL or folder of a HATS catalogue or collection.
    `password` is text or a function that returns it, and by default $VMDUCK_PASSWORD.
    The result has `ingested`, and `patches` for `build`. A dry run has the ADQL in `queries`.

    >>> fetch("w", patches=[(146.9, 35.6)], service="dr3-hats").ingested.added  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.catalogs.fetch.chunks import cover
    from vmduck.catalogs.fetch.client import TapClient
    from vmduck.catalogs.fetch.fetching import fetch_hats, fetch_tap, held_release, refuse_mixture
    from vmduck.catalogs.fetch.jobs import anonymous_advice
    from vmduck.catalogs.fetch.regions import choose_region
    from vmduck.catalogs.fetch.selection import Selection, adql_columns
    from vmduck.catalogs.fetch.services import choose_hats, choose_service
    from vmduck.catalogs.fetch.session import is_rationed
    from vmduck.catalogs.fetch.stores import location_of
    from vmduck.settings.file import SettingsFile
    from vmduck.warehouse.workspace import Workspace

    if not 20 <= max_rows <= 50_000_000 or not timeout >= 0:
        raise VmduckError("max_rows must be from 20 to 50 million, and timeout at least 0.")
    target = Workspace(workspace)
    settings = SettingsFile(target.folder).settings
    disc = None if cone is None else position(cone)
    region = choose_region(disc, positions(patches), bool(all_sky), settings.patch, min_latitude)
    max_parallax = settings.patch.max_parallax if parallax_cut else None
    renamed = adql_columns(columns or {})
    if copy := choose_hats(None if hats is None else os.fspath(hats), service, url, table, release):
        if user:
            raise VmduckError("A HATS catalogue is read without a login. Leave out --user.")
        refuse_mixture(target, location := location_of(copy.location), copy.release)
        if dry_run:
            remark = f"A real run reads the region's partitions of {location}. It needs no query."
            return Fetched(location, region.centres, remarks=[remark])
        with ConsoleReporter(quiet) as reporter:
            ingested = fetch_hats(
                target, copy, renamed, max_parallax, region.cones, settings.seed, reporter
            )
        return Fetched(location, region.centres, ingested)

    source = choose_service(service, url, table, release, held_release(target))
    refuse_mixture(target, source.table, source.release)
    selection = Selection.presumed(source, renamed, max_parallax)
    if dry_run:
        queries = [selection.query(job) for job in cover(region.cones, selection.grid)]
        remarks = [
            f"{len(queries):,} chunks from {source.url}. One with too many rows takes more jobs.",
            *([anonymous_advice(source)] if is_rationed(source.url, user) else []),
            f"A real run first checks the columns and ids with: {selection.probe}",
        ]
        return Fetched(source.url, region.centres, None, selection.probe, queries, remarks)

    secret = password_of(password) if user else ""
    with (
        ConsoleReporter(quiet) as reporter,
        TapClient(
            source.url,
            user=user,
            password=secret,
            max_rows=max_rows,
            timeout=timeout,
            reporter=reporter,
        ) as client,
    ):
        ingested = fetch_tap(target, selection, region.cones, client, settings.seed, reporter)
    return Fetched(source.url, region.centres, ingested)


def password_of(given: str | Callable[[], str] | None) -> str:
    secret = os.environ.get(PASSWORD_VARIABLE) if given is None else given
    secret = secret() if callable(secret) else secret
    if not isinstance(secret, str):
        raise VmduckError(f"To log in, give password as text, or set {PASSWORD_VARIABLE}.")
    return secret
