"""The demo: search a simulated patch, then compare the result with what was put in it."""

from pathlib import Path

import pyarrow.parquet as pq

from vmduck.errors import VmduckError
from vmduck.experiments.injection.recovery import match_truth
from vmduck.mock.cluster import ClusterSpec
from vmduck.mock.sky import MockSky, mock_sky
from vmduck.mock.stream import StreamSpec
from vmduck.pipeline.building import run_build
from vmduck.pipeline.graph import open_snapshot
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace

_CENTRE = (185.4, 50.0)  # the paper's example patch
_STREAM = StreamSpec(
    "stream", 186.0, 48.0, angle=60, length=30, width=0.2, distance=9, pm=(-8, -7), n_stars=700
)
_CLUSTER = ClusterSpec(
    "cluster", 178.0, 55.0, half_light_radius=0.06, distance=12, pm=(5, 4), n_stars=1500
)
_MARK = "demo-stars.parquet"


def run_demo(folder: Path, reporter: Reporter) -> str:
    """Build the demo's workspace, and say how well it recovers the stream."""
    workspace = Workspace(folder)
    stars = workspace.folder / _MARK
    if workspace.exists() and not stars.exists():
        raise VmduckError(f"{folder} holds your own stars. Give the demo another folder with -w.")
    reporter.note("Simulating a patch of sky with one stream and one globular cluster.")
    sky = mock_sky([(*_CENTRE, 15.0)], seed=1, streams=[_STREAM], clusters=[_CLUSTER])
    with workspace.writing():
        pq.write_table(sky.stars.replace_schema_metadata({"vmduck.release": "simulated"}), stars)
        pq.write_table(sky.truth, workspace.folder / "demo-truth.parquet")
        workspace.save_manifest(workspace.manifest())
    run_build(workspace, [stars], {"patch.centres": [_CENTRE]}, reporter)
    return _verdict(folder, sky)


def _verdict(folder: Path, sky: MockSky) -> str:
    with open_snapshot(folder).connect() as con:
        found = match_truth(con, sky.truth).by_name[_STREAM.name]
    lines = []
    for kind, match in (("Stream", found.stream), ("Candidate", found.candidate)):
        if not (match and match.recovered):
            raise VmduckError(f"The demo missed its stream. Remove {folder} and try again.")
        lines.append(
            f"{kind} {match.id} is the simulated stream: {match.purity:.0%} of its "
            f"{match.n_members} stars are true members, and it holds {match.completeness:.0%} of "
            f"the {found.n_searchable} that pass the cuts."
        )
    return "\n".join(lines)
