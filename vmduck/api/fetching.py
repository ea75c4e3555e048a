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

    def blocks(self) -> list[str]:
        if self.ingested is not None:
            return self.ingested.blocks()
        return [
            f"-- {len(self.queries):,} chunks from {self.url}",
            f"-- A real run first checks the columns and ids with: {self.probe}",
            *(f"{query};" for query in self.queries),
        ]


@public
def fetch(
    workspace: str | Path = DEFAULT_WORKSPACE,
    *,
    cone: str | Sequence[float] | None = None,
    patches: Sequence[str | Sequence[float]] = (),
    all_sky: bool = False,
    min_latitude: float | None = None,
    service: str | None = None,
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
    """Download stars from the Gaia archive or another TAP service. Calling it again resumes it.

    Give one of `cone` (RA, Dec, radius), `patches` (pairs, or the paper's pixels as text) and
    `all_sky`, which is the paper's patches, or all above a Galactic `min_latitude`.
    `password` is text or a function that returns it, and by default $VMDUCK_PASSWORD.
    The result has `ingested`, and `patches` for `build`. A dry run has the ADQL in `queries`.

    >>> fetch("w", patches=[(146.9, 35.6)], service="dr3").ingested.added  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.catalogs.fetch.chunks import cover
    from vmduck.catalogs.fetch.client import TapClient
    from vmduck.catalogs.fetch.fetching import fetch_into
    from vmduck.catalogs.fetch.regions import choose_region
    from vmduck.catalogs.fetch.selection import Selection, adql_columns
    from vmduck.catalogs.fetch.services import choose_service
    from vmduck.catalogs.releases import SIMULATED, workspace_release
    from vmduck.settings.file import SettingsFile
    from vmduck.warehouse.workspace import Workspace

    if not 20 <= max_rows <= 50_000_000 or not timeout >= 0:
        raise VmduckError("max_rows must be from 20 to 50 million, and timeout at least 0.")
    target = Workspace(workspace)
    settings = SettingsFile(target.folder).settings
    disc = None if cone is None else position(cone)
    region = choose_region(disc, positions(patches), bool(all_sky), settings.patch, min_latitude)
    held = workspace_release(target)
    current = None if held == SIMULATED else held  # injected stars go with any release
    source = choose_service(service, url, table, release, current)
    if current and source.release and current != source.release:
        raise VmduckError(
            f"{workspace} holds {current} stars, and {source.table} holds {source.release}. "
            "Releases cannot be mixed: fetch into another workspace with -w."
        )
    max_parallax = settings.patch.max_parallax if parallax_cut else None
    selection = Selection.presumed(source, adql_columns(columns or {}), max_parallax)
    if dry_run:
        queries = [selection.query(chunk) for chunk in cover(region.cones, selection.grid)]
        return Fetched(source.url, region.centres, probe=selection.probe, queries=queries)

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
        ingested = fetch_into(target, selection, region.cones, client, settings.seed, reporter)
    return Fetched(source.url, region.centres, ingested)


def password_of(given: str | Callable[[], str] | None) -> str:
    secret = os.environ.get(PASSWORD_VARIABLE) if given is None else given
    secret = secret() if callable(secret) else secret
    if not isinstance(secret, str):
        raise VmduckError(f"To log in, give password as text, or set {PASSWORD_VARIABLE}.")
    return secret
