"""Wide regions from services that limit a job's rows, at a fiftieth of ESA's scale."""

import re

import healpy
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord

import vmduck
from tests.tap_server import TapServer
from vmduck.catalogs.fetch import client, fetching
from vmduck.catalogs.fetch.selection import UNITS

TABLE, LIMIT = "gaiadr3.gaia_source", 1000


@pytest.fixture(scope="module")
def field():
    """Simulated stars, denser to the north, with a cluster."""
    rng, n = np.random.default_rng(0), 16_000
    ra, dec = rng.uniform(130, 170, n), rng.triangular(3, 37, 37, n)
    ra[:1500], dec[:1500] = rng.normal([152, 18], 0.2, (1500, 2)).T
    ids = (healpy.ang2pix(4096, ra, dec, nest=True, lonlat=True) << 35) + np.arange(n)
    return pa.table(
        dict.fromkeys(UNITS, np.full(n, 0.5)) | {"source_id": ids, "ra": ra, "dec": dec}
    )


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """The downloaded ids. Nothing is ingested."""
    monkeypatch.setattr(client, "ANONYMOUS_ROWS", LIMIT)
    monkeypatch.setattr(client, "_SMALL", 100)
    monkeypatch.setattr(client, "IN_FLIGHT", 3)
    monkeypatch.setattr(fetching, "_ingest", lambda _, files, *__: files)

    def run(server, radius):
        server.row_limit, server.sync, server.rows_sent = LIMIT, True, 0
        result = vmduck.fetch(tmp_path / "w", cone=(150, 20, radius), service="dr3", url=server.url)
        return [i for file in result.ingested for i in pq.read_table(file)[0].to_pylist()]

    return run


def within(field, radius):
    places = SkyCoord(field["ra"].to_numpy(), field["dec"].to_numpy(), unit="deg")
    near = places.separation(SkyCoord(150, 20, unit="deg")).deg <= radius
    return set(field["source_id"].to_numpy()[near])


def test_a_patch_fits_the_anonymous_limit_from_the_start(field, fetch, capsys):
    with TapServer({TABLE: field}) as server:
        server.flags_overflow = False
        ids, expected = fetch(server, 15), within(field, 15)
        counts = sum("COUNT" in query for query in server.at_once)
        jobs = len(server.queries) + len(server.at_once) - counts - 1
        assert expected <= set(ids) and len(ids) == len(set(ids)) < 1.1 * len(expected)
        assert server.rows_sent == len(ids) + counts + 20
    said = capsys.readouterr().err
    told = re.search(r"needs about (\d+) jobs.*--user.*--service dr3-hats", said.split("[")[0])
    assert int(told[1]) == pytest.approx(jobs, rel=0.25)


@pytest.mark.parametrize("flags_overflow", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_an_unknown_limit_wastes_one_job(field, fetch, capsys, flags_overflow):
    with TapServer({TABLE: field}, "/tap") as server:
        server.flags_overflow = flags_overflow
        ids = fetch(server, 8)
        counts = sum("COUNT" in query for query in server.at_once)
        assert within(field, 8) <= set(ids)
        assert server.rows_sent == len(ids) + counts + 20 + LIMIT
    assert "ESA" not in capsys.readouterr().err


def test_a_wider_cone_downloads_only_the_rest(field, fetch):
    with TapServer({TABLE: field}) as server:
        first = fetch(server, 4)
        server.at_once.clear()
        ids = fetch(server, 5)
        counts = sum("COUNT" in query for query in server.at_once)
        assert within(field, 5) <= set(ids) and len(ids) == len(set(ids))
        assert server.rows_sent == len(ids) - len(first) + counts + 20


def test_a_login_lifts_the_limit():
    url = "https://127.0.0.1/tap-server/tap"
    assert client.TapClient(url).max_rows == 50_000
    assert client.TapClient(url, user="ada").max_rows == 500_000
