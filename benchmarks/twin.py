"""Compare the false fits of finished atlas patches with those of their smooth twins.

    python benchmarks/twin.py FOLDER... [--jobs 2]

Each FOLDER is a patch that `atlas.py --keep` left. A copy is calibrated. Pieces are compared too:
they make no allowance for errors of the flows, and so show whether the twin causes the same ones.
"""

import argparse
import shutil
from pathlib import Path

import pyarrow.parquet as pq
from atlas_scores import is_noise, scores
from common import each, scratch

import vmduck
from vmduck.cli.output import print_rows

LEVELS = (6.5, 7.0, 7.5, 8.0)
BEST_PIECE = """
    SELECT round(max(significance), 1) FROM track_fits WHERE fit_id IN (
        SELECT fit_id FROM track_members WHERE is_likely(probability)
        GROUP BY fit_id HAVING avg((source_id IN (SELECT source_id FROM truth))::INT) < 0.25
    )
"""


def compare(folder):
    with scratch() as root:
        copy = shutil.copytree(folder, root / folder.name)
        vmduck.calibrate(copy)
        with vmduck.connect(copy) as con:
            con.from_arrow(pq.read_table(copy / "truth.parquet")).create("truth")
            ((piece,),) = con.sql(BEST_PIECE).fetchall()
            ((twin,),) = con.sql("SELECT significances FROM calibration_runs").fetchall()
        with vmduck.connect(next(copy.glob("calibration/twin-*"))) as con:
            ((twin_piece,),) = con.sql(
                "SELECT round(max(significance), 1) FROM track_fits"
            ).fetchall()
        false = [row["significance"] for row in scores(copy)["rows"] if is_noise(row)]
    return [
        (folder.name, sky, *(sum(s > level for s in found) for level in LEVELS), best)
        for sky, found, best in (("itself", false, piece), ("twin", twin, twin_piece))
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    rows = [row for pair in each(compare, args.folders, args.jobs) for row in pair]
    print_rows(["patch", "sky", *(f"above_{level}" for level in LEVELS), "best_piece"], rows)
