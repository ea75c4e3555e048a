from dataclasses import replace

import pyarrow.compute as pc
import pytest

import vmduck
from vmduck.files import checksum
from vmduck.mock.sky import mock_sky
from vmduck.pipeline.graph import search_graph
from vmduck.pipeline.measured import search_version
from vmduck.pipeline.measured.tables import MEASURED
from vmduck.pipeline.measured.validity import stamp, usable_parts
from vmduck.pipeline.noise import NOISE_FILE
from vmduck.pipeline.patches import choose_patches, hold_patches
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Manifest, Part, Workspace

ALL = CALIBRATION, STABILITY, INJECTION = [table.name for table in MEASURED]


@pytest.fixture
def set_aside(tmp_path):
    """Which results, measured now with the default settings, do not hold after a change."""
    values = SettingsFile(tmp_path).values
    parts = {t: [Part(None, "", 1, meta=stamp(search_graph(), t, values))] for t in ALL}

    def run(graph, changes=None):
        usable = usable_parts(
            graph, Manifest(sources=parts), SettingsFile(tmp_path, changes).values
        )
        return [table for table in ALL if not usable[table]]

    return run


def redefined(table=None, definition="another", macros=None):
    graph = search_graph()
    steps = [replace(s, definition=definition) if s.name == table else s for s in graph.steps]
    return Graph(graph.sources.values(), steps, macros or graph.macros, graph.suites)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("track_stars", ALL),
        ("track_fits", ALL),
        ("fitted_streams", ALL),
        ("streams", [CALIBRATION, INJECTION]),
        ("false_alarms", [STABILITY, INJECTION]),
        ("candidate_names", []),
        ("candidate_orbits", []),
    ],
)
def test_a_new_definition_sets_aside_the_results_that_rest_on_it(table, expected, set_aside):
    assert table in {step.name for step in search_graph().steps}
    assert set_aside(redefined(table)) == expected


def test_only_macros_that_the_search_calls_set_results_aside(set_aside):
    macros = search_graph().macros
    assert set_aside(redefined(macros=macros + "CREATE MACRO twice(x) AS 2 * x;")) == []
    assert set_aside(redefined(macros=macros.replace("k * step::DOUBLE", "k * step"))) == ALL
    assert set_aside(redefined(macros=macros.replace("atan2(y, x)", "atan2(x, y)"))) == ALL


def test_new_built_in_noise_sets_nothing_aside(set_aside, tmp_path, monkeypatch):
    (other := tmp_path / "noise.json").write_text("{}")
    monkeypatch.setattr(search_version, "NOISE_FILE", other)
    graph, change = search_graph(), (checksum(NOISE_FILE), checksum(other))
    steps = [replace(step, definition=step.definition.replace(*change)) for step in graph.steps]
    graph = Graph(graph.sources.values(), steps, graph.macros, graph.suites)
    assert graph.signature() != search_graph().signature() and set_aside(graph) == []


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, []),
        ({"patch.layout": "paper", "orbit.fit": True}, []),
        ({"stream.min_sigma": 5}, [INJECTION]),
        ({"growth.max_gap": 5}, ALL),
        ({"model.floor": 0.01}, ALL),
    ],
)
def test_only_settings_that_matter_set_results_aside(changes, expected, set_aside):
    assert set_aside(search_graph(), changes) == expected


def test_the_built_in_noise_is_part_of_what_defines_false_alarms():
    assert checksum(NOISE_FILE) in search_graph().maker["false_alarms"].definition


def test_held_patches_keep_their_limits_until_the_user_chooses_others(tmp_path):
    def chosen(changes):
        manifest = workspace.manifest()
        choose_patches(workspace, manifest, SettingsFile(tmp_path, changes).settings, Reporter())
        return manifest.patches

    stars = mock_sky([(30, -40, 9), (90, -40, 9)], seed=1, density=0.003).stars
    vmduck.build(tmp_path, stars.filter(pc.field("ra") < 60), until="patches")
    workspace = Workspace(tmp_path)
    before = workspace.manifest().patches
    assert all("scaled" in patch for patch in before.values())
    with workspace.writing():
        hold_patches(workspace, SettingsFile(tmp_path).settings)
    vmduck.ingest(tmp_path, stars)
    assert chosen({"seed": 3}) == before
    assert len(chosen({"patch.layout": "cover"})) > len(before)
