"""The command, from the options to the stars in the workspace."""

import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord

import vmduck
from tests.tap_server import TapServer
from vmduck.catalogs.fetch.chunks import inside
from vmduck.catalogs.fetch.observe import observe
from vmduck.catalogs.fetch.regions import choose_region
from vmduck.settings.sections import PatchSection
from vmduck.warehouse.workspace import Workspace


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "my sky"


@pytest.fixture
def fetch(cli, server, folder):
    def run(*args, cone="0,20,1.9", service="dr2"):
        source = ["--url", server.url, "--service", service]
        return cli("fetch", "-w", folder, *source, *(["--cone", cone] if cone else []), *args)

    return run


def wanted(table, radius=1.9, max_parallax=1.0):
    stars = table.to_pandas().drop(columns="unwanted", errors="ignore")
    distance = SkyCoord(stars.ra, stars.dec, unit="deg").separation(SkyCoord(0, 20, unit="deg"))
    return stars[(distance.deg <= radius) & ~(stars.parallax >= max_parallax)]


def assert_holds(folder, expected, exact=True):
    with vmduck.connect(folder) as con:
        found = con.sql("FROM stars ORDER BY ra, dec").df()[expected.columns]
    assert len(expected) > 20
    expected = expected.sort_values(["ra", "dec"], ignore_index=True)
    pd.testing.assert_frame_equal(found, expected, check_exact=exact)


def test_a_cone_arrives_exactly_and_an_overlapping_one_downloads_nothing(
    fetch, server, stars, folder
):
    result = fetch()
    assert f"Next: vmduck build -w '{folder}' --patch 0,20" in result.out
    assert_holds(folder, wanted(stars))
    assert not any("unwanted" in query for query in server.queries) and not server.jobs
    metadata = pq.read_schema(next(folder.glob("downloads/*/*.parquet"))).metadata
    assert metadata[b"vmduck.release"] == b"DR2"
    assert metadata[b"vmduck.origin"].decode() == f"{server.url} gaiadr2.gaia_source"

    server.queries.clear()
    assert fetch(cone="0.2,20,0.4").code == 0
    assert server.queries == ["SELECT TOP 20 * FROM gaiadr2.gaia_source"]
    assert_holds(folder, wanted(stars))

    server.queries.clear()
    assert "Releases cannot be mixed" in fetch(service="dr3").err
    assert not server.queries


@pytest.mark.parametrize(
    "trouble",
    [{"row_limit": 120, "flags_overflow": False}, {"slow_above": 120}],
    ids=["silent overflow", "slow"],
)
def test_a_chunk_that_is_too_large_is_split(fetch, server, stars, folder, trouble):
    vars(server).update(trouble)
    assert "Splitting" in fetch("--timeout", 0.05, "--no-parallax-cut").err
    assert_holds(folder, wanted(stars, max_parallax=np.inf))


def test_splitting_stops_when_size_is_not_the_trouble(fetch, server):
    server.faults = [None] + ["job timeout"] * 50
    said = fetch().err
    assert "Smaller chunks did not help" in said and "--user" in said and "Raise" not in said
    assert len(server.queries) == 5


def test_a_failed_fetch_resumes_and_mends_a_damaged_chunk(fetch, server, stars, folder):
    server.faults = [None] * 7 + ["http 503"] * 7
    assert fetch().code == 1
    first, *kept = sorted(folder.glob("downloads/*/*"), key=lambda path: path.stat().st_mtime_ns)
    assert len(kept) == 2
    first.write_bytes(first.read_bytes()[:100])
    earlier, server.queries = server.queries[1:7], []
    assert "damaged" in fetch().err
    assert sum(query in earlier for query in server.queries) == 2  # the count and the rows
    assert_holds(folder, wanted(stars))


def test_a_patch_takes_its_radius_and_cut_from_the_settings(fetch, stars, folder):
    folder.mkdir()
    (folder / "vmduck.toml").write_text(
        "patch = {radius = 1.5, max_parallax = 0.5}\nfiducial.radius = 1"
    )
    assert fetch("--patch", "0,20", cone=None).code == 0
    assert_holds(folder, wanted(stars, radius=1.5, max_parallax=0.5))


def test_any_table_with_its_own_names_units_and_ids(cli, stars, folder):
    plain = stars.to_pandas().assign(source_id=np.arange(1, 601))
    plain.loc[:2, ["ra", "dec", "parallax"]] = [[0, 20.625, 0], [0.703125, 20, 0], [0, 18.75, 0]]
    theirs = plain.assign(parallax=plain.parallax * 1000).rename(
        columns={"ra": "RA_ICRS", "parallax": "Plx", "bp_rp": "BP-RP"}
    )
    with TapServer({'"I/1/stars"': pa.Table.from_pandas(theirs)}) as server:
        server.units, server.row_limit = {"Plx": "uas"}, 97
        args = ["fetch", "-w", folder, "--url", server.url, "--table", "I/1/stars"]
        args += ["--cone", "0,20,1.9", "--release", "DR4"]
        assert "--column ra=NAME" in cli(*args).err and not folder.exists()
        args += ["--column=ra=RA_ICRS", "--column=parallax=Plx", "--column=bp_rp=BP-RP"]
        assert "cut by position" in cli(*args).err
    assert_holds(folder, wanted(pa.Table.from_pandas(plain)), exact=False)


def test_the_mock_is_cut_on_parallax_after_its_noise(fetch, mock_stars, folder):
    assert fetch(service="gdr2mock").code == 0
    assert_holds(folder, wanted(observe(mock_stars.drop_columns("unwanted"), seed=0)))


def test_the_password_is_kept_nowhere(fetch, server, folder, monkeypatch, caplog):
    caplog.set_level("DEBUG", logger="urllib3")
    server.accounts = {"ada": "hunter2"}
    assert "VMDUCK_PASSWORD" in fetch("--user", "ada").err
    monkeypatch.setenv("VMDUCK_PASSWORD", "hunter2")
    result = fetch("--user", "ada", cone="0.3,20.3,0.2")
    assert result.code == 0 and "hunter2" not in result.out + result.err + caplog.text
    assert not any(b"hunter2" in path.read_bytes() for path in folder.rglob("*") if path.is_file())


def test_a_least_latitude_selects_both_galactic_caps():
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform(0, 360, 2000), rng.uniform(-90, 90, 2000)
    cones = choose_region(None, [], True, PatchSection(), 10).cones
    latitude = SkyCoord(ra, dec, unit="deg").galactic.b.deg
    assert (inside(cones, ra, dec) == (np.abs(latitude) > 10)).all()


def test_an_empty_region_says_so(fetch):
    assert "no stars there" in fetch(cone="180.1,-40,0.01").err


@pytest.mark.parametrize(
    ("args", "text"),
    [
        (["--all-sky"], "FROM gaiadr2.gaia_source WHERE source_id BETWEEN"),
        (["--patch", "0", "--service", "dr3"], "FROM gaiadr3.gaia_source"),
        (["--cone", "1,2,3", "--service", "gdr2mock"], "parallax < 1.0 + 5 * parallax_error"),
    ],
)
def test_a_dry_run_touches_nothing(cli, folder, monkeypatch, args, text):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: pytest.fail("it tried to connect"))
    assert text in cli("fetch", "-w", folder, "--dry-run", *args).out
    assert not folder.exists()


@pytest.mark.parametrize(
    ("args", "text"),
    [
        ("", "Say where"),
        ("--all-sky --cone 1,2,3", "Say where"),
        ("--cone 1,2,3 --min-latitude 10", "goes with --all-sky"),
        ("--all-sky --min-latitude nan", "0 to below 90"),
        ("--cone 1,2", "RA,DEC,RADIUS"),
        ("--cone 1,2,nan", "RA,DEC,RADIUS"),
        ("--patch 3", "not one of the paper's 163"),
        ("--all-sky --service dr9", "no service"),
        ("--all-sky --service dr2 --release DR3", "holds DR2"),
        ("--all-sky --url http://127.0.0.1/tap", "needs --table"),
        ("--all-sky --url tap --table t", "in full"),
        ("--all-sky --column colour=x", "STANDARD=THEIRS"),
    ],
)
def test_bad_options_name_the_remedy(cli, folder, args, text):
    result = cli("fetch", "-w", folder, "--dry-run", *args.split())
    assert result.code == 1 and text in result.err


def test_help_imports_nothing_heavy():
    script = "import sys, vmduck.cli.fetch; print({'pyvo', 'requests', 'numpy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_python_takes_a_cone_as_numbers(server, folder, stars):
    result = vmduck.fetch(folder, cone=(0, 20, 1.9), url=server.url, service="dr2")
    assert result.ingested.added == len(wanted(stars)) and result.patches == [(0, 20)]


def test_fetching_again_adds_the_optional_columns_that_the_table_has(fetch, server, stars, folder):
    assert fetch().code == 0
    assert not any("corr" in query for query in server.queries)
    server._con.execute("""
        CREATE OR REPLACE TABLE gaiadr2.gaia_source AS
        SELECT *, dec / 100 AS pmra_pmdec_corr, dec AS RV, 0.27::DOUBLE AS e_bp_min_rp_val
        FROM gaiadr2.gaia_source
    """)
    expected = wanted(stars).assign(
        pmra_pmdec_corr=lambda s: s.dec / 100, radial_velocity=lambda s: s.dec, ruwe=np.nan
    )
    result = fetch()
    assert "gained" in result.out + result.err
    assert len(list(folder.glob("downloads/*"))) == 2
    assert_holds(folder, expected.assign(ebv=np.nan))

    for path in folder.glob("tables/stars/*"):
        path.unlink()
    assert fetch("--column", "ebv=e_bp_min_rp_val").code == 0
    assert_holds(folder, expected.assign(ebv=0.2), exact=False)
    assert "lost" not in Workspace(folder).manifest().meta
