"""Measure `vmduck target` on finished patches of the atlas.

    python benchmarks/targets.py FOLDER... [--decoys 20]

Each FOLDER is a patch that `atlas.py --keep` left. Its stream is the first target, as five points
that are moved at random within the tolerances. Decoys are random tracks, with the motion of a
random star. The workspaces are only read.
"""

import argparse
from pathlib import Path

import numpy as np
from atlas_misses import searched_stars
from atlas_skies import known_members

import vmduck
from vmduck.cli.output import print_rows
from vmduck.geometry import GreatCircle, to_radec, unit_vectors
from vmduck.mock import frames
from vmduck.pipeline.stages.targets import DETECTED_BELOW
from vmduck.search.tracks.model.photometry import PhotometryPrior
from vmduck.search.tracks.targeted.guesses import Target
from vmduck.search.tracks.targeted.search import search_target

LIMITS, TOLERANCE = PhotometryPrior.within_cuts(20.2, (-0.4, 1.7)), 0.5


def rough_track(rng, name, centre):
    rows = known_members()[name][["ra", "dec", "pmra", "pmdec"]].to_numpy()
    rows = rows[unit_vectors(*rows.T[:2]) @ unit_vectors(*centre) > np.cos(np.radians(10))]
    frame = GreatCircle.fit(*rows.T[:2])
    own = np.column_stack([*frame.to_stream(*rows.T[:2]), rows[:, 2:]])
    points = np.array([np.median(x, axis=0) for x in np.array_split(own[own[:, 0].argsort()], 5)])
    points[:, 1:] += rng.normal(0, TOLERANCE, 3)
    return np.column_stack([*frame.to_sky(*points.T[:2]), points[:, 2:]])


def decoy(rng, centre, motions):
    middle = to_radec(frames.offset(*centre, 4 * rng.random(), 360 * rng.random()))
    ends = frames.offset(*middle, np.full(2, 6.0), 360 * rng.random() + np.r_[0, 180])
    return np.column_stack([*to_radec(ends.T), np.tile(rng.choice(motions), (2, 1))])


def measure(folder, n_decoys):
    with vmduck.connect(folder) as con:
        patches = con.table("patches").to_arrow_table()
        motions = con.sql("SELECT pmra, pmdec FROM track_stars ORDER BY source_id").df().to_numpy()
    centre, rng = (patches["ra"][0].as_py(), patches["dec"][0].as_py()), np.random.default_rng(0)
    read = searched_stars(folder)
    tracks = [rough_track(rng, folder.name, centre)]
    tracks += [decoy(rng, centre, motions) for _ in range(n_decoys)]
    targets = [Target(points, TOLERANCE, TOLERANCE, LIMITS) for points in tracks]
    return [search_target(target, read(target.lane()), 0) for target in targets]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--decoys", type=int, default=20)
    args = parser.parse_args()
    found = {folder.name: measure(folder, args.decoys) for folder in args.folders}
    rows = [(name, f"{own[0].false_alarm:.2g}", own[0].limit) for name, own in found.items()]
    print_rows(["stream", "false_alarm", "density_limit"], rows)
    chances = np.array([one.false_alarm for own in found.values() for one in own[1:]])
    levels = (0.3, 0.1, 0.02, DETECTED_BELOW)
    rows = [(x, round(x * len(chances), 1), int((chances < x).sum())) for x in levels]
    print_rows(["decoys_below", "predicted", "seen"], rows)
