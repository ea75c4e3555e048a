"""Search one contiguous simulated sky with no options, and measure the cost and what is found.

    python benchmarks/sky.py [--radius 20] [--centre RA,DEC] [--seed N]... [--keep DIR]
                             [--against CHECKOUT_OR_COMMIT [--only-against]]
                             [--guided] [--grow] [--kill [N]] [--workers N]

The sky is the atlas's realistic field with the real members of known streams, and the simulated
debris of ten clusters and two dwarfs for each 1,200 deg². `--against` runs another version on the
same sky, after this one. `--grow`, `--kill` and `--workers` build again with this version, or with
the other under `--only-against`.

With `--keep`, whatever is finished is reused. Delete a folder to measure it again:

    DIR/skies/SKY/             stars.parquet, piece.parquet (for --grow) and truth.parquet
    DIR/this/SKY/build/        workspace/, tables/, stderr.log and measured.json of this checkout
    DIR/this/SKY/grow/         the same for --grow; also kill-N/ and workers-N/
    DIR/against-NAME/SKY/      the same for the other version
    DIR/checkouts/NAME/        its code, if it was given as a commit
"""

import argparse
from pathlib import Path

from common import scratch
from sky_builds import first_build, grown_build, guided_build, killed_build, workers_build
from sky_report import report
from sky_scores import scores
from sky_stars import NORTH_GALACTIC_POLE, simulated_sky
from sky_versions import other_version, this_version


def measure(root, version, sky, args):
    folder = root / version.name / sky.folder.name
    build = first_build(version, sky, folder)
    result = {"sky": sky.folder.name, "build": build, "scores": scores(sky, folder / "build")}
    if version.name == "this" or args.only_against:
        if args.guided:
            result["guided"] = guided_build(version, folder)
            result["guided"]["scores"] = scores(sky, folder / "guided")
        if args.grow:
            result["grow"] = grown_build(version, sky, folder)
        if args.kill:
            result["kill"] = killed_build(version, sky, folder, args.kill, build["seconds"])
        if args.workers:
            result["workers"] = workers_build(version, sky, folder, args.workers)
    return result


def position(text):
    ra, dec = map(float, text.split(","))
    return ra, dec


def arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--radius", type=float, default=20.0, help="in degrees")
    parser.add_argument("--centre", type=position, default=NORTH_GALACTIC_POLE, metavar="RA,DEC")
    parser.add_argument("--seed", type=int, action="append", help="repeatable; by default, 1")
    parser.add_argument("--keep", type=Path, metavar="DIR")
    parser.add_argument("--against", metavar="CHECKOUT_OR_COMMIT")
    parser.add_argument("--only-against", action="store_true", help="leave this version out")
    parser.add_argument("--guided", action="store_true", help="switch that search on afterwards")
    parser.add_argument("--grow", action="store_true", help="add 100 deg², and build again")
    parser.add_argument(
        "--kill", type=int, nargs="?", const=4, metavar="N", help="kill a build N times (4)"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="build on N Dask workers")
    args = parser.parse_args()
    if args.only_against and not args.against:
        parser.error("--only-against needs --against.")
    if not 1 <= args.radius <= 90:
        parser.error("--radius must be from 1 to 90.")
    if any(n is not None and n < 1 for n in (args.kill, args.workers)):
        parser.error("--kill and --workers must be at least 1.")
    return args


if __name__ == "__main__":
    args = arguments()
    with scratch(args.keep and args.keep.resolve()) as root:
        versions = [] if args.only_against else [this_version()]
        if args.against:
            versions.append(other_version(args.against, root / "checkouts"))
        draws = []
        for seed in dict.fromkeys(args.seed or [1]):
            sky = simulated_sky(root / "skies", args.centre, args.radius, seed)
            draws.append({version.name: measure(root, version, sky, args) for version in versions})
            report(draws[-1:])
        if len(draws) > 1:
            report(draws)
