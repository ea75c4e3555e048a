"""The queries and commands of the docs."""

import re
import shlex
import shutil
from pathlib import Path

import pyarrow as pa
import pytest
from astropy.coordinates import SkyCoord
from typer.main import get_command

import vmduck
from tests.helpers import STREAM, frame, rows
from vmduck.cli import app
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.matching.tables import REFERENCE_TRACKS
from vmduck.pipeline.references import GALSTREAMS, store
from vmduck.results.crossmatch.galstreams import read_tracks
from vmduck.results.export.galstreams import export_tracks
from vmduck.warehouse.workspace import Workspace

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    text = next(DOCS.rglob(page)).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


COOKBOOK = (DOCS / "guides" / "cookbook.md").read_text(encoding="utf-8")
RECIPES = dict(re.findall(r"^## (.*?)\n.*?```sql\n(.*?)```", COOKBOOK, re.DOTALL | re.MULTILINE))


@pytest.fixture(scope="module")
def matched(built, tmp_path_factory):
    """The known streams are the candidates, and a `ghost` along the first with another motion."""
    root = tmp_path_factory.mktemp("cookbook")
    folder = shutil.copytree(built, root / "sky")
    export_tracks(open_snapshot(folder), root / "known")
    real = read_tracks(root / "known").to_pandas()
    ghost = real[real["name"] == "VM-1"].assign(name="ghost", track="ghost", pmra=-40.0)
    tracks = pa.concat_tables(pa.Table.from_pandas(t, preserve_index=False) for t in (real, ghost))
    store(Workspace(folder), REFERENCE_TRACKS, GALSTREAMS, tracks)
    (folder / "bright.sql").write_text(blocks("sql.md", "sql")[0], encoding="utf-8")
    vmduck.build(folder)
    return folder


@pytest.fixture
def ask(matched):
    def run(title, **variables):
        given = "".join(f"SET VARIABLE {name} = {value!r};" for name, value in variables.items())
        return frame(matched, given + RECIPES[title])

    return run


def test_every_recipe_is_tested():
    source = Path(__file__).read_text(encoding="utf-8")
    assert len(RECIPES) >= 10 and all(f'"{title}"' in source for title in RECIPES)


def test_the_recipes_about_results(ask):
    best = ask("What was found?").iloc[0]
    found = SkyCoord(best["l"], best["b"], unit="deg", frame="galactic")
    assert found.separation(SkyCoord(STREAM.ra, STREAM.dec, unit="deg")).deg < 5
    targets = ask("Which stars should I observe?").query("candidate_id == 1")
    assert len(targets) == 20 and targets["phot_g_mean_mag"].is_monotonic_increasing
    bins = ask("Are there gaps along a stream?")
    assert bins["n_stars"].sum() == pytest.approx(best["n_stars"], rel=0.05)
    shared = ask("Do the two searches agree?").iloc[0]
    assert shared["candidate_id"] == 1 and shared["n_shared"] > 20
    assert ask("What passes near a position?").query("candidate_id == 1")["separation"].item() < 1
    assert ask("Which results are new?").query("candidate_id == 1")["label"].item() == "known"


def test_the_cuts_add_up(ask, matched):
    total = ask("How many stars pass each cut?")["all_cuts"].sum()
    assert [(total,)] == rows(matched, "SELECT count(*) FROM fiducial_stars")


def test_the_recipes_about_stars(ask, matched, tmp_path, monkeypatch):
    both = "SELECT min(source_id) FROM candidate_members JOIN stream_members USING (source_id)"
    outer = "SELECT source_id FROM star_cuts GROUP BY ALL HAVING NOT bool_or(central) LIMIT 1"
    ((member,),), ((outsider,),) = rows(matched, both), rows(matched, outer)
    title = "Why was this star not found?"
    assert ask(title, star=member)["reached"].tolist() == [True] * 10
    assert ask(title, star=outsider)["reached"].tolist()[:4] == [True, True, False, False]
    assert not ask(title, star=1)["reached"].any()
    monkeypatch.chdir(tmp_path)
    Path("mine.csv").write_text(f"source_id\n{member}\n1\n")
    assert ask("Which of my stars are members?").dropna()["source_id"].tolist() == [member]


def test_a_missed_stream_is_explained(ask):
    title = "Why was this known stream not found?"
    real, ghost = (ask(title, stream=name).iloc[0] for name in ("VM-1", "ghost"))
    assert real["anomalous"] > 50 and real["best_fit"] > real["threshold"]
    assert ghost["searched_points"] > 10 and ghost["near"] < 20 and ghost["anomalous"] == 0


def test_the_example_of_an_own_table(matched):
    assert rows(matched, "SELECT min(margin) > 1.19 FROM bright") == [(True,)]


@pytest.mark.parametrize("page", ["tutorial.md", "export.md", "sql.md", "notes.md"])
def test_commands_options_and_queries_exist(page, built):
    script = re.sub(r"< \S+", "", "".join(blocks(page, "sh")))
    commands = re.split(r"^(?=vmduck |pip )", script, flags=re.MULTILINE)
    commands = [shlex.split(text, comments=True) for text in commands if text.startswith("vmduck")]
    assert len(commands) > 3
    for _, *words in commands:
        command = get_command(app)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("vmduck", list(words))  # raises on what it does not know
        for query in (word for word in words if "FROM " in word):
            assert len(frame(built, query).columns) > 1
