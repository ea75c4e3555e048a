"""Compare the false fits of finished atlas patches with those of their smooth twins.

    python benchmarks/twin.py FOLDER... [--jobs 2]

Each FOLDER is a patch that `atlas.py --keep` left. A copy is calibrated.
"""

import argparse
import shutil
from pathlib import Path

from atlas_scores import is_noise, scores
from common import each, scratch

import vmduck
from vmduck.cli.output import print_rows

LEVELS = (6.5, 7.0, 7.5, 8.0)


def compare(folder):
    with scratch() as root:
        copy = shutil.copytree(folder, root / folder.name)
        vmduck.calibrate(copy)
        with vmduck.connect(copy) as con:
            ((twin,),) = con.sql("SELECT significances FROM calibration_runs").fetchall()
        false = [row["significance"] for row in scores(copy)["rows"] if is_noise(row)]
    return [
        (folder.name, sky, *(sum(s > level for s in found) for level in LEVELS))
        for sky, found in (("itself", false), ("twin", twin))
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    rows = [row for pair in each(compare, args.folders, args.jobs) for row in pair]
    print_rows(["patch", "sky", *(f"above_{level}" for level in LEVELS)], rows)
