"""Search the real Gaia test files, and compare the results with their labels.

    python benchmarks/real_stars.py [CASE]... [--seed N] [--model NAME] [--guided] [--keep DIR]

The labels are read only after each build.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from common import DATA, scratch, show

import vmduck
from vmduck.catalogs.reading import read_catalog
from vmduck.cli.output import print_rows
from vmduck.experiments.injection.recovery import match_truth
from vmduck.mock.field import smooth_field

GD1_PATCH = (146.9, 35.6)


def labelled(folder, labels="gd1/labelled_ids.csv"):
    con = vmduck.connect(folder)
    con.read_csv(str(DATA / labels)).create("labels")
    return con


def show_labelled_streams(con):
    show(
        con,
        """SELECT stream_id, sigma, significant, n_patches, length, count(*) AS members,
            count(labels.source_id) AS labelled, labelled / members AS share
        FROM streams JOIN stream_members USING (stream_id) LEFT JOIN labels USING (source_id)
        GROUP BY stream_id, sigma, significant, n_patches, length ORDER BY stream_id""",
    )


def show_labelled_candidates(con):
    show(
        con,
        """SELECT candidate_id, significance, n_patches, length, count(*) AS members,
            count(labels.source_id) AS labelled, labelled / members AS share,
            labelled / (SELECT count(*) FROM stars SEMI JOIN labels USING (source_id)) AS of_labels
        FROM candidates JOIN candidate_members USING (candidate_id)
        LEFT JOIN labels USING (source_id)
        WHERE probability > 0.5
        GROUP BY candidate_id, significance, n_patches, length ORDER BY candidate_id""",
    )


def show_matches(folder, truth):
    """`truth` has source_id and name."""
    matches = match_truth(vmduck.connect(folder), truth)
    rows = [
        (name, found.n_searchable, kind, m.id, m.significance, m.purity, m.completeness)
        for name, found in matches.by_name.items()
        for kind, m in (("streams", found.stream), ("candidates", found.candidate))
        if m and m.recovered
    ]
    print_rows(
        ["name", "searchable", "table", "id", "significance", "purity", "completeness"], rows
    )
    print(
        "Unmatched streams:", matches.unmatched_streams, "candidates:", matches.unmatched_candidates
    )


def corridor(folder, seed):
    """Real DR3 stars in ragged cones along GD-1, no options."""
    vmduck.build(folder, DATA / "gd1/corridor.parquet", settings=seed)
    show_labelled_candidates(labelled(folder, "gd1/corridor_known_ids.csv"))


def box(folder, seed):
    """Real DR2 stars, cut in proper motion, no options."""
    vmduck.build(folder, DATA / "gd1/box.parquet", settings=seed)
    show_labelled_streams(labelled(folder))
    show_labelled_candidates(labelled(folder))


def strip(folder, seed):
    """Real DR2 stars in a strip 2° wide, no options."""
    vmduck.build(folder, DATA / "gd1/strip.parquet", settings=seed)
    show(
        labelled(folder),
        """SELECT roi_id, count(*) AS labelled_in_top_100
        FROM roi_stars JOIN labels USING (source_id) GROUP BY roi_id ORDER BY 2 DESC LIMIT 1""",
    )


def practice(folder, seed):
    """Real members in a simulated field, default settings."""
    stars = DATA / "practice/stars.parquet"
    vmduck.build(folder, stars, patches=[GD1_PATCH], settings=seed)
    con = vmduck.connect(folder)
    con.read_csv(str(DATA / "practice/truth.csv")).create("truth")
    show(
        con,
        """SELECT (SELECT count(*) FROM search_regions) AS regions,
            (SELECT count(*) FROM rois) AS rois, (SELECT count(*) FROM protoclusters) AS protos""",
    )
    show_matches(folder, con.sql("SELECT source_id, stream AS name FROM truth").to_arrow_table())


def _in_a_field(folder, members, centre, seed, density):
    """Search real members in a simulated field, and return them with their new ids."""
    field = smooth_field([(*centre, 15.0)], seed=500 + seed["seed"], density=density, release="dr3")
    members = read_catalog(members)
    ids = pa.array(np.arange(members.num_rows) + 1)
    columns = {n: members[n] for n in field.column_names if n in members.column_names}
    members = pa.table(columns | {"source_id": ids})
    stars = pa.concat_tables([field, members], promote_options="permissive")
    vmduck.build(folder, stars.replace_schema_metadata(), patches=[centre], settings=seed)
    return members


def m5(folder, seed):
    """Real members of the globular cluster M5 in a simulated field."""
    cluster = _in_a_field(folder, DATA / "objects/m5_members.ecsv", (226.0, 5.0), seed, 0.4)
    con = vmduck.connect(folder)
    show(con, "SELECT *, angular_separation(ra, dec, 229.638, 2.081) AS off FROM compact_objects")
    con.register("m5", cluster)
    show(
        con,
        """SELECT stream_id, sigma, count(*) AS members, count(m5.source_id) AS of_m5
        FROM streams JOIN stream_members USING (stream_id) LEFT JOIN m5 USING (source_id)
        GROUP BY stream_id, sigma ORDER BY stream_id""",
    )
    show(con, "SELECT candidate_id, significance, ra, dec, is_clump FROM candidates")


def missed_by_the_paper(name, file, centre, density):
    def case(folder, seed):
        members = _in_a_field(folder, DATA / "members" / file, centre, seed, density)
        show_matches(folder, members.append_column("name", pa.array([name] * members.num_rows)))

    case.__name__, case.__doc__ = name.lower(), f"Real members of {name} in a simulated field."
    return case


if __name__ == "__main__":
    others = [
        missed_by_the_paper("Phlegethon", "Phlegethon.fits", (324.9, 4.8), 0.5),
        missed_by_the_paper("Gjoll", "NGC_3201.fits", (71.1, -12.4), 1.0),
        missed_by_the_paper("Fimbulthul", "Omega_Centauri.fits", (196.5, -20.9), 0.5),
    ]
    cases = {case.__name__: case for case in (corridor, box, strip, practice, m5, *others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    parser.add_argument("--model", default="anode")
    parser.add_argument("--guided", action="store_true")
    args = parser.parse_args()
    with scratch(args.keep) as root:
        for name in args.cases:
            print(f"\n== {name}: {cases[name].__doc__}", flush=True)
            started = time.perf_counter()
            settings = {"seed": args.seed, "model.name": args.model, "guided.search": args.guided}
            cases[name](root / name, settings)
            print(f"({time.perf_counter() - started:.0f} s)", flush=True)
