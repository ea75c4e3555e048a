"""Write a tiny finished workspace of the present format, for later releases to open in tests.

Run it once for each new format version. The archives of earlier versions are never rewritten.
"""

import json
import tempfile
import zipfile
from pathlib import Path

import vmduck
from vmduck.mock.sky import mock_sky
from vmduck.mock.stream import StreamSpec
from vmduck.pipeline.graph import search_graph
from vmduck.warehouse.workspace import FORMAT_VERSION

ARCHIVE = Path(__file__).parents[1] / "tests/end_to_end/formats" / f"workspace-{FORMAT_VERSION}.zip"
CENTRE = (185.4, 50.0)
SETTINGS = {"search.step": 6, "search.min_stars": 150, "roi.min_stars": 60, "roi.top_stars": 50}

if __name__ == "__main__":
    shape = {"angle": 60, "length": 18, "width": 0.15, "distance": 9}
    stream = StreamSpec("stream", *CENTRE, pm=(-8, -7), n_stars=120, **shape)
    stars = mock_sky([(*CENTRE, 11.0)], seed=1, streams=[stream], density=0.003).stars
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(ARCHIVE, "x", 8) as archive:
        vmduck.build(folder, stars, patches=[CENTRE], settings=SETTINGS)
        con = vmduck.connect(folder)
        contents = {
            name: {"columns": con.table(name).columns, "rows": len(con.table(name))}
            for name in search_graph().tables
        }
        archive.writestr("contents.json", json.dumps(contents))
        for path in sorted(Path(folder).rglob("[!.]*.*")):
            archive.write(path, Path("workspace", path.relative_to(folder)))
