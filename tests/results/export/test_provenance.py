"""Every format that has metadata says what its rows were made from."""

import json

import duckdb
import pytest
from astropy.io import votable
from astropy.table import Table

import vmduck
from vmduck.results.export.astronomical import _cards


def from_database(path):
    with duckdb.connect(path, read_only=True) as con:
        return {key: json.loads(text) for key, text in con.sql("FROM about.provenance").fetchall()}


READERS = {
    "fits": lambda path: json.loads(Table.read(path).meta["PROVENAN"]),
    "vot": lambda path: json.loads(votable.parse(path).infos[0].value),
    "ecsv": lambda path: Table.read(path).meta["provenance"],
    "parquet": lambda path: Table.read(path).meta["provenance"],
    "duckdb": from_database,
    "galstreams": lambda path: Table.read(next(path.rglob("*summary.ecsv"))).meta["provenance"],
}


@pytest.mark.parametrize("kind", READERS)
def test_an_export_carries_its_provenance(built, tmp_path, kind):
    path = tmp_path / f"out.{kind}"
    if kind == "galstreams":
        vmduck.export(built, galstreams=path)
    else:
        vmduck.export(built, "FROM stars LIMIT 5", path)
    origin = READERS[kind](path)
    (ingest,) = vmduck.table(built, "ingests")
    assert origin["inputs"] == [{"file": "sky.parquet", "checksum": ingest["checksum"]}]
    assert origin["version"] == vmduck.__version__ and origin["settings"]["model.steps"] == 250
    assert origin["seed"] == origin["settings"]["seed"] and "release" in origin
    assert str(built.parent) not in json.dumps(origin)
    if kind not in ("duckdb", "galstreams"):
        assert vmduck.ingest(tmp_path / "again", path).added == 5


def test_any_file_name_survives_a_fits_header(tmp_path):
    inputs = [{"file": "O'Neil & ω / " * n + ".csv"} for n in range(30)]
    origin = {"version": "1", "seed": 3, "release": None, "inputs": inputs}
    Table({"a": [1]}, meta=_cards(origin)).write(tmp_path / "a.fits")
    assert READERS["fits"](tmp_path / "a.fits") == origin
