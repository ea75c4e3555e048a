"""Compare the false fits of finished skies of the atlas with those of their smooth twins."""

import shutil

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


def report_twins(folders, jobs):
    """A copy of each workspace is calibrated."""
    rows = [row for pair in each(compare, folders, jobs) for row in pair]
    print_rows(["patch", "sky", *(f"above_{level}" for level in LEVELS)], rows)
