"""The page in Chromium, with its network off."""

import shutil
from itertools import combinations

import numpy as np
import pytest

import vmduck
from tests.helpers import frame
from tests.results.report.helpers import HOSTILE, replace
from vmduck.results.report.explorer.packing import ids, numbers, packed
from vmduck.results.report.page import render
from vmduck.results.report.results import load_results

pytestmark = pytest.mark.xdist_group("browser")

# Where a point of a plot's data is in the window.
PIXEL = """([name, x, y]) => {
  const view = [...Bokeh.index].find((one) => one.model.name === name);
  const box = view.el.getBoundingClientRect(), { x_scale, y_scale } = view.frame;
  return [box.left + x_scale.compute(x), box.top + y_scale.compute(y)];
}"""
ON_MAP = "page.map.layers.results.data_source.data"
BUNDLE = """SELECT 'Neighbour ' || k, 't' || k, point, ra, dec - 1 - k / 50
    FROM candidate_tracks, range(12) AS own(k)"""
NAME_BOXES = """() => [...Bokeh.index].filter((view) => view.model.name === "positions")
  .flatMap(({ model, frame }) => {
    const { x, y, text } = model.get_one("names").data, { x_scale, y_scale } = frame;
    const pen = document.createElement("canvas").getContext("2d");
    pen.font = "11px helvetica";
    return text.map((own, i) =>
      [x_scale.compute(x[i]), y_scale.compute(y[i]), pen.measureText(own).width]);
  })"""
SELECTED = """() => page.panels.plots.flatMap((plot) => plot.renderers
  .filter((one) => one.data_source?.name === "members")
  .map((one) => one.data_source.selected.indices.length))"""


@pytest.fixture(scope="module")
def report(built, tmp_path_factory):
    """With an orbit, and with hostile words wherever a user's or a catalogue's are shown."""
    folder = shutil.copytree(built, tmp_path_factory.mktemp("page") / "w")
    vmduck.note(folder, 1, HOSTILE + "x" * 300, verdict="likely")
    vmduck.orbits(folder, quiet=True)
    figures = vmduck.figures(folder)
    name = f"'{HOSTILE}' AS name, 't' AS track"
    track = f"SELECT {name}, point, ra, dec + 1 AS dec FROM candidate_tracks UNION ALL {BUNDLE}"
    replace(figures.con, "known_tracks", track)
    match = f"SELECT {name}, 'candidate' AS kind, 1 AS result_id, 'known' AS label"
    replace(figures.con, "known_matches", match)
    figures.results = load_results(figures.con)
    (path := folder / "report.html").write_text(render(figures, figures.results), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser, report):
    """Any error, warning, dialog or request fails the test."""
    faults, contexts = [], []

    def opened(link="", width=1280):
        phone = {"has_touch": width < 500, "is_mobile": width < 500}
        size = {"width": width, "height": 900}
        contexts.append(browser.new_context(offline=True, viewport=size, **phone))
        page = contexts[-1].new_page()
        page.on("console", lambda said: said.type == "log" or faults.append(said.text))
        page.on(
            "request", lambda r: r.url.startswith((report.as_uri(), "data:")) or faults.append(r)
        )
        for event in ("pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.goto(report.as_uri() + link)
        page.evaluate("page.ready")
        return page

    yield opened
    for context in contexts:
        context.close()
    assert not faults


def listed(page):
    return page.eval_on_selector_all(
        "#result-table tbody tr:visible", "rows => rows.map((row) => row.dataset.key)"
    )


def test_filters_drive_the_table_and_the_map_and_the_table_sorts(visit):
    page = visit()
    everything = listed(page)
    assert {"candidate-1", "stream-1"} <= set(everything)
    for control, value, wanted in (
        ("[name=verdict]", "likely", ["candidate-1"]),
        ("[name=label]", "known", ["candidate-1"]),
        ("[name=found_by]", "blind", [key for key in everything if key.startswith("cand")]),
        ("input[name=words]", "ONERROR", ["candidate-1"]),
        ("input[name=words]", "no such name", []),
        ("input[name=significance]", "999", []),
    ):
        choose = page.fill if control.startswith("input") else page.select_option
        choose(control, value)
        assert listed(page) == wanted == page.evaluate(f"{ON_MAP}.key")[::-1]
        choose(control, "")
    page.uncheck("[name=stream]")
    assert "stream-1" not in listed(page) + page.evaluate(f"{ON_MAP}.key")
    page.check("[name=stream]")

    colours = set()
    for by in ("label", "distance", "significance"):
        page.select_option("[name=colour]", by)
        colours.add(page.evaluate(f"{ON_MAP}.line_color.at(-1)"))
    assert len(colours) > 1 and all(len(colour) == 7 for colour in colours)
    for sign in (1, -1):
        page.click("#result-table th:has-text('Significance')")
        cells = page.locator("#result-table tbody td:nth-child(2)").all_text_contents()
        assert (sign * np.diff(np.array(cells, float)) >= 0).all() and len(set(cells)) > 1


def test_the_map_zooms_and_a_click_opens_a_candidate(visit):
    page = visit()
    page.select_option("[name=frame]", "galactic")
    x, y = (page.evaluate(f"{ON_MAP}.{axis}.at(-1)[3]") for axis in ("xs", "ys"))
    before = np.ptp(page.evaluate("page.map.limits"), axis=0)
    page.mouse.move(*page.evaluate(PIXEL, ["map", x, y]))
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"() => page.map.limits[1][0] - page.map.limits[0][0] < {before[0]}")
    zoom = np.ptp(page.evaluate("page.map.limits"), axis=0) / before
    assert zoom[0] == pytest.approx(zoom[1]) and zoom[0] < 0.9
    page.mouse.move(*(spot := page.evaluate(PIXEL, ["map", x, y + 1e-3])))
    page.locator(".bk-tooltip-row-value", has_text=HOSTILE).first.wait_for()
    page.mouse.click(*spot)
    page.locator("#candidate-1 .orbit canvas").first.wait_for()
    assert page.url.endswith("#candidate-1")
    assert page.inner_text("#candidate-1 .notes").startswith(HOSTILE)
    page.click("#candidate-1 a[href='#stream-1']")
    page.locator("#stream-1 canvas").first.wait_for()
    assert not page.is_visible("#candidate-1") and not page.is_visible("#stream-1 [name=cut]")


def test_a_shared_link_opens_linked_panels_with_exact_ids(visit, built):
    page = visit("#candidate-1")
    stars = frame(built, "FROM candidate_members WHERE candidate_id = 1")
    page.eval_on_selector("[name=cut]", "slider => slider.focus()")
    for _ in range(5):
        page.keyboard.press("PageUp")
    likely = stars[stars["probability"].round(3) >= 0.5]
    assert page.inner_text("[name=counted]") == f"{len(likely)} members shown."

    first = likely.loc[likely["phi1"].idxmin()]
    page.mouse.move(*page.evaluate(PIXEL, ["positions", first["phi1"], first["phi2"]]))
    source_id = likely["source_id"][first.name]
    page.locator(".bk-tooltip-row-value", has_text=str(source_id)).first.wait_for()
    assert source_id > 2**53

    page.mouse.move(*page.evaluate(PIXEL, ["positions", 0, 2.5]))
    page.mouse.down()
    page.mouse.move(*page.evaluate(PIXEL, ["positions", 4, -2.5]), steps=3)
    page.mouse.up()
    page.locator("textarea").wait_for()
    chosen = likely["source_id"].isin(map(int, page.input_value("textarea").split(", ")))
    assert chosen[likely["phi1"].between(0.1, 3.9)].all() and chosen.sum() > 10
    assert not chosen[~likely["phi1"].between(-0.1, 4.1)].any()
    counts = page.evaluate(SELECTED)
    assert len(counts) >= 5 and set(counts) == {chosen.sum()}
    page.click("[name=clear]")
    page.locator("textarea").wait_for(state="hidden")


@pytest.mark.parametrize("width", [360, 1280])
def test_the_names_of_known_tracks_do_not_cover_each_other(visit, width):
    page = visit("#candidate-1", width)
    page.wait_for_function(f"() => ({NAME_BOXES})().length > 1")
    for (x, y, one), (u, v, other) in combinations(page.evaluate(NAME_BOXES), 2):
        assert abs(x - u) > (one + other) / 2 or abs(y - v) > 11


def test_the_page_fits_a_phone(visit):
    page = visit("#candidate-1", width=360)
    page.evaluate("document.querySelectorAll('details').forEach((one) => one.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    widths = page.eval_on_selector_all(".bk-Figure, img", "all => all.map((e) => e.clientWidth)")
    assert len(widths) > 10 and min(widths) > 300 and max(widths) <= 360
    assert page.evaluate("page.panels.plots.every((plot) => !plot.toolbar.gestures.pan.active)")


def test_packed_columns_arrive_as_they_left(visit):
    rng = np.random.default_rng(0)
    exact = [-(2**63), 2**63 - 1, 0, -5, *rng.integers(-(2**63), 2**63, 300).tolist()]
    columns = [[], [np.nan], [0, 0], [np.nan, -1.5, np.inf, 2, np.nan]]
    columns += [rng.normal(0, 10.0**k, 500).tolist() for k in range(-3, 7)]
    text = packed({"ids": ids(exact), "words": "a\nb φ", "columns": [*map(numbers, columns)]})
    add = f"""document.body.innerHTML = '<p id="data-test">{text}</p>'; unpacked("test")"""
    got = visit().evaluate(add)
    assert got["ids"] == [str(one) for one in exact] and got["words"] == "a\nb φ"
    for arrived, left in zip(got["columns"], columns, strict=True):
        np.testing.assert_allclose(arrived, np.where(np.isinf(left), np.nan, left), 0, 5.01e-4)
