import gzip
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vmduck
from vmduck import VmduckError
from vmduck.catalogs import layout, seen
from vmduck.catalogs.cells import cells_near, decode_cells
from vmduck.catalogs.ingest import restore_sources, workspace_release
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace


@pytest.fixture
def w(tmp_path):
    return tmp_path / "w"


def stars(path, first, stop, release=None):
    """Simulated stars all over the sky. An id always has the same position."""
    ids = np.arange(first, stop)
    table = pa.table({"source_id": ids, "ra": ids * 137.508 % 360, "dec": ids * 7.31 % 180 - 90})
    path.parent.mkdir(parents=True, exist_ok=True)
    metadata = {"vmduck.release": release, "vmduck.origin": "a test"} if release else {}
    pq.write_table(table.replace_schema_metadata(metadata), path)
    return path


def query(w, sql):
    return vmduck.connect(w).sql(sql).fetchall()


def contents(w):
    return {path: path.read_bytes() for path in w.rglob("*") if path.is_file()}


def test_every_row_is_accounted_for(w, tmp_path):
    path = tmp_path / "a.csv"
    rows = ["1,360,2,inf", "1,0,2,1", "2,,2,1", "3,1,91,1", "4,1,2,fast", "5,1", ",1,2,3"]
    path.write_text("\n".join(["source_id,ra,dec,pmra", *rows]))
    summary = vmduck.ingest(w, path)
    assert (summary.rows, summary.added, summary.duplicates, summary.rejected) == (7, 2, 1, 4)
    assert query(w, "SELECT sign(source_id), ra, pmra FROM stars ORDER BY 1") == [
        (-1, 1, 3),
        (1, 0, None),
    ]
    assert dict(query(w, "SELECT source_id, reason FROM rejected_rows")) == {
        2: "no position",
        3: "position out of range",
        4: "pmra is not a number",
        None: "wrong number of fields",
    }


def test_overlapping_files_give_compact_parts_and_no_duplicate(w, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "PART_ROWS", 500)
    monkeypatch.setattr(layout, "_RUN_ROWS", 700)
    monkeypatch.setattr(seen, "_RUN_IDS", 1000)
    vmduck.ingest(w, [stars(tmp_path / f"{i}.pq", i * 400, i * 400 + 900) for i in range(9)])
    assert vmduck.ingest(w, stars(tmp_path / "more.pq", 3000, 4200)).added == 100
    got = vmduck.connect(w).sql("SELECT source_id, ra, dec FROM stars ORDER BY 1").fetchall()
    assert got == [(i, i * 137.508 % 360, i * 7.31 % 180 - 90) for i in range(4200)]
    parts = Workspace(w).manifest().sources["stars"]
    for part in parts:
        rows = pq.read_table(w / part.file).to_pylist()
        cells = {int(np.floor(row["dec"]) + 90) * 360 + int(row["ra"]) for row in rows}
        assert len(rows) == part.rows <= 500
        assert cells == set(np.flatnonzero(decode_cells(part.meta["cells"])))
    assert sum(decode_cells(p.meta["cells"])[cells_near(30, -60, 10)].any() for p in parts) <= 3


def test_sorted_input_is_never_on_disk_twice(w, monkeypatch):
    monkeypatch.setattr(layout, "PART_ROWS", 500)
    monkeypatch.setattr(layout, "_RUN_ROWS", 400)
    monkeypatch.setattr(layout.ThreadPoolExecutor, "map", lambda _, f, items: map(f, items))
    write, waiting = layout.write_stars, []

    def counting(columns, path):
        waiting.append(len(list(path.parent.glob("run-*"))))
        write(columns, path)

    monkeypatch.setattr(layout, "write_stars", counting)
    pieces = [
        pa.table({"source_id": np.arange(400) + 400 * k, "ra": [k + 0.5] * 400, "dec": [0.5] * 400})
        for k in range(6)
    ]
    assert vmduck.ingest(w, pieces).added == 2400
    assert waiting == [6, 5, 4, 3, 2, 1]


def test_stars_are_compressed_without_loss(w):
    rng, n = np.random.default_rng(0), 20_000
    given = {"source_id": np.sort(rng.integers(1, 2**63, n)), "ra": rng.uniform(10, 14, n)}
    given |= {"dec": rng.uniform(-2, 2, n), "pmra": rng.normal(0, 5, n)}
    given |= {name: rng.uniform(0.1, 1, n).astype("f4") for name in ("pmra_error", "bp_rp")}
    vmduck.ingest(w, pa.table(given))
    stored = vmduck.connect(w).sql("FROM stars ORDER BY source_id").fetchnumpy()
    assert all(np.array_equal(stored[name], values) for name, values in given.items())
    (part,) = Workspace(w).manifest().sources["stars"]
    assert (w / part.file).stat().st_size < sum(values.nbytes for values in given.values())


def test_a_repeat_changes_nothing_and_loads_no_heavy_library(w, tmp_path):
    vmduck.ingest(w, path := stars(tmp_path / "a.parquet", 0, 9))
    before = contents(w)
    code = (
        "import sys, vmduck; assert vmduck.ingest(*sys.argv[1:]).duplicates == 9;"
        "assert not {'torch', 'great_expectations'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code, w, path], check=True)
    assert contents(w) == before


def test_a_failed_ingest_changes_nothing(w, tmp_path):
    vmduck.ingest(w, stars(tmp_path / "a.parquet", 0, 9))
    before = contents(w)
    with pytest.raises(VmduckError, match="no column for dec"):
        vmduck.ingest(w, [stars(tmp_path / "b.parquet", 9, 20), pa.table({"ra": [1.0]})])
    assert contents(w) == before


def test_releases_never_mix_silently(w, tmp_path, caplog):
    vmduck.ingest(w, stars(tmp_path / "a.pq", 0, 9, "DR2"))
    vmduck.ingest(w, stars(tmp_path / "b.pq", 9, 19, "simulated"))
    assert "count twice" not in caplog.text
    vmduck.ingest(w, stars(tmp_path / "c.pq", 19, 29))
    assert "count twice" in caplog.text
    assert workspace_release(Workspace(w)) == "DR2"
    with pytest.raises(VmduckError, match="--allow-mixed-releases"):
        vmduck.ingest(w, later := stars(tmp_path / "d.pq", 29, 39), release="dr3")
    vmduck.ingest(w, later, release="dr3", allow_mixed_releases=True)
    assert query(w, "SELECT release, origin FROM ingests ORDER BY file") == [
        ("DR2", "a test"),
        ("simulated", "a test"),
        (None, None),
        ("DR3", None),
    ]


def test_folders_and_globs_skip_what_is_not_stars(w, tmp_path, cli):
    folder = tmp_path / "hats"
    stars(folder / "dataset/Norder=1/Dir=0/Npix=4.parquet", 0, 9)
    stars(folder / "sky.truth.parquet", 100, 109)
    (folder / "partition_info.csv").write_text("Norder,Npix\n1,4\n")
    (folder / "README.md").write_text("Stars")
    bulk = "designation,source_id,ra,dec,parallax\nGaia DR3 77,77,1.5,2.5,null\n"
    (folder / "GaiaSource_0-1.csv.gz").write_bytes(gzip.compress(bulk.encode()))
    result = cli("ingest", folder, "-w", w)
    assert "10 stars added" in result.out
    assert "sky.truth.parquet" in result.err
    assert workspace_release(Workspace(w)) == "DR3"
    assert vmduck.ingest(w, str(folder / "**/*.parquet")).duplicates == 9


def test_a_row_limit_is_noticed(w, tmp_path, caplog):
    vmduck.ingest(w, stars(tmp_path / "a.pq", 0, 1999))
    assert "row limit" not in caplog.text
    vmduck.ingest(w, stars(tmp_path / "b.pq", 0, 2000))
    assert "row limit" in caplog.text


def test_damaged_stars_are_restored(w, tmp_path):
    files = [stars(tmp_path / "a.pq", 0, 60), stars(tmp_path / "b.pq", 40, 99)]
    vmduck.ingest(w, files)
    workspace, before = Workspace(w), contents(w)
    part = w / workspace.manifest().sources["stars"][0].file
    part.write_bytes(bytes(part.stat().st_size))
    with workspace.writing():
        restore_sources(workspace, Reporter())
    assert contents(w) == before

    part.unlink()
    moved = files[1].rename(tmp_path / "moved.pq")
    with workspace.writing(), pytest.raises(VmduckError, match=r"again: \S*b.pq$"):
        restore_sources(workspace, Reporter())
    assert vmduck.ingest(w, files[0]).added == 60
    assert vmduck.ingest(w, moved).added == 39
    assert "lost" not in workspace.manifest().meta
    assert query(w, "SELECT count(*) FROM ingests") == [(2,)]
