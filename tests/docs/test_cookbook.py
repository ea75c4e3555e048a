"""Each recipe of the cookbook gives the answer that pandas and astropy work out."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy.coordinates import SkyCoord

import vmduck
from tests.helpers import STREAM, rows
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.matching.tables import REFERENCE_TRACKS
from vmduck.pipeline.references import GALSTREAMS, store
from vmduck.results.crossmatch.galstreams import read_tracks
from vmduck.results.export.galstreams import export_tracks
from vmduck.warehouse.workspace import Workspace

GUIDES = Path(__file__).parents[2] / "docs" / "guides"
SQL = re.compile(r"```sql\n(.*?)```", re.DOTALL)
SECTIONS = (GUIDES / "cookbook.md").read_text(encoding="utf-8").split("\n## ")[1:]
RECIPES = {section.partition("\n")[0]: SQL.findall(section) for section in SECTIONS}
CHECKS = {}


def checks(title):
    return lambda function: CHECKS.setdefault(title, function)


@pytest.fixture(scope="module")
def matched(built, tmp_path_factory):
    """The known streams are the candidates, and a `ghost` along the first with another motion."""
    root = tmp_path_factory.mktemp("cookbook")
    folder = shutil.copytree(built, root / "sky")
    export_tracks(open_snapshot(folder), root / "known", print)
    real = read_tracks(root / "known").to_pandas()
    ghost = real[real["name"] == "VM-1"].assign(name="ghost", track="ghost", pmra=-40.0)
    tracks = pa.concat_tables(pa.Table.from_pandas(t, preserve_index=False) for t in (real, ghost))
    store(Workspace(folder), REFERENCE_TRACKS, GALSTREAMS, tracks)
    own_table = SQL.findall((GUIDES / "sql.md").read_text(encoding="utf-8"))[0]
    (folder / "bright.sql").write_text(own_table, encoding="utf-8")
    vmduck.build(folder)
    vmduck.note(folder, 1, "Spectra requested.", verdict="likely")
    return folder


class Kitchen:
    """Runs one recipe, and reads or alters the tables that it sees."""

    def __init__(self, con, query):
        self.con, self.query, self.answers = con, query, 0

    def ask(self, **variables):
        for name, value in variables.items():
            self.con.execute(f"SET VARIABLE {name} = {value!r}")
        answer = self.con.sql(self.query).df()
        self.answers += len(answer)
        return answer

    def __getitem__(self, table):
        return self.con.table(table).df()

    def put(self, table, content):
        self.con.register("content", content)
        self.con.execute(f"CREATE OR REPLACE TABLE own_{table} AS FROM content")
        self.con.execute(f"CREATE OR REPLACE VIEW {table} AS FROM own_{table}")

    def members(self):
        return self["candidate_members"].query("probability > 0.5")


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_gives_the_right_answer(title, matched, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (query,) = RECIPES[title]
    with vmduck.connect(matched) as con:
        kitchen = Kitchen(con, query)
        CHECKS[title](kitchen)
    assert kitchen.answers > 0


def test_no_check_has_lost_its_recipe():
    assert CHECKS.keys() == RECIPES.keys()


def test_the_example_of_an_own_table(matched):
    assert rows(matched, "SELECT min(margin) > 1.19 FROM bright") == [(True,)]


def sky(table):
    return SkyCoord(table["ra"].to_numpy(), table["dec"].to_numpy(), unit="deg")


@checks("What was found?")
def _(k):
    best = k["candidates"].query("candidate_id == 1")
    others = [best.assign(candidate_id=2, is_clump=True), best.assign(candidate_id=3, ra=40.0)]
    k.put("candidates", pd.concat([*others, best.assign(significance=999.0)]))
    found = k.ask()
    assert found["candidate_id"].tolist() == [1, 3]
    galactic = sky(pd.concat([best, others[1]])).galactic
    assert np.allclose(found[["l", "b"]].T, [galactic.l.deg, galactic.b.deg], atol=1e-3)
    assert galactic[0].separation(SkyCoord(STREAM.ra, STREAM.dec, unit="deg")).deg < 5


@checks("Which stars should I observe?")
def _(k):
    sure = k["candidate_members"].query("candidate_id == 1 and probability > 0.8")
    targets = k.ask().query("candidate_id == 1")
    assert targets["source_id"].tolist() == sure.nsmallest(20, "g_mag")["source_id"].tolist()
    assert len(targets) == 20 and set(targets["verdict"]) == {"likely"}


@checks("Are there gaps along a stream?")
def _(k):
    stars = k["candidate_members"].query("candidate_id == 1 and not -4 <= phi1 < 2")
    track = k["candidate_tracks"].query("candidate_id == 1 and not -4 <= phi1 < 2")
    k.put("candidate_members", pd.concat([stars, stars.assign(candidate_id=2, phi1=0.0)]))
    k.put("candidate_tracks", track)
    bins = k.ask()
    along = np.r_[stars["phi1"], track["phi1"]]
    edges = np.arange(along.min() // 2, along.max() // 2 + 2) * 2
    counts, _ = np.histogram(stars["phi1"], edges, weights=stars["probability"])
    assert bins["phi1_from"].tolist() == edges[:-1].tolist()
    assert np.allclose(bins["n_stars"], counts)
    assert {-4, -2, 0} <= set(bins.query("n_stars == 0")["phi1_from"])


@checks("Do the two searches agree?")
def _(k):
    pairs = k.members().merge(k["stream_members"], on="source_id")
    expected = pairs.groupby(["candidate_id", "stream_id"]).size().to_dict()
    assert k.ask().set_index(["candidate_id", "stream_id"])["n_shared"].to_dict() == expected


@checks("What passes near a position?")
def _(k):
    track = k["candidate_tracks"].query("candidate_id == 1")
    far = track.assign(candidate_id=2, dec=track["dec"] + 6)
    k.put("candidate_tracks", pd.concat([track, far]))
    nearest = sky(track).separation(SkyCoord(0.5, -21, unit="deg")).deg.min()
    assert k.ask().to_numpy().tolist() == [[1, pytest.approx(nearest)]]


@checks("Which of my stars are members?")
def _(k):
    member = int(k.members().query("candidate_id == 1")["source_id"].min())
    doubtful = min(set(k["candidate_members"]["source_id"]) - set(k.members()["source_id"]))
    Path("mine.csv").write_text(f"source_id\n{member}\n{doubtful}\n1\n")
    found = k.ask().set_index("source_id")["candidate_id"].fillna(0).to_dict()
    assert found == {member: 1, doubtful: 0, 1: 0}


@checks("How many stars pass each cut?")
def _(k):
    found = k.ask().set_index("patch_id")
    for patch, stars in k["patch_stars"].groupby("patch_id"):
        expected = {
            "n_stars": len(stars),
            "central": (stars["separation"] < 10).sum(),
            "bright": (stars["phot_g_mean_mag"] < 20.2).sum(),
            "in_colour": stars["bp_rp"].between(0.5, 1).sum(),
            "moving": (stars[["pm_phi", "pm_lam"]].abs().max(axis=1) >= 2).sum(),
            "all_cuts": (k["fiducial_stars"]["patch_id"] == patch).sum(),
        }
        assert found.loc[patch, list(expected)].to_dict() == expected


@checks("Which candidates are new?")
def _(k):
    best, match = (k[t].query("candidate_id == 1") for t in ("candidates", "known_matches"))
    k.put("candidates", pd.concat([best, best.assign(candidate_id=2, significance=9.0)]))
    k.put("known_matches", pd.concat([match, match.assign(candidate_id=2, label="new", name="")]))
    found = k.ask()[["candidate_id", "label", "name"]]
    assert found.to_numpy().tolist() == [[2, "new", ""], [1, "known", "VM-1"]]


@checks("Why was this star not found?")
def _(k):
    tables = [k["stars"], k["patch_stars"], k["patch_stars"].query("separation < 10")]
    tables += [k[t] for t in ("fiducial_stars", "scores", "roi_stars", "stream_members")]
    tables += [k["track_stars"], k["fitted_members"], k["candidate_members"], k.members()]
    stages = [set(table["source_id"].tolist()) for table in tables]
    paths = {tuple(star in stage for stage in stages): star for star in [*sorted(stages[0]), 1]}
    assert (True,) * 11 in paths and (False,) * 11 in paths
    assert any(path[-1] and not path[7] for path in paths)  # a member that was never searched
    for path, star in paths.items():
        assert tuple(k.ask(star=star)["reached"]) == path
    for table in ("stream_members", "candidate_members"):
        k.put(table, k[table].iloc[:0])
    found = k.ask(star=paths[(True,) * 11])
    assert len(found) == 11 and found.query("not reached")["step"].tolist() == [7, 10, 11]


@checks("Why was this known stream not found?")
def _(k):
    stars, found = k["stars"], {}
    for name in ("VM-1", "ghost"):
        track, near = k["known_tracks"].query(f"name == {name!r}"), set()
        for point, place in zip(track.itertuples(), sky(track), strict=True):
            alike = stars[np.hypot(stars["pmra"] - point.pmra, stars["pmdec"] - point.pmdec) < 2]
            near |= set(alike["source_id"][sky(alike).separation(place).deg < 1])
        scores = k["scores"]
        vetoed = scores[scores["sr_id"].isin(k["vetoes"]["sr_id"])]
        tables = {"fiducial": k["fiducial_stars"], "scored": scores, "vetoed": vetoed}
        tables |= {"anomalous": k["roi_stars"], "near": stars}
        expected = {c: len(near & set(table["source_id"])) for c, table in tables.items()}
        found[name] = k.ask(stream=name).iloc[0]
        assert found[name][list(expected)].to_dict() == expected
        assert found[name]["searched_points"] == track["searched"].sum() > 10
    real, ghost = found.values()
    assert real["best_fit"] == k["candidates"]["significance"].max() > real["threshold"]
    assert real["anomalous"] > 50 and ghost["anomalous"] == 0 and pd.isna(ghost["best_fit"])
