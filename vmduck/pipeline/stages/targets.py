"""Search for each of the user's targets, apart from the blind search."""

from typing import Any

import numpy as np
import pyarrow as pa

from vmduck.pipeline.stages.arrays import derived_seed, floats, stack
from vmduck.pipeline.stages.candidates import LIMITS
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

DETECTED_BELOW = 0.002  # false-alarm probability
_FITTED = ("n_stars", "ra", "dec", "pmra", "pmdec", "length", "width")

TARGET_RESULTS = Table.declare(
    "target_results",
    "What a search of each target alone finds. These are no `candidates`, and change none.",
    key=["target"],
    columns=f"""
        target VARCHAR -- Its name
        outcome VARCHAR -- detected, not detected, or not searched if few searched stars lie there
        searched_length DOUBLE -- The part of its track that has searched stars [deg]
        false_alarm DOUBLE -- Chance of doing as well without it; detected below {DETECTED_BELOW}
        density_limit DOUBLE -- 95% upper limit on its searched stars; NULL with no motion [1/deg]
        significance DOUBLE -- Of a detection, on the scale of `candidates`
        n_stars DOUBLE -- Sum of its membership probabilities
        ra DOUBLE -- Right ascension of the middle of its fitted track [deg]
        dec DOUBLE -- Declination there [deg]
        pmra DOUBLE -- Proper motion in RA there, times cos Dec [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec there [mas/yr]
        length DOUBLE -- Length of that track [deg]
        width DOUBLE -- Gaussian sigma across it [deg]
    """,
)

TARGET_MEMBERS = Table.declare(
    "target_members",
    "The searched stars with at least a 1% chance of belonging to each detected target.",
    key=["target", "source_id"],
    columns="""
        target VARCHAR -- Its name
        source_id BIGINT -- The star
        probability DOUBLE -- The chance that it is a member, if the stream is real
    """,
)


@python_step(
    TARGET_RESULTS,
    TARGET_MEMBERS,
    reads={
        "targets": "SELECT * FROM targets ORDER BY target, point",
        "limits": f"""
            SELECT max(max_g) AS max_g, min(blue) AS blue, max(red) AS red
            FROM ({LIMITS.format(where="EXISTS (FROM targets)")})
        """,
    },
    scans=["searched_stars"],
    settings=["seed"],
    per_patch=False,
    version=6,
)
def target_results(run: Run, targets: pa.Table, limits: pa.Table) -> list[Columns]:
    if not targets.num_rows:
        return [{}, {}]
    from vmduck.pipeline.stages.searched_cells import SearchedStars
    from vmduck.search.tracks.model.photometry import PhotometryPrior
    from vmduck.search.tracks.targeted.guesses import Target
    from vmduck.search.tracks.targeted.search import search_target
    from vmduck.search.tracks.whole.summary import describe

    read = SearchedStars.of(run.files["searched_stars"], run.scratch)
    max_g, blue, red = np.nan_to_num(floats(limits, "max_g", "blue", "red")[0], nan=20.0)
    cuts = PhotometryPrior.within_cuts(max_g, (blue, red))
    names, results, members = targets["target"].to_numpy(), [], []
    for k, name in enumerate(each := np.unique(names).tolist()):
        rows = targets.filter(names == name)
        points = floats(rows, "ra", "dec", "pmra", "pmdec")
        tolerance, pm_tolerance = floats(rows, "tolerance", "pm_tolerance")[0]
        target = Target(points, tolerance, pm_tolerance, cuts)
        seed = derived_seed(run.settings["seed"], "target")
        found = search_target(target, read(target.lane()), seed)
        row: dict[str, Any] = dict.fromkeys((*_FITTED, "significance"), np.nan) | {
            "target": name,
            "outcome": "not searched" if np.isnan(found.false_alarm) else "not detected",
            "searched_length": found.seen,
            "false_alarm": found.false_alarm,
            "density_limit": found.limit,
        }
        if found.false_alarm < DETECTED_BELOW:
            row["outcome"] = "detected"
        if found.fit and row["outcome"] == "detected":
            whole, stars, _ = describe(found.fit)
            row |= {column: whole[column] for column in _FITTED}
            row["significance"] = np.sqrt(max(found.fit.score, 0))
            members.append({"target": name, **stars})
        results.append(row)
        run.progress((k + 1) / len(each))
    return [stack(results), stack(members)]
