"""Does the build scale? All skies here are simulated.

    python benchmarks/scale.py [reading] [sky] [--keep DIR]

`reading` times one patch in workspaces of 5 and 50 million stars. `sky` searches 20 adjacent
patches on two workers, then times the global stages on copies of them that make up 163.
"""

import argparse
import shutil
import time
from pathlib import Path

import duckdb
import numpy as np
import pyarrow.parquet as pq
from common import measured, scratch, show

import vmduck
from vmduck.catalogs.centres import paper_patches
from vmduck.experiments.injection.recovery import match_truth
from vmduck.geometry import unit_vectors
from vmduck.mock.sky import mock_sky
from vmduck.mock.stream import StreamSpec
from vmduck.pipeline.graph import open_snapshot, tasks
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.table import Run, quote_text

CENTRE = (185.4, 50.0)
# A thinned sky and a lighter search keep 20 patches to minutes.
LIGHT = {"search.step": 2, "search.min_stars": 2000, "model.steps": 400, "track.scan_seeds": 100}
ID_COLUMNS = ("source_id", "patch_id", "protocluster_id", "protostream_id", "fit_id", "peak_id")


def reading(root):
    """Only `patch_stars` reads `stars`, so stopping soon after it makes any difference plain."""
    patch = mock_sky([(*CENTRE, 15.0)], seed=1).stars.replace_schema_metadata()
    pq.write_table(patch, root / "patch.parquet")
    totals = (5_000_000, 50_000_000)
    for total in totals:
        # Uniform stars fill the rest of the sky, right up to the patch, in no spatial order.
        duckdb.sql(f"""
            COPY (
                SELECT * FROM (
                    SELECT range + 1 AS source_id, 360 * random() AS ra,
                        degrees(asin(2 * random() - 1)) AS dec, random()::FLOAT AS parallax,
                        (10 * random())::FLOAT AS pmra, (10 * random())::FLOAT AS pmdec
                    FROM range({int((total - patch.num_rows) / 0.983)})
                )
                WHERE sin(radians(dec)) * sin(radians({CENTRE[1]})) + cos(radians(dec))
                    * cos(radians({CENTRE[1]})) * cos(radians(ra - {CENTRE[0]})) < cos(radians(15))
            ) TO {quote_text(root / "rest.parquet")}
        """)
        measured("ingest", "-w", root / str(total), root / "patch.parquet", root / "rest.parquet")

    def build(total):
        folder, where = root / str(total), "{},{}".format(*CENTRE)
        shutil.rmtree(folder / "manifests", ignore_errors=True)
        return measured("build", "-w", folder, "--patch", where, "--until", "star_cuts")

    results = np.median([[build(total) for total in totals] for _ in range(3)], axis=0)
    for total, (seconds, peak) in zip(totals, results, strict=True):
        print(f"{total:,} stars: {seconds:.1f} s, {peak:.2f} GB")
    print("Ratios: time {:.2f}, memory {:.2f}".format(*np.divide(results[1], results[0])))


def sky(root):
    everywhere = np.array([(patch["ra"], patch["dec"]) for patch in paper_patches().values()])
    centres = everywhere[np.argsort(-unit_vectors(*everywhere.T) @ unit_vectors(170, 40))[:20]]
    shape = {"angle": 60, "length": 56, "width": 0.2, "distance": 9, "pm_gradient": (0.04, 0.0)}
    stream = StreamSpec("stream", 170.0, 40.0, pm=(-8, -7), n_stars=900, **shape)
    simulated = mock_sky([(*c, 15.0) for c in centres], seed=9000, streams=[stream], density=0.1)
    folder, started = root / "sky", time.perf_counter()
    vmduck.build(folder, simulated.stars, patches=centres.tolist(), settings=LIGHT, workers=2)
    print(f"{simulated.stars.num_rows:,} stars, 20 patches: {time.perf_counter() - started:.0f} s")
    con = vmduck.connect(folder)
    show(con, "SELECT stream_id, sigma, n_patches, length FROM streams WHERE significant")
    show(con, "SELECT candidate_id, significance, n_patches, length FROM candidates")
    print(match_truth(con, simulated.truth))
    _time_global_stages(folder)


def _time_global_stages(folder):
    """On enough copies, each with its own ids, to reach the paper's patches and protostreams."""
    snapshot = open_snapshot(folder)
    con, graph = snapshot.connect(), snapshot.graph
    ((linkable,),) = con.sql("SELECT count(*) FROM protostreams WHERE passes_f_dim").fetchall()
    copies = max(-(-163 // 20), -(-317 // linkable))  # section 4.2: 317 pass the f_dim cut
    steps = [s for s in graph.needed_for(["streams"]) if not s.per_patch]
    for name in {n for step in steps for n in step.inputs if graph.maker[n].per_patch}:
        ids = [c.name for c in graph.tables[name].columns if c.name in ID_COLUMNS]
        shifted = ", ".join(f"xor({column}, copy << 55) AS {column}" for column in ids)
        select = f"SELECT {name}.* REPLACE ({shifted}) FROM {name}, range({copies}) AS r (copy)"
        con.execute(f"CREATE TABLE copies_of_{name} AS {select}")
        con.execute(f"CREATE OR REPLACE VIEW {name} AS FROM copies_of_{name}")
    settings = tasks(snapshot.manifest, SettingsFile(folder).values)[-1].settings
    started = time.perf_counter()
    for step in steps:
        run = Run(step.settings_read(settings), 2, "cpu", lambda _: None, print)
        for table, rows in zip(step.tables, step.make(con, run), strict=True):
            con.from_arrow(rows).create_view(table.name)
    seconds = time.perf_counter() - started
    print(f"Linking {20 * copies} patches, {linkable * copies} protostreams: {seconds:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["reading", "sky"])
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    args = parser.parse_args()
    with scratch(args.keep) as root:
        for case in args.cases:
            {"reading": reading, "sky": sky}[case](root)
