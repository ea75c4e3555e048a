import pyarrow as pa
import pytest

import vmduck
from tests.helpers import STREAM, frame, published, rows
from vmduck.errors import VmduckError
from vmduck.pipeline.matching.tables import REFERENCE_OBJECTS
from vmduck.pipeline.references import store
from vmduck.warehouse.workspace import Workspace


def track(built, shift=0.0, pm=True):
    """Three points of the candidate's track, moved in Dec."""
    points = frame(built, "FROM candidate_tracks WHERE candidate_id = 1 ORDER BY point")
    points = points.iloc[[8, 14, 20]].assign(dec=lambda own: own.dec + shift)
    return points[["ra", "dec", "pmra", "pmdec"][: 4 if pm else 2]].round(1).to_numpy().tolist()


def test_targets_are_detected_or_limited_and_change_nothing_else(copy, small_sky, cli):
    before, name = published(copy), "it's; mine"
    vmduck.target(copy, "beside", through=track(copy, shift=5.0))
    result = cli(
        "target", "-w", copy, name, *(f"--through={a},{d}" for a, d in track(copy, 0.3, False))
    )
    assert result.code == 0 and name in result.out and "beside" not in result.out
    found = frame(copy, "FROM target_results").set_index("target")
    assert found.outcome.to_dict() == {name: "detected", "beside": "not detected"}
    assert found.density_limit["beside"] < 1 and found.density_limit.isna()[name]
    assert found.loc[name, ["pmra", "pmdec"]].tolist() == pytest.approx(STREAM.pm, abs=0.7)
    members = frame(copy, "FROM target_members WHERE probability > 0.5")
    assert len(members) > 100 and set(members.target) == {name}
    assert members.source_id.isin(small_sky.truth["source_id"].to_numpy()).mean() > 0.9
    changed = {table for (table, _), _ in published(copy).items() - before.items()}
    assert changed == {"target_results", "target_members"}

    vmduck.target(copy, "IT'S;_Mine", remove=True)
    listed = {"catalog": "mine", "entry": 1, "name": "far", "ra": 100, "dec": 40, "radius": 0.5}
    listed = pa.Table.from_pylist([listed | {"pmra": 3, "pmdec": -4}])
    store(Workspace(copy), REFERENCE_OBJECTS, "mine", listed)
    assert "not searched" in str(vmduck.target(copy, "F-ÄR"))
    assert rows(copy, "SELECT ra, pmdec FROM targets WHERE target = 'far'") == [(100, -4)]
    assert rows(copy, "SELECT target FROM target_results") == [("beside",), ("far",)]
    assert not rows(copy, "FROM target_members")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"through": [(10, 20)]}, "needs its motion"),
        ({"through": [(10, 20), (10.1, 20)]}, "2° to 180° long"),
        ({"through": [(0, 0), (120, 0), (240, 0)]}, "2° to 180° long"),
        ({"through": ["10,95", "20,20"]}, "RA,DEC in degrees"),
        ({"through": ["10,20,nan,1"]}, "RA,DEC in degrees"),
        ({"through": [(10, 20, 1, 1)], "tolerance": 0}, "--tolerance"),
        ({}, "crossmatch galstreams"),
        ({"remove": True}, "no target 'mine'"),
    ],
)
def test_a_bad_target_is_refused_and_not_stored(copy, given, words):
    with pytest.raises(VmduckError, match=words):
        vmduck.target(copy, "mine", **given)
    assert not rows(copy, "FROM targets")
