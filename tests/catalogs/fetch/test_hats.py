"""HATS catalogues, from a collection of simulated stars that LSDB wrote.

`python benchmarks/fetch.py fixture` writes it again.
"""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import healpy
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import requests
from astropy.coordinates import SkyCoord
from hypothesis import example, given, settings
from hypothesis import strategies as st

import vmduck
from tests.file_server import FileServer
from vmduck.catalogs.fetch import stores
from vmduck.catalogs.fetch.chunks import Chunk, Cone
from vmduck.catalogs.fetch.pruning import Overlap
from vmduck.errors import VmduckError

CENTRE = (146.9, 35.6)


@pytest.fixture
def sky(tmp_path):
    folder = tmp_path / "bucket" / "my sky"
    shutil.unpack_archive(Path(__file__).with_name("lsdb-collection.zip"), folder)
    return folder


@pytest.fixture
def web(tmp_path, sky):
    with FileServer(tmp_path) as server:
        server.sky = f"{server.url}/bucket/my sky"
        yield server


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "w"


def leaves(sky):
    return sorted(sky.glob("sky/dataset/*/*/*.parquet"))


def rewrite(sky, change, **options):
    for path in leaves(sky):
        pq.write_table(change(pq.ParquetFile(path).read()), path, **options)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def wanted(sky, radius=2, max_parallax=1.0, centre=CENTRE):
    stars = pa.concat_tables(pq.ParquetFile(path).read() for path in leaves(sky))
    stars = stars.drop_columns("_healpix_29").to_pandas(ignore_metadata=True)
    distance = SkyCoord(stars.ra, stars.dec, unit="deg").separation(SkyCoord(*centre, unit="deg"))
    kept = stars[(distance.deg <= radius) & ~(stars.parallax >= max_parallax)]
    return kept.sort_values("source_id", ignore_index=True)


def assert_holds(folder, expected, exact=True):
    with vmduck.connect(folder) as con:
        found = con.sql("FROM stars ORDER BY source_id").df()[expected.columns]
    assert len(expected) > 20
    pd.testing.assert_frame_equal(found, expected, check_exact=exact)


def fetch(folder, hats, radius=2, **options):
    return vmduck.fetch(folder, hats=hats, cone=(*CENTRE, radius), **options)


def test_a_cone_from_a_folder_and_then_all_of_it(cli, sky, folder):
    result = cli("fetch", "-w", folder, "--hats", sky, "--cone", "146.9,35.6,2")
    assert "--patch 146.9,35.6" in result.out and "--release" in result.err
    assert_holds(folder, wanted(sky))
    args = ["--hats", sky / "sky", "--all-sky", "--min-latitude", 0, "--release", "dr3"]
    assert cli("fetch", "-w", folder, *args, "--no-parallax-cut").code == 0
    assert_holds(folder, wanted(sky, 180, np.inf))
    with pytest.raises(VmduckError, match="Releases cannot be mixed"):
        fetch(folder, sky, release="DR2")


@pytest.mark.parametrize("ranges", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_passing_faults_lose_nothing(web, sky, folder, capsys, monkeypatch, ranges):
    monkeypatch.setattr(stores, "_BLOCK", 100)
    web.ranges = ranges
    faults = [503, "cut", None, "drop", None] * 20
    web.fault = lambda *_: faults.pop() if faults else None
    monkeypatch.setattr(stores, "IN_FLIGHT", 1)
    fetch(folder, web.sky)
    assert_holds(folder, wanted(sky))
    said = capsys.readouterr().err
    assert "HTTP 503" in said and ("comes whole" in said) != ranges


def test_a_failed_fetch_resumes_from_s3(web, sky, folder, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", web.url)
    monkeypatch.setattr(stores, "IN_FLIGHT", 1)
    web.missing = 403
    web.fault = lambda *_: 503 if len(list(folder.glob("downloads/*/*/*.parquet"))) > 2 else None
    with pytest.raises(VmduckError, match="failed 7 times: HTTP 503"):
        fetch(folder, "s3://bucket/my sky/")
    damaged, *kept = folder.glob("downloads/*/*/*.parquet")
    damaged.write_bytes(b"PAR1")
    times, web.fault = [path.stat().st_mtime_ns for path in kept], lambda *_: None
    fetch(folder, "s3://bucket/my sky")
    assert kept and times == [path.stat().st_mtime_ns for path in kept]
    assert_holds(folder, wanted(sky))


@pytest.mark.slow
def test_a_killed_fetch_resumes(web, sky, folder):
    command = [sys.executable, "-m", "vmduck", "fetch", "-w", folder, "--hats", web.sky]
    process = subprocess.Popen([*command, "--cone", "146.9,35.6,2"])
    web.fault = lambda *_: process.kill() if any(folder.glob("downloads/*/*/*")) else None
    assert process.wait() < 0
    fetch(folder, web.sky)
    assert_holds(folder, wanted(sky))


@pytest.mark.parametrize("statistics", [["_healpix_29"], ["ra", "dec"]])
def test_only_the_needed_partitions_groups_and_columns_are_sent(
    web, sky, folder, monkeypatch, statistics
):
    monkeypatch.setattr(stores, "_GAP", 1)
    monkeypatch.setattr("vmduck.catalogs.fetch.fetching._ingest", lambda _, files, *__: files)
    rng = np.random.default_rng(0)

    def widened(table):
        spectra = pa.array([rng.bytes(5000) for _ in range(len(table))])
        return table.add_column(3, "spectrum", spectra).sort_by("_healpix_29")

    rewrite(sky, widened, row_group_size=10, write_statistics=statistics)
    files = vmduck.fetch(folder, hats=web.sky, cone=(148.5, 35.6, 0.7)).ingested
    rows = pa.concat_tables(map(pq.read_table, files))
    expected = wanted(sky, 0.7, centre=(148.5, 35.6))
    assert len(expected) and set(expected.source_id) <= set(rows["source_id"].to_pylist())
    read = {name for name, _ in web.sent if name.endswith(".parquet")}
    assert len(read) < len(leaves(sky))
    assert len(rows) < 0.8 * sum(pq.read_metadata(web.folder / name).num_rows for name in read)
    assert web.bytes_sent < 5000 * len(rows) / 2


def test_other_names_and_units_and_a_release_in_the_data(sky, folder):
    def with_gaps(table):
        k, rows = table.column_names.index("parallax"), np.arange(len(table))
        values = np.where(rows % 9 == 0, np.nan, table[k].to_numpy())
        return table.set_column(k, "parallax", pa.array(values, mask=rows % 7 == 0))

    rewrite(sky, with_gaps)
    expected = wanted(sky)

    def theirs(table):
        k = table.column_names.index("parallax")
        field = pa.field("Plx", pa.float64(), metadata={"unit": "arcsec"})
        table = table.set_column(k, field, pc.divide(table[k], 1000))
        table = table.append_column("ref_epoch", pa.repeat(2016.0, len(table)))
        names = {"ra": "alpha", "dec": "delta", "bp_rp": "my colour", "source_id": "SOURCE_ID"}
        return table.rename_columns(names).replace_schema_metadata()

    rewrite(sky, theirs)
    edit(sky / "sky/hats.properties", "hats_col_ra=ra", "hats_col_ra = alpha")
    edit(sky / "sky/hats.properties", "hats_col_dec=dec", "hats_col_dec: delta")
    with pytest.raises(VmduckError, match="--column bp_rp=NAME"):
        fetch(folder, sky)
    with pytest.raises(VmduckError, match="it is DR3, not DR2"):
        fetch(folder, sky, columns={"bp_rp": "my colour"}, release="DR2")
    assert not folder.exists()
    fetch(folder, sky, columns={"bp_rp": "my colour"})
    assert_holds(folder, expected, exact=False)
    assert list(vmduck.table(folder, "SELECT DISTINCT release FROM ingests")["release"]) == ["DR3"]


def test_partitions_that_are_folders_are_found_without_a_listing(web, sky, folder):
    expected, described = wanted(sky), []
    for path in leaves(sky):
        table = pq.ParquetFile(path).read()
        path.with_suffix("").mkdir()
        for k, half in enumerate((table[::2], table[1::2])):
            part = path.with_suffix("") / f"part {k}.parquet"
            pq.write_table(half, part, metadata_collector=described)
            described[-1].set_file_path(str(part.relative_to(sky / "sky/dataset")))
        path.unlink()
    edit(sky / "sky/hats.properties", "hats_npix_suffix=.parquet", "hats_npix_suffix=/")
    (sky / "sky/dataset/_metadata").unlink()
    with pytest.raises(VmduckError, match=r"Nothing names the files.*vmduck ingest"):
        fetch(folder, web.sky)
    pq.write_metadata(table.schema, sky / "sky/dataset/_metadata", described)
    fetch(folder, web.sky)
    assert_holds(folder, expected)


@pytest.mark.slow
def test_a_rewritten_catalogue_is_not_taken_from_old_downloads(sky, folder):
    whole = {path: path.read_bytes() for path in leaves(sky)}
    rewrite(sky, lambda table: table[::2])
    fetch(folder, sky)
    for path, content in whole.items():
        path.write_bytes(content)
    fetch(folder, sky)
    assert_holds(folder, wanted(sky))


def cut_short(sky):
    for path in leaves(sky):
        os.truncate(path, 500)


def in_radians(table):
    return table.set_column(table.column_names.index("ra"), "ra", [np.radians(table["ra"])])


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (shutil.rmtree, "no public HATS catalogue"),
        (lambda s: (s / "collection.properties").write_text(""), "no HATS properties"),
        (lambda s: edit(s / "collection.properties", "url=sky", "url=/data/sky"), "own URL"),
        (lambda s: edit(s / "sky/hats.properties", "=object", "=margin"), "HATS margin"),
        (lambda s: edit(s / "sky/partition_info.csv", "Npix", "pixel"), "no HEALPix pixel"),
        (lambda s: [path.unlink() for path in leaves(s)], "is missing.*incomplete"),
        (cut_short, "cut short"),
        (lambda s: rewrite(s, in_radians), "outside their partition"),
    ],
)
def test_a_faulty_catalogue_is_refused_with_the_cause(web, sky, folder, spoil, text):
    spoil(sky)
    with pytest.raises(VmduckError, match=text):
        fetch(folder, web.sky)


@pytest.mark.parametrize(
    ("args", "text"),
    [
        ("--hats ftp://127.0.0.1/sky", "a folder, or a URL"),
        ("--hats=", "a folder, or a URL"),
        ("--hats http://ada:hunter2@127.0.0.1/sky", "no user name"),
        ("--hats sky --service dr3", "no TAP service"),
        ("--service dr3-hats --table t", "no TAP service"),
        ("--service dr3-hats --user ada", "without a login"),
        ("--service dr3-hats --release DR2", "holds DR3"),
        ("--service dr3hats", "Did you mean dr3-hats"),
    ],
)
def test_bad_options_name_the_remedy(cli, folder, args, text):
    result = cli("fetch", "-w", folder, "--all-sky", "--dry-run", *args.split())
    assert result.code == 1 and text in result.err and "hunter2" not in result.err


def test_an_empty_region_says_so(sky, folder):
    with pytest.raises(VmduckError, match="no stars there"):
        vmduck.fetch(folder, hats=sky, cone=(0, 0, 1))


@pytest.fixture
def amazon(monkeypatch, sky):
    """A mock that answers every request in place of the network, for a bucket in us-east-1."""
    asked = []

    def send(_, request, **__):
        asked.append(request)
        reply, path = requests.Response(), sky / request.url.partition("/hats/")[2]
        reply.request, reply.url = request, request.url
        reply.raw = io.BytesIO(path.read_bytes() if path.is_file() else b"")
        reply.status_code = 200 if path.is_file() else 403
        if ".s3.us-east-1.amazonaws.com/" not in request.url:
            reply.status_code, reply.headers["x-amz-bucket-region"] = 301, "us-east-1"
        return reply

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", send)
    return asked


def test_the_public_copy_is_asked_in_its_region_with_no_credentials(
    amazon, sky, folder, tmp_path, monkeypatch
):
    (tmp_path / "netrc").write_text("default login ada password hunter2")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("AWS_REGION", "eu-west-1")
    options = {"service": "dr3-hats", "cone": (*CENTRE, 2)}
    assert "s3://stpubdata/" in str(vmduck.fetch(folder, dry_run=True, **options)) and not amazon
    vmduck.fetch(folder, **options)
    root = "https://stpubdata.s3.us-east-1.amazonaws.com/gaia/gaia_dr3/public/hats/"
    assert all(r.url.startswith(root) and "Authorization" not in r.headers for r in amazon)
    assert_holds(folder, wanted(sky))
    assert list(vmduck.table(folder, "SELECT DISTINCT release FROM ingests")["release"]) == ["DR3"]


def test_another_bucket_tells_its_region(amazon, folder):
    with pytest.raises(VmduckError, match="no stars there"):
        vmduck.fetch(folder, hats="s3://bucket/hats", cone=(0, 0, 1))
    assert [r.url.split("/")[2] for r in amazon[:2]] == [
        "bucket.s3.amazonaws.com",
        "bucket.s3.us-east-1.amazonaws.com",
    ]


@settings(max_examples=25)
@given(
    ra=st.floats(0, 360),
    dec=st.floats(-90, 90),
    radius=st.floats(0.001, 170),
    order=st.integers(1, 12),
)
@example(ra=0, dec=90, radius=0.1, order=0)
@example(ra=360, dec=0, radius=0.01, order=3)
def test_no_star_of_a_cone_is_pruned(ra, dec, radius, order):
    turns = np.random.default_rng(0).uniform(0, 360, 6) * u.deg
    rim = SkyCoord(ra, dec, unit="deg").directional_offset_by(turns, radius * u.deg)
    for lon, lat in zip(rim.ra.deg, rim.dec.deg, strict=True):
        index = int(healpy.ang2pix(2**29, lon, lat, nest=True, lonlat=True))
        overlap = Overlap(Chunk(order, index >> 2 * (29 - order)), [Cone(ra, dec, radius)])
        assert overlap.reaches((index, index), 29, (lon, lon), (lat, lat))
        assert overlap.reaches(None, 29, (lon - 360, lon - 360), None)
