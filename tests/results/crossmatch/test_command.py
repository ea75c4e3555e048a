import pandas as pd
import pyarrow as pa

import vmduck
from tests.helpers import CLUSTER, frame, rows
from tests.tap_server import TapServer
from vmduck.pipeline.matching.tables import REFERENCE_STARS
from vmduck.pipeline.references import store
from vmduck.results.crossmatch.files import star_rows
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace


def test_every_subcommand(cli, copy, tmp_path, write_tracks):
    def run(*args):
        result = cli("crossmatch", *args, "-w", copy)
        assert result.code == 0, result.err
        return result.out

    assert rows(copy, "FROM known_matches") == []
    t = frame(copy, "FROM candidate_tracks WHERE candidate_id = 1 ORDER BY point")
    folder = write_tracks({"Mock": ("1111", 1, t.ra, t.dec, t.pmra, t.pmdec)})
    assert "It follows Mock" in run("galstreams", "--tracks", folder)
    for table, key in (("streams", "stream_id"), ("candidates", "candidate_id")):
        query = f"SELECT name FROM {table} JOIN known_matches USING ({key}) WHERE {key} = 1"
        assert rows(copy, query) == [("Mock",)]

    path = tmp_path / "stars.csv"
    members = frame(copy, "SELECT source_id, ra, dec, pmra, pmdec FROM stream_members")
    members.to_csv(path, index=False)
    run("stars", path)
    assert rows(copy, "SELECT purity FROM catalog_matches WHERE stream_id = 1") == [(1,)]
    assert "tightens" in run("gaia-dr3", path)
    assert rows(copy, "SELECT count(dr3_source_id) FROM dr3_matches WHERE kind = 'stream'") == [
        (len(members),)
    ]
    pd.DataFrame({"Name": ["O'Mock 1"], "ra": CLUSTER.ra, "dec": CLUSTER.dec}).to_csv(path)
    assert "O'Mock 1" in run("objects", path, "--name", "clusters")
    assert vmduck.build(copy).made == {}

    run("forget", "galstreams")
    assert rows(copy, "FROM known_matches") == []
    assert "clusters" in cli("crossmatch", "forget", "nothing", "-w", copy).err
    assert "simulated" in cli("crossmatch", "gaia-dr3", "-w", copy).err


def test_a_user_logs_in_to_the_archive(cli, copy, monkeypatch):
    monkeypatch.setattr("vmduck.catalogs.fetch.client.PAUSE", 0.001)
    monkeypatch.setattr("vmduck.results.crossmatch.matching.workspace_release", lambda _: "DR3")
    stars = frame(copy, "FROM stars SEMI JOIN result_members USING (source_id)")
    with TapServer({"gaiadr3.gaia_source": pa.table(stars)}) as server:
        server.accounts, codes = {"ada": "hunter2"}, []
        for password in ("wrong", "hunter2"):
            monkeypatch.setenv("VMDUCK_PASSWORD", password)
            result = cli("crossmatch", "gaia-dr3", "-w", copy, "--url", server.url, "--user", "ada")
            assert password not in result.out + result.err
            codes.append(result.code)
    assert codes == [1, 0], result.err
    assert rows(copy, "SELECT count(DISTINCT dr3_source_id) FROM dr3_matches") == [(len(stars),)]


def test_old_matches_are_never_shown(cli, copy, tmp_path):
    path, workspace = tmp_path / "stars.csv", Workspace(copy)
    members = frame(copy, "SELECT ra, dec FROM stream_members WHERE stream_id = 1")
    shared = "SELECT n_shared FROM catalog_matches WHERE stream_id = 1"
    for count in (20, 10):
        members[:count].to_csv(path, index=False)
        store(workspace, REFERENCE_STARS, "mine", star_rows(path, "mine", None, Reporter()))
        assert rows(copy, shared) == []
        vmduck.build(copy)
        assert rows(copy, shared) == [(count,)]

    (copy / workspace.manifest().sources["reference_stars"][0].file).unlink()
    assert "copy of mine is missing" in cli("crossmatch", "stars", path, "-w", copy).err
    assert rows(copy, "SELECT DISTINCT catalog FROM catalog_matches") == [("stars.csv",)]
