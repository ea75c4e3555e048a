"""Time the practice patch from ingest to `candidates`, against the paper's network.

    python benchmarks/patch.py [--keep DIR] [--against CHECKOUT]

`--against` times the same build with the code of another checkout, turn and turn about.

The paper's time is extrapolated from timed steps, and assumes that every core is used perfectly.
"""

import argparse
import contextlib
import os
import sys
from pathlib import Path
from statistics import median

from common import DATA, measured, scratch
from trainer import paper_rate

import vmduck
from vmduck.cli.output import print_rows
from vmduck.pipeline.graph import open_snapshot, search_graph
from vmduck.pipeline.status import table_statuses
from vmduck.settings.recipe import load_recipe
from vmduck.warehouse.executors import available_cores

BUILD = (DATA / "practice/stars.parquet", "--patch", "146.9,35.6")


def side_by_side(other, repeats=2):
    """The first build of each also compiles its kernels, and does not count."""
    times = {Path(__file__).resolve().parents[1]: [], other.resolve(): []}
    for _ in range(repeats + 1):
        for checkout, seconds in times.items():
            os.environ["PYTHONPATH"] = str(checkout)
            with scratch() as root, contextlib.chdir(checkout):
                seconds.append(measured("build", "-w", root / "practice", *BUILD)[0])
    now, then = (median(seconds[1:]) for seconds in times.values())
    print(f"{now:.1f} s against {then:.1f} s: {now / then:.2f} times as long")


if __name__ == "__main__":
    import torch

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="keep the workspace in this folder")
    parser.add_argument("--against", type=Path, help="a checkout of another commit")
    args = parser.parse_args()
    if args.against:
        sys.exit(side_by_side(args.against))
    with scratch(args.keep) as root:
        folder = root / "practice"
        seconds, peak = measured("build", "-w", folder, *BUILD)
        stages = {row.table: row.seconds for row in table_statuses(open_snapshot(folder))}
        # A region's two flows see every star of the patch between them, once in each epoch.
        query = "SELECT (SELECT count(*) FROM search_regions) * (SELECT count(*) FROM patch_stars)"
        passes = vmduck.connect(folder).sql(query).fetchall()[0][0] * load_recipe("paper").epochs
        size = sum(path.stat().st_size for path in folder.glob("tables/*/*"))
    torch.set_num_threads(1)
    paper = passes / (max(paper_rate() for _ in range(3)) * available_cores())

    slow = {name: time for name, time in stages.items() if time >= 1}
    rest = [("start-up, ingest and the other tables", round(seconds - sum(slow.values()), 1))]
    print_rows(["stage", "seconds"], [*slow.items(), *rest])
    graph = search_graph()
    papers_chain = graph.needed_for(["streams", "compact_objects", "sr_members"])
    added = sum(stages[step.name] for step in graph.steps if step not in papers_chain)
    print(f"\n{seconds:.0f} s, {peak:.2f} GB of memory, {size / 1e6:.0f} MB on disk")
    of_build, of_stages = (added / (whole - added) for whole in (seconds, sum(stages.values())))
    print(f"Tables beyond the paper add {of_build:.0%}, or {of_stages:.0%} to the stages alone.")
    print(
        f"The paper's network: {paper / 3600:.0f} h, which is {paper / seconds:,.0f} times as long."
    )
