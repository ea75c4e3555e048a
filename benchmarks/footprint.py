"""Take the paper's whole footprint, simulated, through the commands that a user would run.

    python benchmarks/footprint.py --keep DIR [--seed N] [--minutes N] [--set KEY=VALUE]...

The sky is that of `sky.py`, in all 163 patches. It needs Galstreams, Chromium and 45 GB of disk.
`--minutes` kills the build after that long, as SIGTERM to this script does at once. Another run
goes on from there, and adds up the costs.
"""

import argparse
import json
import shutil
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from common import measured, show
from owners import SIGNIFICANT_MEMBERS, owners
from playwright.sync_api import sync_playwright
from sky_report import report
from sky_scores import DWARF, LIKELY, THIN, scores
from sky_stars import simulated_footprint
from sky_usage import watched_build
from sky_versions import this_version

import vmduck
from vmduck.cli.output import print_rows

AFTERWARDS = {
    "crossmatch": ["crossmatch", "galstreams"],
    "orbits": ["orbits"],
    "report": ["report"],
}
_LAYOUT = "--set", "patch.layout=paper"
_SEARCHED = f"""
    SELECT DISTINCT source_id FROM (FROM truth WHERE kind IN {(*THIN, DWARF)})
    JOIN own USING (source_id), patches
    WHERE angular_separation(own.ra, own.dec, patches.ra, patches.dec) < 10
"""
_EXPECTED = """
    SELECT 'candidates', max(expected_false) FROM candidates
    UNION ALL SELECT 'streams', max(expected_false) FROM streams WHERE significant
"""
_UNOWNED = f"""
    SELECT
        "table", round(significance, 1) AS significance, round(expected_false, 3) AS expected,
        round(ra) AS ra, round(dec) AS dec, members, round(real_share, 2) AS real_share,
        name AS most_from
    FROM (
        SELECT 'candidates' AS "table", * FROM candidates
        LEFT JOIN ({owners(LIKELY)}) ON id = candidate_id
        UNION ALL BY NAME
        SELECT 'streams' AS "table", sigma AS significance, * FROM streams
        LEFT JOIN ({owners(SIGNIFICANT_MEMBERS)}) ON id = stream_id WHERE significant
    )
    WHERE owned IS NOT true ORDER BY 1, 2 DESC
"""


def built(version, sky, folder, minutes, settings):
    """The costs of all the sittings of the build."""
    record, workspace, log = folder / "sittings.json", folder / "workspace", folder / "stderr.log"
    sittings = json.loads(record.read_text()) if record.exists() else []
    if files := sorted(sky.folder.glob("input/*")):
        print("Ingest:", watched_build(version, workspace, log, *files, verb="ingest"), flush=True)
        shutil.rmtree(sky.folder / "input")
        forecast = version.vmduck("build", "-w", workspace, *_LAYOUT, "--dry-run")
        print(forecast.splitlines()[-1], flush=True)
    if not sittings or sittings[-1]["killed"]:
        options, stop = [*_LAYOUT, *(f"--set={one}" for one in settings)], threading.Event()
        usual = signal.signal(signal.SIGTERM, lambda *_: stop.set())
        sittings.append(
            watched_build(version, workspace, log, *options, kill_after_s=60 * minutes, stop=stop)
        )
        signal.signal(signal.SIGTERM, usual)
        record.write_text(json.dumps(sittings, indent=1))
    if sittings[-1]["killed"]:
        sys.exit("The build is not finished. Run this again to go on.")
    sums = {key: sum(one[key] for one in sittings) for key in ("seconds", "cpu_seconds")}
    return {key: max(one[key] or 0 for one in sittings) for key in sittings[0]} | sums


def seconds_to_use(page):
    """Until the map is drawn, and then until the best candidate's panels are."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab, times = browser.new_context(offline=True).new_page(), [time.monotonic()]
        for link, shown in (("", "page.map"), ("#candidate-1", "page.panels")):
            tab.goto(page.as_uri() + link)
            tab.wait_for_function(f"() => !!{shown}")
            tab.evaluate("page.ready")
            times.append(time.monotonic())
    return np.diff(times)


def measure(root, seed, minutes, settings):
    version, sky = this_version(), simulated_footprint(root / "skies", seed)
    (folder := root / sky.folder.name).mkdir(exist_ok=True)
    build, workspace = built(version, sky, folder, minutes, settings), folder / "workspace"
    status = json.loads(version.vmduck("status", "-w", workspace, "--format", "json"))
    build |= {"commit": version.commit(), "stages": {r["table"]: r["seconds"] for r in status}}
    version.output(
        Path(__file__).resolve().with_name("sky_tables.py"), workspace, folder / "tables"
    )
    with vmduck.connect(workspace) as con:
        con.read_parquet(str(sky.folder / "truth.parquet")).create("truth")
        own = con.sql("SELECT source_id, ra, dec FROM stars SEMI JOIN truth USING (source_id)")
        con.register("own", own := own.to_arrow_table())
        pq.write_table(own, folder / "tables" / "stars.parquet")
        found = scores(sky, folder, searched=con.sql(_SEARCHED).to_arrow_table())
        report([{version.name: {"sky": sky.folder.name, "build": build, "scores": found}}])
        print_rows(["table", "expected_false of its weakest row"], con.sql(_EXPECTED).fetchall())
        print("\nRows that belong to nothing in the truth")
        show(con, _UNOWNED)

    costs = [(name, *measured(*words, "-w", workspace)) for name, words in AFTERWARDS.items()]
    rows = [(name, round(s), round(s / build["seconds"], 3), round(gb, 1)) for name, s, gb in costs]
    print_rows(["command", "seconds", "over the build's", "peak_gb"], rows)
    page = workspace / "report.html"
    print(f"The page has {page.stat().st_size / 1e6:.1f} MB.", end=" ")
    print("Its map takes {:.1f} s, and a candidate {:.1f} s.".format(*seconds_to_use(page)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", required=True)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=np.inf)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    measure(args.keep.resolve(), args.seed, args.minutes, args.set)
