"""Have a release write a tiny finished workspace, for later releases to open in tests.

    python scripts/format_fixture.py CHECKOUT tests/end_to_end/formats/workspace-COMMIT.zip

The workspace holds a simulated sky with a calibration, stability rows, injections, a cross-match,
a note on a designation, a target and orbits. Run this once for each release. An archive is never
rewritten.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

# These two run in the checkout, so they use only public names.
_SEARCH = """
import pyarrow.csv
import vmduck
from vmduck.mock.sky import mock_sky
from vmduck.mock.stream import StreamSpec

centre = (185.4, 50.0)
shape = {"angle": 60, "length": 18, "width": 0.15, "distance": 9}
stream = StreamSpec("stream", *centre, pm=(-8, -7), n_stars=120, **shape)
sky = mock_sky([(*centre, 11.0)], seed=1, streams=[stream], density=0.002)
pyarrow.csv.write_csv(sky.truth.select(["source_id"])[:60], "listed.csv")
settings = {"search.step": 6, "search.min_stars": 150, "roi.min_stars": 60, "roi.top_stars": 50}
settings |= {"model.steps": 150, "track.scan_seeds": 30}
vmduck.build("source", sky.stars, patches=[centre], settings=settings)
"""
_CONTENTS = """
import json
import vmduck

con = vmduck.connect("workspace")
tables = {name: con.table(name) for (name,) in con.sql("SHOW TABLES").fetchall()}
with open("contents.json", "w") as file:
    json.dump({name: {"columns": t.columns, "rows": len(t)} for name, t in tables.items()}, file)
"""
_COMMANDS = (
    "inject -w source -o workspace --density 0.3 --width 0.2 --distance 8 --pm 12 --per-patch 1",
    "calibrate -w workspace",
    "stability -w workspace --repeats 1",
    "crossmatch stars -w workspace listed.csv --by id",
    "note -w workspace 1 'Spectra requested.' --verdict confirmed",
    "target -w workspace mine --through 178.1,46.9,-7.3,-7.8 --through 194,52.7,-8.8,-6.1",
    "orbits -w workspace",
    "build -w workspace",
)
# galpy prefers the settings in the working folder. A release may let it look for updates.
_GALPYRC = "[version-check]\ndo-check = False\n"


def write_fixture(checkout: Path, archive: Path) -> None:
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    commands = [["-m", "vmduck", *shlex.split(command)] for command in _COMMANDS]
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, ".galpyrc").write_text(_GALPYRC, encoding="utf-8")
        for arguments in [["-c", _SEARCH], *commands, ["-c", _CONTENTS]]:
            subprocess.run([sys.executable, *arguments], cwd=scratch, env=environment, check=True)
        with zipfile.ZipFile(archive, "x", zipfile.ZIP_DEFLATED) as zipped:
            zipped.write(Path(scratch, "contents.json"), "contents.json")
            for path in sorted(Path(scratch, "workspace").rglob("[!.]*.*")):
                name = path.relative_to(scratch)
                if name.parts[1] != "calibration":  # the search of the twin, which nothing reads
                    zipped.write(path, name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("archive", type=Path)
    options = parser.parse_args()
    if options.archive.exists():
        parser.error(f"{options.archive} exists, and an archive is never rewritten.")
    write_fixture(options.checkout, options.archive)
