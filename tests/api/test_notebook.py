"""The example notebook, in a real kernel."""

from pathlib import Path

import nbformat
import pyarrow.parquet as pq
import pytest
from astropy.table import Table
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_notebook_runs_and_shows_progress_and_results(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "examples/first_search.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    for name in ("TMPDIR", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    streams = [out for cell in cells for out in cell.outputs if out.output_type == "stream"]
    assert {out.name for out in streams} == {"stderr"}
    assert any("%] patch" in out.text for out in streams)
    shown = [cell.outputs[-1].data for cell in cells]
    assert "VMD J" in shown[1]["text/html"] and "<table>" in shown[1]["text/html"]
    assert "image/png" in shown[3]
    (folder,) = tmp_path.glob("vmduck-example-*")
    targets = set(Table.read(folder / "targets.fits")["source_id"])
    truth = set(pq.read_table(folder / "sky.truth.parquet")["source_id"].to_pylist())
    assert len(targets & truth) > max(50, 0.8 * len(targets))
