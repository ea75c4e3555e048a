"""Orbits against measured velocities and known distances.

    python benchmarks/orbits.py [members] [spray] [corridor] [atlas] [--keep DIR] [--seed N]

`members` fits the real members of each known stream, with their velocities hidden. `spray` fits
simulated debris, released in another potential. `corridor` searches real DR3 stars along GD-1.
`atlas` needs the workspaces that `atlas.py --scan-only --keep DIR` leaves, and fits their
candidates and their false fits.
"""

import argparse
import json
import time
from functools import cache
from pathlib import Path

import healpy
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from atlas_scores import is_noise
from atlas_skies import known_members
from common import DATA, scratch, show
from orbit_debris import sprayed

import vmduck
from vmduck.cli.output import print_rows
from vmduck.dynamics.distances import motion_angle
from vmduck.dynamics.frames import LN_DISTANCE, RV
from vmduck.dynamics.members import Members, Outline
from vmduck.dynamics.orbit import Orbit, obstacle
from vmduck.dynamics.relations import satellites_of
from vmduck.extinction import EXTINCTION
from vmduck.pipeline.stages.orbit_inputs import MEMBERS, members_by_candidate
from vmduck.pipeline.stages.star_arrays import as_stars
from vmduck.search.tracks.model.fit import from_members, maximised
from vmduck.search.tracks.model.photometry import PhotometryPrior
from vmduck.search.tracks.model.stream import StreamFit
from vmduck.search.tracks.whole.summary import describe
from vmduck.settings.sections import Settings

POTENTIAL = Settings().orbit.potential
FEWEST = 5  # velocities


def listed(name):
    """A stream's members, dereddened by Planck's map; their velocities or NaN; and `d_orb`."""
    rows = known_members()[name]
    pixel = healpy.ang2pix(256, *rows[["ra", "dec"]].to_numpy().T, nest=True, lonlat=True)
    rows = rows.assign(
        source_id=np.arange(len(rows)),
        pm_error=np.hypot(rows["pmra_error"], rows["pmdec_error"]) / np.sqrt(2),
        map_ebv=dust()[pixel],
        error_ratio=1.0,
        **dict.fromkeys(["rho_parallax_pmra", "rho_parallax_pmdec", "rho_pmra_pmdec"], 0.0),
    )
    stars, p = as_stars(pa.Table.from_pandas(rows)), np.ones(len(rows))
    # The gradient in distance comes from the sequence, as a candidate's does.
    stream = from_members(stars, p, 0.5, 0.2, PhotometryPrior.within_cuts(21, (-0.4, 2.5)))
    framed = stars.seen_from(stream.frame)
    for _ in range(12):
        stream = maximised(stream, framed, stream.terms(framed), p)
    whole = describe(StreamFit(stream, 0.0, stars, p))[0]
    columns = ["ra", "dec", "pm_error", "parallax", "parallax_error", "Vr", "d_orb"]
    ra, dec, pm_error, parallax, error, rv, distance = rows[columns].to_numpy().T
    members = Members(
        *(ra, dec, stars.pm, pm_error, parallax + 0.017, error),
        *(stars.g - EXTINCTION * stars.ebv, stars.colour, p),
        gradient=(whole["distance_gradient"], whole["distance_gradient_uncertainty"]),
        given_frame=stream.frame,
    )
    return members, np.where(rv == 0, np.nan, rv), distance


@cache
def dust():
    return pq.read_table(DATA / "sky/dust.parquet").sort_by("pixel")["ebv"].to_numpy()


def fitted(stars):
    """The orbit, or why there is none."""
    if reason := obstacle(stars):
        return reason
    orbit = Orbit.fitted(Outline.of(stars), POTENTIAL)
    return orbit.fault or orbit


def related(orbit):
    return ", ".join(f"{name} {misfit:.1f}" for _, name, misfit, _ in satellites_of(orbit))


def score(name, rv, predicted, error, *more):
    """The median miss of a stream's stars, and the median of that over the stated error."""
    miss = np.abs(predicted - rv)[np.isfinite(rv + predicted)]
    if len(miss) < FEWEST:
        return name, len(miss), None, None, *more
    pull = np.median(miss / error[np.isfinite(rv + predicted)])
    return name, len(miss), round(np.median(miss), 1), round(pull, 1), *more


def sum_up(rows, *more):
    print_rows(["stream", "velocities", "miss", "over_error", *more], rows)
    miss, pull = np.array([row[2:4] for row in rows if row[2] is not None]).T
    print(
        f"{len(miss)} streams with {FEWEST} or more velocities: median miss {np.median(miss):.1f} "
        f"km/s; within twice the stated error: {np.mean(pull < 2):.0%}."
    )


def members(root, seed):
    rows, seconds = [], []
    for name in known_members():
        (stars, rv, distance), started = listed(name), time.process_time()
        if isinstance(orbit := fitted(stars), str):
            print(f"{name}, with {np.isfinite(rv).sum()} velocities: {orbit}")
            continue
        (found, errors, _), kin, _ = orbit.predicted(stars.phi[0]), related(orbit), orbit.elements()
        seconds.append(time.process_time() - started)
        ratio = round(np.median(np.exp(found[:, LN_DISTANCE]) / distance), 2)
        facts = ratio, round(orbit.fits[0].misfit, 1), len(orbit.fits), kin
        rows.append(score(name, rv, found[:, RV], errors[:, RV], *facts))
    sum_up(rows, "over_d_orb", "misfit", "solutions", "related")
    off = np.median([abs(row[4] - 1) for row in rows])
    print(
        f"Distances differ from d_orb by {off:.0%}. CPU time: {np.median(seconds):.1f} s (medians)."
    )


def spray(root, seed):
    rows = []
    for stars, distance, rv in sprayed(seed, 25):
        if isinstance(orbit := fitted(stars), str):
            rows.append((round(np.median(distance), 1), None, None, None))
            continue
        found, errors, _ = orbit.predicted(stars.phi[0])
        off = np.abs(found[:, LN_DISTANCE] - np.log(distance))
        medians = distance, np.expm1(off), off / errors[:, LN_DISTANCE], np.abs(found[:, RV] - rv)
        rows.append([round(np.median(values), 2) for values in medians])
    print_rows(["kpc", "distance_miss", "over_error", "rv_miss"], sorted(rows, key=lambda r: r[0]))
    print(f"Within 10%: {sum(row[1] is not None and row[1] < 0.1 for row in rows)} of {len(rows)}.")


def corridor(root, seed):
    folder = root / "corridor"
    vmduck.build(folder, DATA / "gd1/corridor.parquet")
    print(vmduck.orbits(folder))
    nearest = """
        SELECT candidate_id, ra, dec, predicted_distance, predicted_rv, lz, is_retrograde
        FROM member_predictions JOIN candidate_members USING (candidate_id, source_id)
        JOIN candidate_orbits USING (candidate_id)
        ORDER BY angular_separation(ra, dec, 150, 38) LIMIT 1
    """
    with vmduck.connect(folder) as con:
        show(con, nearest)


def atlas(root, seed):
    best, angles = {}, {True: [], False: []}
    for folder in sorted(path.parent for path in root.glob(f"{seed}-scan/*/scored.json")):
        rows = {
            row["candidate_id"]: row
            for row in json.loads((folder / "scored.json").read_text())["rows"]
        }
        with vmduck.connect(folder) as con:
            query = MEMBERS.format(chosen="structure_id IS NULL AND significance > 7")
            own = list(members_by_candidate(con.sql(query).to_arrow_table()))
        truth = pq.read_table(folder / "truth.parquet").to_pandas().set_index("source_id")["name"]
        for number, stars, table in own:
            if not (row := rows.get(number)):  # a guided fit follows an orbit by construction
                continue
            real = row["is_candidate"] and row["owner"] in known_members()
            if (real or is_noise(row)) and not obstacle(stars):
                angles[real].append(motion_angle(Outline.of(stars)))
            if real and row["significance"] > best.get(row["owner"], (0,))[0]:
                true = truth.reindex(table["source_id"].to_numpy()).to_numpy() == row["owner"]
                best[row["owner"]] = row["significance"], stars, true
    sum_up([row for name in sorted(best) if (row := own_orbit(name, *best[name][1:]))], "related")
    for real, words in ((True, "Real candidates"), (False, "False fits above 7")):
        angle, error = np.array(angles[real]).T
        print(
            f"{words}: {len(angle)}, median angle {np.median(angle):.0f}°; under 15°: "
            f"{np.mean(angle < 15):.0%}; "
            f"within 2 errors and 5°: {np.mean(angle < 2 * error + 5):.0%}."
        )


def own_orbit(name, stars, true):
    """Scored on the listed stars that the candidate holds as possible members."""
    if isinstance(orbit := fitted(stars), str):
        return print(f"{name}: {orbit}")
    known, rv, _ = listed(name)
    at = np.abs(stars.ra[true, None] - known.ra) + np.abs(stars.dec[true, None] - known.dec)
    found, errors, _ = orbit.predicted(stars.phi[0][true])
    return score(name, rv[at.argmin(axis=1)], found[:, RV], errors[:, RV], related(orbit))


if __name__ == "__main__":
    cases = {case.__name__: case for case in (members, spray, corridor, atlas)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["members", "spray", "corridor"])
    parser.add_argument("--seed", type=int, default=52000)
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    args = parser.parse_args()
    with scratch(args.keep) as root:
        for name in args.cases:
            print(f"\n== {name}", flush=True)
            cases[name](root, args.seed)
