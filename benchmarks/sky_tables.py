"""Copy the released tables that `sky.py` scores out of a workspace, and print all checksums.

    python benchmarks/sky_tables.py WORKSPACE FOLDER

The version that built the workspace runs this, as another might find its tables stale.
"""

import json
import sys
from pathlib import Path

import pyarrow.parquet as pq

import vmduck
from vmduck.pipeline.graph import open_snapshot

TABLES = ("candidates", "candidate_members", "streams", "stream_members")
TABLES += ("wide_structures", "fitted_members", "fitted_tracks")

if __name__ == "__main__":
    workspace, folder = map(Path, sys.argv[1:])
    folder.mkdir(exist_ok=True)
    with vmduck.connect(workspace) as con:
        for table in TABLES:
            pq.write_table(con.sql(f"FROM {table}").to_arrow_table(), folder / f"{table}.parquet")
    parts = open_snapshot(workspace).parts
    print(json.dumps({f"{t}/{name}": p.checksum for t in parts for name, p in parts[t].items()}))
