"""Simulated stars: 1 is a cold stream with large DR2 errors, and 2 a chance clump."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.tap_server import TapServer
from vmduck.catalogs.fetch import client
from vmduck.results.crossmatch import dr3 as module
from vmduck.results.crossmatch.dr3 import Lookup
from vmduck.warehouse.progress import Reporter

N, FIRST = 200, 2**60 + 1


@pytest.fixture
def sky(tables):
    rng, ids, phi1 = np.random.default_rng(3), FIRST + np.arange(N), np.linspace(-9, 9, N)
    real = np.arange(N) % 2 == 0
    place = {"ra": phi1 % 360, "dec": 0.0}
    pm = {"pmra": phi1 + rng.normal(0, 0.5, N), "pmdec": 3000 + rng.normal(0, 0.5, N)}
    old = pd.DataFrame({"source_id": ids, **place, **pm})
    tables.put("stars", old.assign(phot_g_mean_mag=18))
    members = old.assign(phi1=phi1, candidate_id=np.where(real, 1, 2), probability=1)
    tables.put("candidate_members", members)
    tables.make("result_members")
    # Every DR3 id is another star's DR2 id, and every star has moved by 1.5 arcseconds.
    new = old.assign(source_id=ids[::-1], dec=1.5 / 3600, phot_g_mean_mag=18.0, bp_rp=0.5)
    for name, true in {"pmra": phi1, "pmdec": 3000}.items():
        new[name] = np.where(real, true + rng.normal(0, 0.1, N), old[name] + rng.normal(0, 0.3, N))
    new = new.assign(parallax=0.1, parallax_error=0.1, pmra_error=0.1, pmdec_error=0.1)
    new = new.assign(radial_velocity=np.where(real, 100, np.nan), radial_velocity_error=2.0)
    rival = new[:1].assign(source_id=7, dec=2 / 3600)
    links = pd.DataFrame({"dr2_source_id": [*ids, FIRST], "dr3_source_id": [*ids[::-1], 7]})
    return pd.concat([new[:-1], rival]), links


@pytest.mark.parametrize("route", ["file", "neighbours", "tap", "tap by position"])
def test_every_route_finds_the_same_stars(tables, sky, route, tmp_path, monkeypatch):
    new, links = sky
    lookup = Lookup(tables.con, None if route == "tap by position" else "DR2", 1.0)
    if "tap" in route:
        monkeypatch.setattr(client, "PAUSE", 0.001)
        monkeypatch.setattr(module, "IDS_PER_QUERY", 150)
        served = {"gaiadr3.gaia_source": new, "gaiadr3.dr2_neighbourhood": links}
        served = {k: pa.Table.from_pandas(v, preserve_index=False) for k, v in served.items()}
        with TapServer(served) as server, client.TapClient(server.url) as tap:
            lookup.ask(tap, Reporter())
    else:
        new.to_csv(tmp_path / "dr3.csv", index=False)
        links.to_csv(tmp_path / "links.csv", index=False)
        neighbours = tmp_path / "links.csv" if route == "neighbours" else None
        lookup.read_files([tmp_path / "dr3.csv"] * 2, neighbours)
    tables.put("reference_dr3", lookup.counterparts())
    found = tables.make("dr3_matches").sort_values("source_id")
    assert found.dr3_source_id[:-1].tolist() == new.source_id[:-1].tolist()
    assert pd.isna(found.dr3_source_id.iloc[-1])
    assert found.ambiguous.tolist() == [True] + [False] * (N - 1)
    assert set(found.method) == {"neighbourhood" if route in ("neighbours", "tap") else "position"}
    assert found.radial_velocity.count() == N / 2
    scatter = tables.make("dr3_scatter").set_index("candidate_id")
    assert scatter.tightens.to_dict() == {1: True, 2: False}
    assert scatter.loc[1, ["scatter_before", "scatter_after"]].tolist() == pytest.approx(
        [0.5, 0.1], rel=0.25
    )


def test_a_dr3_workspace_is_looked_up_by_id_and_cannot_tighten(tables, sky, monkeypatch):
    monkeypatch.setattr(client, "PAUSE", 0.001)
    same = tables.con.sql(
        "SELECT *, 1.5e0 AS radial_velocity, 1e0 AS radial_velocity_error FROM stars"
    )
    served = {"gaiadr3.gaia_source": same.to_arrow_table()}
    lookup = Lookup(tables.con, "DR3", 1.0)
    with TapServer(served) as server, client.TapClient(server.url) as tap:
        lookup.ask(tap, Reporter())
    tables.put("reference_dr3", lookup.counterparts())
    found = tables.make("dr3_matches")
    assert (found.source_id == found.dr3_source_id).sum() == N and set(found.method) == {"id"}
    assert tables.make("dr3_scatter").tightens.isna().tolist() == [True, True]
