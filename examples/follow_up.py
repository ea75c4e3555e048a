"""The tutorial in Python: from a file of stars to a list of stars to observe.

    python examples/follow_up.py stars.fits gd1 targets.fits --patch 146.9,35.6

Without --dr3 it asks the Gaia archive, and without --tracks it needs the galstreams package.
"""

import argparse

import vmduck

# The bright, likely members that have no radial velocity yet.
TARGETS = """
    SELECT candidate_id, dr3_source_id, ra, dec, pmra, pmdec, phot_g_mean_mag, probability
    FROM dr3_matches
    WHERE kind = 'candidate' AND probability > 0.8 AND NOT ambiguous
        AND phot_g_mean_mag < 19 AND radial_velocity IS NULL
    ORDER BY candidate_id, phot_g_mean_mag
"""


def main() -> None:
    parser = argparse.ArgumentParser(description="Find streams, and list the stars to observe.")
    parser.add_argument("stars", help="a file or folder of Gaia stars")
    parser.add_argument("workspace", help="the folder that keeps every step's results")
    parser.add_argument("targets", help="the list to write, or to replace")
    parser.add_argument("--patch", action="append", default=[], metavar="RA,DEC")
    parser.add_argument("--tracks", help="a copy of Galstreams' folder")
    parser.add_argument("--dr3", help="a file of Gaia DR3 stars")
    args = parser.parse_args()
    folder = args.workspace

    print(vmduck.ingest(folder, args.stars))
    vmduck.build(folder, patches=args.patch)
    print(vmduck.calibrate(folder, patches=1))
    print(vmduck.crossmatch(folder, "galstreams", tracks=args.tracks))
    print(vmduck.crossmatch(folder, "gaia-dr3", args.dr3))
    print(vmduck.report(folder))
    print(vmduck.export(folder, TARGETS, args.targets, force=True))


if __name__ == "__main__":
    main()
