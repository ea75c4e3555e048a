"""`inject`: search copies of a workspace with streams added, and record what is recovered."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.catalogs.ingest import ingest_into, workspace_release
from vmduck.catalogs.releases import SIMULATED
from vmduck.errors import VmduckError
from vmduck.experiments.copying import copy_workspace, require_unused
from vmduck.experiments.injection import recovery
from vmduck.experiments.injection.coverage import as_catalogued, error_model
from vmduck.experiments.injection.losses import count_losses
from vmduck.experiments.injection.planning import Grid, Injection, read_members, simulated_rounds
from vmduck.mock.survey import Survey
from vmduck.pipeline.building import THIS_MACHINE, run_build
from vmduck.pipeline.graph import open_snapshot, search_graph
from vmduck.pipeline.measured.storing import store_rows
from vmduck.pipeline.measured.tables import INJECTION_RUNS, Row
from vmduck.pipeline.patches import hold_patches
from vmduck.pipeline.readiness import require_built
from vmduck.pipeline.stages.injections import INJECTIONS
from vmduck.pipeline.tiles import tile_ids
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.executors import Machines
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.table import File
from vmduck.warehouse.workspace import Workspace

TRUTH_FILE = "injected.parquet"  # in the copy: the stars of the last round, with their `name`
_OUTSIDE = "outside the patches, the footprint or the catalogue's ranges"


def inject(
    source: Workspace,
    folder: Path,
    grid: Grid,
    reporter: Reporter,
    *,
    members: Sequence[Path] = (),
    machines: Machines = THIS_MACHINE,
) -> Workspace:
    """Make a copy in `folder` with a table `injections`. The source is only read.

    Every round starts from the source. The copy holds the last, which includes the `members`.
    """
    target = Workspace(folder)
    require_unused(target.folder)
    require_built(Workspace.open(source.folder), ["footprints"])
    files = read_members(members)
    radius = SettingsFile(source.folder).values["fiducial.radius"]
    snapshot = open_snapshot(source.folder)
    with snapshot.connect() as con:
        release = error_model(con, workspace_release(source))
        patches = list(source.manifest().patches.values())
        rounds = simulated_rounds(grid, patches, radius, _seen_through(snapshot, release), reporter)
        if any(rounds):
            reporter.note(f"Simulated streams have the errors of Gaia {release.upper()}.")
        rounds[-1] += files
        if not (rounds := [streams for streams in rounds if streams]):
            raise VmduckError("There is no stream to inject. Give --members, or another grid.")
        ((last_id,),) = con.sql("SELECT greatest(max(source_id), 0) FROM stars").fetchall()
        tables = [_numbered(as_catalogued(con, _named(streams)), last_id) for streams in rounds]
    if not any(map(len, tables)):
        raise VmduckError(
            f"Every star to inject is {_OUTSIDE}. Choose streams that the stars of "
            f"{source.folder} could include."
        )

    rows = []
    target.folder.parent.mkdir(parents=True, exist_ok=True)
    for turn, (streams, stars) in enumerate(zip(rounds, tables, strict=True), start=1):
        reporter.note(f"Round {turn} of {len(rounds)}: {len(stars):,} stars to inject.")
        with TemporaryDirectory(dir=target.folder.parent, prefix=".inject-") as scratch:
            copy = copy_workspace(source, target.folder if turn == len(rounds) else Path(scratch))
            _search(copy, stars, reporter, machines)
            rows += [row | {"round": turn} for row in _measure(copy, streams, stars)]
    with target.writing():
        values = SettingsFile(target.folder).values
        store_rows(target, search_graph(), INJECTION_RUNS, values, rows)
    run_build(target, [], {}, reporter, until=INJECTIONS.name)
    return target


def _seen_through(snapshot: Snapshot, release: str) -> Survey:
    """Simulated streams are reddened by the map that the search will take off them."""
    from vmduck.pipeline.stages.lanes import Dust

    parts, folder = snapshot.parts["reddening"], snapshot.workspace.folder
    files = {
        name: File(str(folder / str(part.file)), {}) for name, part in parts.items() if part.rows
    }
    with snapshot.connect(["patches"]) as con:
        tiles = tile_ids(snapshot.manifest.patches)
        patches = con.sql("FROM patches WHERE patch_id IN ?", params=[tiles]).to_arrow_table()
    return Survey(release, Dust.of(files, patches) if files else None)


def _named(streams: Sequence[Injection]) -> pa.Table:
    tables = [s.stars.append_column("name", pa.repeat(s.name, len(s.stars))) for s in streams]
    return pa.concat_tables(tables).replace_schema_metadata()


def _numbered(stars: pa.Table, last_id: int) -> pa.Table:
    if last_id + len(stars) >= 2**63:
        raise VmduckError("The workspace's ids leave no room for new ones. Renumber its stars.")
    return stars.add_column(0, "source_id", pa.array(last_id + 1 + np.arange(len(stars))))


def _search(copy: Workspace, stars: pa.Table, reporter: Reporter, machines: Machines) -> None:
    with copy.writing():
        hold_patches(copy, SettingsFile(copy.folder).settings)
        pq.write_table(stars, copy.folder / TRUTH_FILE)
        if len(stars):
            ingest_into(copy, [stars.drop_columns("name")], reporter, release=SIMULATED)
    run_build(copy, [], {}, reporter, machines=machines)


def _measure(copy: Workspace, streams: Sequence[Injection], stars: pa.Table) -> list[Row]:
    labels = stars.append_column("searchable", pa.repeat(True, len(stars)))
    with open_snapshot(copy.folder).connect() as con:
        found, losses = recovery.match_truth(con, stars).by_name, count_losses(con, stars)
        reached = partial(recovery.recovered_significances, con, labels=labels)
        sigmas, fits = reached(recovery.PROTOCLUSTER_STARS), reached(recovery.FIT_STARS)
        blind, guided = reached(recovery.BLIND_STARS), reached(recovery.GUIDED_FIT_STARS)
    rows = []
    for stream in streams:
        own = found.get(stream.name, recovery.Recovery(0, 0, None, None))
        lost = {_OUTSIDE: len(stream.stars) - own.n_stars, **losses.get(stream.name, {})}
        row = {
            "name": stream.name,
            **stream.facts,
            "n_stars": own.n_stars,
            "n_searchable": own.n_searchable,
            "protocluster_sigma": sigmas.get(stream.name),
            "fit_significance": fits.get(stream.name),
            "guided_significance": guided.get(stream.name),
            "losses": "; ".join(f"{n} {reason}" for reason, n in lost.items() if n),
        }
        for kind, match in (("stream", own.stream), ("candidate", own.candidate)):
            row[f"{kind}_recovered"] = bool(match and match.recovered)
            for fact in ("id", "significance", "purity", "completeness"):
                row[f"{kind}_{fact}"] = getattr(match, fact) if match else None
        if row["candidate_recovered"]:
            row["found_by"] = "blind" if stream.name in blind else "guided"
        rows.append(row)
    return rows
