"""Search realistic fields that hold the real members of 45 known streams, and score every row.

    python benchmarks/atlas.py [NAME]... [--short] [--fields] [--scan-only] [--seed N]...
                               [--guided] [--why] [--twin] [--keep DIR] [--jobs 2]

Each patch is named for a stream, and is searched blind. The sky `along-NAME` has as many patches as
that whole stream needs, down to |b| = 10°. `--fields` adds six skies of seven overlapping patches,
with simulated streams on unknown tracks. With `--keep`, a run goes on from the patches that are
done, and a change to the search remakes only what it affects. `--short` takes six patches and
switches ANODE off, as `--scan-only` does. `--why` fits each missed stream again from its true
members. `--twin` compares each sky's false fits with its smooth twin's. Several seeds also show how
much is luck. Labels need Galstreams to be installed.
"""

import argparse
import json
import sys
from importlib.util import find_spec
from pathlib import Path

import pyarrow.parquet as pq
from atlas_misses import missed, report_misses, true_fits
from atlas_scores import report, report_luck, scores
from atlas_skies import (
    along_centres,
    atlas_centres,
    field_centres,
    known_members,
    off_the_disc,
    realistic_sky,
    unknown_streams,
)
from atlas_twins import report_twins
from common import each, scratch

import vmduck
from vmduck.pipeline.graph import open_snapshot

SHORT = ("300S", "C-9", "Gaia-6", "M30", "ATLAS-Aliqa_Uma", "Palomar_5")
SCAN_ONLY = {"search.min_stars": 999_999, "patch.radius": 10.5}


def search(job, mixed=False):
    folder, centres, seed, settings = job
    if not (folder / "truth.parquet").exists():
        streams = unknown_streams(centres[0], seed) if folder.name in field_centres() else ()
        cones = [(*centre, settings.get("patch.radius", 15.0)) for centre in centres]
        sky = realistic_sky(cones, seed, streams, mixed=mixed)
        vmduck.ingest(folder, off_the_disc(sky.stars) if "along-" in folder.name else sky.stars)
        pq.write_table(sky.truth, folder / "truth.parquet")
    vmduck.build(folder, patches=centres, settings=settings)
    if find_spec("galstreams") and not open_snapshot(folder).parts_of("reference_tracks"):
        vmduck.crossmatch(folder, "galstreams")
    result = scores(folder)
    (folder / "scored.json").write_text(json.dumps(result))
    found = [(r["owner"], round(r["significance"], 1)) for r in result["rows"] if r["is_candidate"]]
    print(f"{folder.name}: {found}", flush=True)
    return result


def all_jobs(root, seed, quick):
    """The arguments of `search`, by the name of each sky."""
    skies = {name: [centre] for name, centre in atlas_centres().items()} | field_centres()
    skies |= {f"along-{name}": along_centres(name) for name in known_members()}
    root /= f"{seed}{'-scan' * quick}"
    return {
        name: (root / name, centres, seed + k, SCAN_ONLY if quick else {})
        for k, (name, centres) in enumerate(skies.items())
    }


def measure(root, seed, args):
    jobs = all_jobs(root, seed, args.short or args.scan_only)
    if unknown := set(args.names) - jobs.keys():
        sys.exit(f"No sky is named {unknown.pop()}; choose from {', '.join(jobs)}.")
    wanted = [*(args.names or (SHORT if args.short else atlas_centres()))]
    wanted += [name for name in field_centres() if args.fields and name not in wanted]
    work = [(*jobs[name][:-1], jobs[name][-1] | {"guided.search": args.guided}) for name in wanted]
    results = each(search, work, args.jobs)
    report(results)
    if args.why:
        alone = [result for result in results if len(result["patches"]) == 1]
        lost = missed([jobs[result["sky"]][0] for result in alone], alone)
        report_misses(lost, each(true_fits, lost, args.jobs), alone)
    if args.twin:
        report_twins([jobs[name][0] for name in wanted], args.jobs)
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these skies")
    parser.add_argument("--short", action="store_true")
    parser.add_argument("--fields", action="store_true")
    parser.add_argument("--scan-only", action="store_true")
    parser.add_argument("--guided", action="store_true", help="add the guided search")
    parser.add_argument("--why", action="store_true")
    parser.add_argument("--twin", action="store_true")
    parser.add_argument("--seed", type=int, action="append")
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    with scratch(args.keep) as root:
        draws = [measure(root, seed, args) for seed in args.seed or [52000]]
    if len(draws) > 1:
        report_luck(draws)
