"""How often labels are wrong, with no search: known streams called new, and new ones called known.

Stand-in candidates are smooth tracks through real members, and simulated streams on random orbits.
It needs Galstreams.

    python benchmarks/labels.py --seed 2
"""

import argparse
import re

import numpy as np
import pandas as pd
from astropy.table import Table
from common import DATA
from numpy.polynomial import Polynomial

from vmduck.geometry import to_radec, unit_vectors
from vmduck.mock import frames
from vmduck.mock.stream import random_stream
from vmduck.pipeline.graph import search_graph
from vmduck.results.crossmatch import galstreams
from vmduck.warehouse.snapshot import new_connection
from vmduck.warehouse.table import Run

POLE = unit_vectors(192.85948, 27.12825)  # of the Galaxy
ALIASES = {  # what Galstreams calls these lists of members, and their clusters
    "ATLAS-Aliqa_Uma": "AAU",
    "M30": "M30|NGC7099",
    "M92": "M92|NGC6341",
    "Omega_Centauri": "OmegaCen|Fimbulthul|NGC5139",
    "Palomar_5": "Pal5",
    "Wukong": "LMS-1",
}


def smooth(stars):
    """The track of polynomials through these stars, and their width about it."""
    vectors = unit_vectors(stars.ra, stars.dec)
    axes, phi1, phi2 = own_frame(vectors)
    degree = int(np.clip(min(np.ptp(phi1) // 15 + 1, len(stars) // 8), 1, 5))
    path, pmra, pmdec = (Polynomial.fit(phi1, y, degree) for y in (phi2, stars.pmra, stars.pmdec))
    at = np.linspace(phi1.min(), phi1.max(), max(round(np.ptp(phi1)), 2) + 1)
    ra, dec = to_radec(unit_vectors(at, path(at)) @ axes)
    track = pd.DataFrame({"phi1": at, "ra": ra, "dec": dec, "pmra": pmra(at), "pmdec": pmdec(at)})
    return track, np.std(phi2 - path(phi1))


def own_frame(vectors):
    pole = np.linalg.svd(vectors, full_matrices=False)[2][2]
    along = np.cross(pole, vectors.mean(axis=0))
    along /= np.linalg.norm(along)
    axes = np.array([np.cross(along, pole), along, pole])
    lon, lat = to_radec(vectors @ axes.T)
    return axes, (lon + 180) % 360 - 180, lat


def real_streams(rng):
    for path in sorted((DATA / "members").glob("*.fits")):
        table = Table.read(path)
        stars = pd.DataFrame({c: np.array(table[c], float) for c in ("ra", "dec", "pmra", "pmdec")})
        stars = stars.dropna()
        yield "real, whole", path.stem, *smooth(stars)
        phi1 = own_frame(unit_vectors(stars.ra, stars.dec))[1]
        for _ in range(4):
            part = stars[np.abs(phi1 - rng.choice(phi1)) < rng.uniform(5, 10)]
            if 10 <= len(part) < len(stars):
                yield "real, stretch", path.stem, *smooth(part)


def sagittarius(rng, count=40):
    """Chords through real giants in any direction, with Galstreams' motion and 0.3 mas/yr added."""
    giants = pd.read_parquet(DATA / "objects/sagittarius_giants.parquet")
    giants = giants[np.abs(unit_vectors(giants.ra, giants.dec) @ POLE) > np.sin(np.radians(25))]
    known = galstreams.read_tracks().to_pandas().query("name == 'Sagittarius'")
    for star in giants.sample(count, random_state=rng).itertuples():
        at = np.arange(rng.integers(8, 21), dtype=float)
        axes = frames.local_axes(star.ra, star.dec, rng.uniform(0, 360))
        vectors = unit_vectors(at - at.mean(), 0) @ axes
        nearest = (vectors @ unit_vectors(known.ra, known.dec).T).argmax(axis=1)
        pm = known[["pmra", "pmdec"]].to_numpy()[nearest] + rng.normal(0, 0.3, 2)
        yield "Sagittarius", "Sagittarius", as_track(at, vectors, pm.T), rng.uniform(0.7, 2)


def simulated_streams(rng, count):
    while count:
        middle = rng.standard_normal(3)
        if abs(middle @ POLE) < np.sin(np.radians(25)) * np.linalg.norm(middle):
            continue
        count -= 1
        spec = random_stream(
            rng,
            *map(float, to_radec(middle)),
            width=np.exp(rng.uniform(np.log(0.1), 0)),
            distance=rng.uniform(3, 25),
            n_stars=100,
            length=rng.uniform(8, 40),
            within=0,
        )
        at = np.linspace(-spec.length / 2, spec.length / 2, round(spec.length) + 1)
        axes = frames.local_axes(spec.ra, spec.dec, spec.angle)
        local = unit_vectors(at, spec.curvature * at**2 / 2).T
        start = axes[1:] @ (np.array(spec.pm) @ frames.local_axes(spec.ra, spec.dec)[1:])
        pm = start[:, None] + np.outer(spec.pm_gradient, at)
        along, across = frames.east_north(local)
        pm = frames.tangent_components(axes.T @ local, axes.T @ (pm[0] * along + pm[1] * across))
        yield "simulated", "", as_track(at, local.T @ axes, pm), spec.width


def as_track(phi1, vectors, pm):
    ra, dec = to_radec(vectors)
    return pd.DataFrame({"phi1": phi1, "ra": ra, "dec": dec, "pmra": pm[0], "pmdec": pm[1]})


def label(cases):
    graph = search_graph()
    con = new_connection(graph, 1)
    for name, table in graph.tables.items():
        con.execute(f"CREATE TABLE {name} AS {table.empty_select()}")

    def put(name, rows):
        con.register("incoming", rows)
        con.execute(f"INSERT INTO {name} BY NAME FROM incoming")

    rows = pd.DataFrame(cases, columns=["sample", "truth", "points", "width"])
    rows["candidate_id"] = rows.index
    errors = {"path_uncertainty": 0.1, "pmra_uncertainty": 0.1, "pmdec_uncertainty": 0.1}
    put("candidates", rows[["candidate_id", "width"]])
    tracks = [t.assign(candidate_id=i, **errors) for i, t in rows.pop("points").items()]
    put("candidate_tracks", pd.concat(tracks))
    put("reference_tracks", galstreams.read_tracks())
    satellites = pd.read_csv(DATA / "objects/satellites.csv")
    columns = [c for c in con.table("reference_objects").columns if c in satellites]
    put("reference_objects", satellites[columns].assign(catalog="satellites", radius=0.5))
    put("patches", pd.DataFrame({"patch_id": [1], "ra": 0, "dec": 0, "radius": 181}))
    run = Run({"fiducial.radius": 10.0}, 1, "cpu", print, print)
    for step in graph.steps:
        if step.name.startswith("known_"):
            put(step.name, step.make(con, run)[0])
    return rows.merge(con.table("known_matches").df(), on="candidate_id")


def is_named(truth, name):
    pattern = ALIASES.get(truth, truth.replace("_", ""))
    return bool(
        re.match(rf"({pattern})(?!\d)", str(name).replace(" ", "").replace("Palomar", "Pal"))
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--simulated", type=int, default=500)
    parser.add_argument("--errors", action="store_true", help="list the wrong labels")
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    rows = label([*real_streams(rng), *sagittarius(rng), *simulated_streams(rng, args.simulated)])
    rows["new"] = rows.label == "new"
    right = [bool(t) and is_named(t, n) for t, n in zip(rows.truth, rows.name, strict=True)]
    rows["wrong_name"] = ~rows.new & ~np.array(right)
    counts = rows.groupby("sample")[["new", "wrong_name"]].sum()
    print(counts.assign(rows=rows.groupby("sample").size()).to_string())
    if args.errors:
        wrong = rows[rows.wrong_name | (rows.new & (rows.truth != ""))]
        shown = ["sample", "truth", "width", "label", "track", "name", "overlap", "beyond"]
        shown += ["separation", "angle", "pm_difference", "alongside"]
        print(wrong[shown].round(1).to_string(index=False))


if __name__ == "__main__":
    main()
