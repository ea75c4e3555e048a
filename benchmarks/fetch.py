"""Measure `fetch` on simulated stars served on loopback, against a brute-force selection.

    python -m venv /tmp/lsdb && /tmp/lsdb/bin/pip install lsdb 'moto[server]'
    PYTHONPATH=. python benchmarks/fetch.py --tools /tmp/lsdb/bin/python

hats     a collection that LSDB writes, over HTTP and from moto's S3, with faults on the way
memory   the peak for ever wider cones
archive  a patch from a TAP service with ESA's anonymous limits. It needs no --tools.
fixture  rewrites the small collection that the tests read
"""

import argparse
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import healpy
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from astropy.coordinates import angular_separation
from common import scratch

import vmduck
from tests.file_server import FileServer
from tests.tap_server import TapServer
from vmduck.catalogs.extras import CORRELATIONS
from vmduck.cli.output import print_rows

RA, DEC = 146.9, 35.6
WRITE = """
import sys, lsdb, pandas
source, target, rows, group = sys.argv[1:]
frame = pandas.read_parquet(source)
stars = lsdb.from_dataframe(frame, partition_rows=int(rows), catalog_name="sky")
stars.write_catalog(target, progress_bar=False, should_write_skymap=False,
    row_group_kwargs={"num_rows": int(group)} if int(group) else None)
"""
UPLOAD = """
import sys, pathlib, boto3
url, folder = sys.argv[1], pathlib.Path(sys.argv[2])
keys = {"aws_access_key_id": "mock", "aws_secret_access_key": "mock"}
s3 = boto3.client("s3", "us-east-1", endpoint_url=url, **keys)
s3.create_bucket(Bucket="bucket")
for path in filter(pathlib.Path.is_file, folder.rglob("*")):
    key = str(path.relative_to(folder.parent))
    s3.put_object(Bucket="bucket", Key=key, Body=path.read_bytes(), ACL="public-read")
"""
# The peak when the download ends, and when the ingest does.
PEAKS = """
import re, sys, vmduck
from vmduck.catalogs.fetch import fetching
def peak(): print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e6)
ingest = fetching._ingest
fetching._ingest = lambda *arguments: peak() or ingest(*arguments)
print(vmduck.fetch(sys.argv[1], hats=sys.argv[2], cone=sys.argv[3], quiet=True).ingested.added)
peak()
"""


def simulated(rows, radius, columns=17, uneven=False):
    """Stars in a cone, with Gaia's ids. An uneven sky has a gradient of 1 to 9, and a cluster."""
    rng = np.random.default_rng(0)
    z, turn = rng.uniform(np.cos(np.radians(radius)), 1, rows), rng.uniform(0, 2 * np.pi, rows)
    if uneven:
        turn[rng.uniform(size=rows) < 0.8 * np.sqrt((1 - z) / (1 - z.min())) * np.cos(turn)] += (
            np.pi
        )
    local = np.array([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
    up = healpy.ang2vec(RA, DEC, lonlat=True)
    east = np.cross([0, 0, 1], up) / np.cos(np.radians(DEC))
    ra, dec = healpy.vec2ang(local.T @ [east, np.cross(up, east), up], lonlat=True)
    if uneven:
        ra[: rows // 12], dec[: rows // 12] = rng.normal([RA + 4, DEC - 3], 0.15, (rows // 12, 2)).T
    pixel = healpy.ang2pix(4096, ra, dec, nest=True, lonlat=True)
    stars = {"source_id": (pixel << 35) + np.arange(rows), "ra": ra, "dec": dec}
    for name in ("parallax", "pmra", "pmdec"):
        stars |= {name: rng.normal(0, 0.6, rows), f"{name}_error": rng.uniform(0.1, 1, rows)}
    stars |= {"phot_g_mean_mag": rng.uniform(14, 21, rows), "bp_rp": rng.uniform(0, 2, rows)}
    more = [*CORRELATIONS, "ruwe", "radial_velocity", "radial_velocity_error"]
    more += [f"other_{k}" for k in range(columns)]
    return pa.table(stars | {name: rng.uniform(0.1, 1, rows) for name in more[: columns - 11]})


def collection(tools, folder, make, partition_rows, group_rows=0):
    """The stars that `make` returns, after LSDB has written them to a folder."""
    source = folder.with_suffix(".parquet")
    if not folder.exists():
        pq.write_table(make(), source)
        command = [tools, "-W", "ignore", "-c", WRITE, source, folder, partition_rows, group_rows]
        subprocess.run(list(map(str, command)), check=True)
    return source


def is_exact(workspace, stars, radius):
    angles = np.radians([stars["ra"].to_numpy(), stars["dec"].to_numpy()])
    near = np.degrees(angular_separation(*angles, *np.radians([RA, DEC]))) <= radius
    expected = stars.filter(near & (stars["parallax"].to_numpy() < 1)).sort_by("source_id")
    with vmduck.connect(workspace) as con:
        found = con.sql("FROM stars ORDER BY source_id").to_arrow_table()
    shared = set(found.column_names) & set(expected.column_names)
    return all(np.array_equal(found[name], expected[name]) for name in shared)


class Relay(BaseHTTPRequestHandler):
    """Stands before a server, counts its bytes, and spoils some of its long replies."""

    def log_message(self, *_):
        pass

    def do_GET(self):
        relay, link = self.server, HTTPConnection("127.0.0.1", self.server.behind)
        link.request("GET", self.path, headers={"Range": self.headers["Range"]})
        body = (reply := link.getresponse()).read()
        fault = relay.faults.pop(0) if len(body) > 100_000 and relay.faults else None
        if fault == "503":
            return self.send_error(503)
        if fault == "kill":
            while not any(relay.workspace.glob("downloads/*/*/*.parquet")):
                time.sleep(0.01)
            return relay.process.kill()
        self.send_response(reply.status)
        for name in ("Content-Length", "Content-Range"):
            self.send_header(name, reply.headers.get(name, ""))
        self.end_headers()
        relay.sent.append(self.wfile.write(body[: len(body) // 2] if fault == "drop" else body))
        return None


@contextmanager
def moto(tools, folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [tools, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as server:
        try:
            next(line for line in server.stderr if b"Running on" in line)
            threading.Thread(target=server.stderr.read, daemon=True).start()
            upload = [tools, "-c", UPLOAD, f"http://127.0.0.1:{port}", folder]
            subprocess.run(upload, check=True, env={"AWS_EC2_METADATA_DISABLED": "true"})
            yield port
        finally:
            server.kill()


def hats(tools, folder):
    source = collection(tools, folder / "wide", lambda: simulated(900_000, 15, 50), 40_000)
    stars, rows = pq.read_table(source), []
    size = sum(p.stat().st_size for p in (folder / "wide/sky").rglob("*") if p.is_file())
    relay = ThreadingHTTPServer(("127.0.0.1", 0), Relay)
    relay.handle_error, url = lambda *_: None, f"http://127.0.0.1:{relay.server_port}"
    threading.Thread(target=relay.serve_forever, daemon=True).start()
    environment = os.environ | {"AWS_ENDPOINT_URL_S3": url}
    with FileServer(folder) as web, moto(tools, folder / "wide") as s3:
        for relay.behind, location in (
            (int(web.url.rpartition(":")[2]), f"{url}/wide"),
            (s3, "s3://bucket/wide"),
        ):
            for faults in ([], ["drop", None, "503", "kill"]):
                relay.faults, relay.sent, codes = list(faults), [], []
                with scratch() as work:
                    relay.workspace = work / "w"
                    command = [sys.executable, "-m", "vmduck", "fetch", "-w", work / "w"]
                    command += ["--hats", location, "--cone", f"{RA},{DEC},3"]
                    for _ in range(1 + bool(faults)):
                        relay.process = subprocess.Popen(
                            command, env=environment, stdout=sys.stderr
                        )
                        codes.append(relay.process.wait())
                    exact = is_exact(work / "w", stars, 3)
                share, met = f"{sum(relay.sent) / size:.2%}", " ".join(filter(None, faults))
                rows.append([location.split(":")[0], met, codes, exact, len(relay.sent), share])
    print(f"A cone of 3° from one of 15°, whose catalogue has {size / 1e6:.0f} MB")
    print_rows(["over", "faults", "exit codes", "exact", "requests", "bytes"], rows)


def memory(tools, folder):
    collection(tools, folder / "large", lambda: simulated(8_000_000, 45, 11), 100_000)
    rows = []
    with FileServer(folder) as web:
        for radius in (5, 15, 25, 35, 45):
            with scratch() as work:
                command = [sys.executable, "-c", PEAKS, work / "w", f"{web.url}/large"]
                output = subprocess.check_output([*command, f"{RA},{DEC},{radius}"], text=True)
            download, stars, whole = output.split()
            rows.append([radius, int(stars), f"{float(download):.2f}", f"{float(whole):.2f}"])
    print_rows(["radius", "stars", "download [GB]", "with ingest [GB]"], rows)


def archive(tools, folder):
    stars = simulated(1_210_000, 17, 11, uneven=True)
    with TapServer({"gaiadr3.gaia_source": stars}) as server, scratch() as work:
        server.row_limit, server.flags_overflow, server.sync = 50_000, False, True
        started = time.perf_counter()
        result = vmduck.fetch(work / "w", patches=[(RA, DEC)], service="dr3", url=server.url)
        seconds, kept = round(time.perf_counter() - started), result.ingested.added
        stored = sum(pq.read_metadata(p).num_rows for p in work.glob("w/downloads/*/*.parquet"))
        counts = sum("COUNT" in query for query in server.at_once)
        twice = server.rows_sent - counts - 20 - stored  # 20 show the columns
        row = [kept, is_exact(work / "w", stars, 15), server.rows_sent, twice]
        row += [len(server.queries), len(server.at_once), seconds]
    print_rows(["kept", "exact", "rows sent", "sent twice", "jobs", "sync queries", "s"], [row])


def fixture(tools, folder):
    collection(tools, folder / "small", lambda: simulated(400, 3, 12), 150, 50)
    target = Path(__file__).parents[1] / "tests/catalogs/fetch/lsdb-collection"
    shutil.make_archive(str(target), "zip", folder / "small")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["hats", "memory", "archive"])
    parser.add_argument("--tools", default=sys.executable, help="a Python with lsdb and moto")
    parser.add_argument("--keep", type=Path, help="a folder for the collections, to use them again")
    options = parser.parse_args()
    os.environ["no_proxy"] = "*"
    with scratch(options.keep) as place:
        for part in options.parts:
            {f.__name__: f for f in (hats, memory, archive, fixture)}[part](options.tools, place)
