import healpy
import numpy as np
import pyarrow as pa
import pytest

from tests.tap_server import TapServer, allow_only_loopback
from vmduck.catalogs.fetch import client, stores


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    allow_only_loopback(monkeypatch)
    monkeypatch.setattr(client, "PAUSE", 0.001)
    monkeypatch.setattr(client, "IN_FLIGHT", 1)  # so that faults meet the jobs in order
    monkeypatch.setattr(stores, "PAUSE", 0.001)
    for name in ("VMDUCK_PASSWORD", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def stars():
    """Simulated stars with Gaia's kind of id, around RA 0, Dec 20."""
    rng, n = np.random.default_rng(0), 600
    ra, dec = rng.uniform(-2, 2, n) % 360, rng.uniform(18, 22, n)
    pixel = healpy.ang2pix(4096, ra, dec, nest=True, lonlat=True)
    columns = {"source_id": (pixel << 35) + 2 * np.arange(n) + 1, "ra": ra, "dec": dec}
    for name in ("parallax", "pmra", "pmdec"):
        columns[name] = pa.array(rng.normal(0.5, 1, n), mask=np.arange(n) % 25 == 0)
        columns[f"{name}_error"] = rng.uniform(0.1, 0.5, n)
    columns |= {"phot_g_mean_mag": rng.uniform(14, 21, n), "bp_rp": rng.uniform(0, 2, n)}
    return pa.table(columns | {"unwanted": ["text"] * n}).sort_by("source_id")


@pytest.fixture(scope="session")
def mock_stars(stars):
    """The same stars in the form of gdr2mock."""
    table = stars.to_pandas().dropna()
    table["source_id"] = table.source_id.to_numpy() >> 35 << 35
    table["phot_bp_mean_mag"], table["phot_rp_mean_mag"] = 15 + table.pop("bp_rp"), 15.0
    return pa.Table.from_pandas(table, preserve_index=False)


@pytest.fixture
def server(stars, mock_stars):
    with TapServer({"gaiadr2.gaia_source": stars, "gdr2mock.main": mock_stars}) as running:
        yield running
