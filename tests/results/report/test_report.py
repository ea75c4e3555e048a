import html
import re

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import vmduck
from tests.helpers import rows
from tests.results.report.helpers import HOSTILE, panel, replace, unpacked
from vmduck.results.report import diagnostics
from vmduck.results.report.field import MAX_DRAWN
from vmduck.results.report.hough import HoughSpaces
from vmduck.results.report.page import render
from vmduck.results.report.results import load_results


@pytest.fixture(scope="module")
def figures(built):
    return vmduck.figures(built)


@pytest.mark.parametrize("kind", ["candidate", "stream"])
def test_the_panels_show_the_tables_coordinates(figures, built, kind):
    figure = figures[f"{kind}-1"]
    for name, column in (("positions", "phi2"), ("pmra", "pmra"), ("pmdec", "pmdec")):
        ax = panel(figure, name)
        drawn = np.asarray(ax.collections[0].get_offsets())
        query = f"SELECT phi1, {column} FROM {kind}_members WHERE {kind}_id = 1 ORDER BY phi1"
        np.testing.assert_allclose(drawn[drawn[:, 0].argsort()], rows(built, query), atol=1e-3)
        assert 20 < len(ax.lines[0].get_xdata()) <= MAX_DRAWN
        assert ("Fitted track" in ax.get_legend_handles_labels()[1]) == (kind == "candidate")


def test_the_simulated_stream_is_one_object_whose_hough_peak_is_its_line(figures):
    results = {result.key: result for result in figures.results}
    assert results["candidate-1"].same[0][0].key == "stream-1"
    spaces = HoughSpaces(figures.con, figures.settings.values)
    for key in ("candidate-1", "stream-1"):
        space = spaces.of(results[key])
        query = "SELECT sigma, rho, theta FROM protoclusters WHERE protocluster_id = ?"
        line = figures.con.execute(query, [space.protocluster_id]).fetchall()[0]
        assert (np.nanmax(space.values), space.rho, space.theta) == pytest.approx(line, rel=1e-5)


@pytest.mark.parametrize("at_once", [10**7, 9000])
def test_the_cut_flow_ends_at_the_fiducial_stars(figures, small_sky, monkeypatch, at_once):
    monkeypatch.setattr(diagnostics, "_AT_ONCE", at_once)
    counts = [count for _, count in diagnostics.cut_flow(figures.con, figures.snapshot)]
    last = figures.con.sql("SELECT count(DISTINCT source_id) FROM fiducial_stars").fetchall()[0][0]
    assert counts == sorted(counts, reverse=True)
    assert (counts[0], counts[-1]) == (small_sky.stars.num_rows, last)


def test_names_stay_text_and_missing_inputs_are_explained(built):
    figures = vmduck.figures(built)
    con, name = figures.con, f"'{HOSTILE}' AS name"
    track = f"SELECT {name}, 't' AS track, point, ra, dec, pmra, pmdec FROM candidate_tracks"
    replace(con, "known_tracks", track)
    match = f"SELECT {name}, 'candidate' AS kind, 1 AS result_id, 'known' AS label"
    replace(con, "known_matches", match)
    replace(con, "object_names", f"SELECT {name}, 1 AS object_id")
    replace(con, "stars", "SELECT 1 AS source_id")
    replace(con, "protocluster_stars", "SELECT 1 AS source_id")
    figures.results = load_results(con)
    figure = figures._panels(figures.results[0])
    assert panel(figure, "positions").texts[0].get_text().startswith(HOSTILE[:27])
    assert panel(figure, "colours").texts[0].get_text() == "No photometry"
    assert panel(figure, "hough").get_title("left") == "Hough space of its members"
    page = render(figures, figures.results[:1])
    assert HOSTILE not in page and html.escape(HOSTILE) in page
    assert unpacked(page, "candidate-1")["squares"][1]["blank"] == "No photometry"


def test_a_note_and_verdict_are_shown_as_text_with_their_candidate(cli, copy):
    ((name,),) = rows(copy, "SELECT designation FROM candidates WHERE candidate_id = 1")
    assert cli("note", "-w", copy, name, HOSTILE, "--verdict", "doubtful").code == 0
    assert cli("note", "-w", copy, name, "Ask for spectra").code == 0
    page = render(vmduck.figures(copy), [])
    own = page.split('<article id="candidate-1"')[1].split("</article>")[0]
    assert f"<li>{html.escape(HOSTILE)}</li><li>Ask for spectra</li>" in own
    assert name in own and "<mark>doubtful</mark>" in own
    assert HOSTILE not in page and page.count("Ask for spectra") == 1


@pytest.mark.slow
def test_a_line_search_that_never_ran_is_not_counted_as_finding_nothing(tmp_path, small_sky):
    settings = {"search.min_stars": 900_000, "track.scan_seeds": 5}
    vmduck.build(tmp_path / "w", small_sky.path, patches=[(356, -20)], settings=settings)
    figures = vmduck.figures(tmp_path / "w")
    text = html.unescape(re.sub("<[^>]+>", "", render(figures, []).split("</main>")[0]))
    assert "significant stream" not in text and "Not run line search" in text
    stars = SkyCoord(np.array(small_sky.stars["ra"]), np.array(small_sky.stars["dec"]), unit="deg")
    share = (stars.separation(SkyCoord(356, -20, unit="deg")).deg < 10).mean()
    assert f"{share:.1%} of {len(stars):,} stars searched" in text
    assert figures.account.warnings
    assert all(warning.replace("`", "") in text for warning in figures.account.warnings)
    assert "Searched area" in [entry.get_text() for entry in figures["sky"].legends[0].get_texts()]


def test_a_workspace_with_only_stars_and_other_peoples_files(cli, tmp_path, small_sky):
    folder, notes, plots = tmp_path / "w", tmp_path / "notes.html", tmp_path / "plots"
    vmduck.ingest(folder, small_sky.stars.slice(0, 50))
    notes.write_text("my vmduck report")
    command = ["report", "-w", folder, "-o", notes, "--figures", plots, "--format", "pdf"]
    refused = cli(*command)
    assert refused.code == 1 and "--force" in refused.err
    assert notes.read_text() == "my vmduck report" and not plots.exists()
    assert cli(*command, "--force").out.splitlines()[-1] == str(notes)
    assert "The search is not finished" in notes.read_text(encoding="utf-8")
    assert (plots / "cuts.pdf").read_bytes().startswith(b"%PDF")
    assert cli(*command).code == 0
    (plots / "cuts.pdf").write_text("mine")
    assert cli(*command).code == 1 and (plots / "cuts.pdf").read_text() == "mine"
