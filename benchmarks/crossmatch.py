"""Time the positional match against astropy's match_to_catalog_sky, on simulated stars.

Each runs in a process of its own, reads the same Parquet files, and finds the nearest star
within 1 arcsecond. Usage: python benchmarks/crossmatch.py [--stars 10000000]
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from common import scratch

from vmduck.cli.output import print_rows

RADIUS = 1.0  # arcsec


def write_stars(folder, n):
    """Uniform on the sphere. A tenth are copied with an error of 0.5 arcseconds on each axis."""
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform(0, 360, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))
    pq.write_table(pa.table({"id": np.arange(n), "ra": ra, "dec": dec}), folder / "many.parquet")
    chosen = rng.choice(n, n // 10, replace=False)
    east, north = rng.normal(0, 0.5 / 3600, (2, len(chosen)))
    few = {
        "id": np.arange(len(chosen)),
        "ra": (ra[chosen] + east / np.cos(np.radians(dec[chosen]))) % 360,
        "dec": np.clip(dec[chosen] + north, -90, 90),
    }
    pq.write_table(pa.table(few), folder / "few.parquet")


def with_vmduck():
    from vmduck.pipeline.graph import search_graph
    from vmduck.pipeline.matching.positions import pairs_within
    from vmduck.warehouse.snapshot import new_connection, read_files

    con = new_connection(search_graph())

    def match(few, many):
        con.register("pairs", pairs_within(con, read_files([few]), read_files([many]), RADIUS))
        nearest = "SELECT probe, arg_min(target, separation) FROM pairs GROUP BY 1 ORDER BY 1"
        return list(con.sql(nearest).fetchnumpy().values())

    return match


def with_astropy():
    import scipy.spatial  # noqa: F401  (loaded before the clock starts)
    from astropy.coordinates import SkyCoord

    def match(*files):
        tables = (pq.read_table(file, columns=["ra", "dec"]) for file in files)
        few, many = (SkyCoord(t["ra"].to_numpy(), t["dec"].to_numpy(), unit="deg") for t in tables)
        index, separation, _ = few.match_to_catalog_sky(many)
        (near,) = np.nonzero(separation.arcsec <= RADIUS)
        return [near, index[near]]

    return match


def measure(prepare, folder):
    match = prepare()
    wall, cpu = time.perf_counter(), time.process_time()
    pairs = match(folder / "few.parquet", folder / "many.parquet")
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return np.array(pairs), wall, cpu, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def apart(function, *args):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=10_000_000, help="size of the larger set")
    n = parser.parse_args().stars
    with scratch() as folder:
        apart(write_stars, folder, n)
        ours, theirs = (apart(measure, prepare, folder) for prepare in (with_vmduck, with_astropy))
    print(f"{n // 10:,} stars against {n:,}")
    print_rows(
        ["method", "matches", "seconds", "cpu_seconds", "peak_gb"],
        [
            (name, pairs.shape[1], *(round(value, 2) for value in costs))
            for name, (pairs, *costs) in {"vmduck": ours, "astropy": theirs}.items()
        ],
    )
    print(f"vmduck / astropy: {ours[1] / theirs[1]:.2f} in time, {ours[2] / theirs[2]:.2f} in CPU.")
    if not np.array_equal(ours[0], theirs[0]):
        sys.exit("The matches differ.")


if __name__ == "__main__":
    main()
