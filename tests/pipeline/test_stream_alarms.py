"""The cut on `streams` is the σ that noise reaches once in 44 patches, as the paper's is."""

import json

import pytest

import vmduck
from tests.helpers import frame
from vmduck.pipeline.graph import search_graph
from vmduck.pipeline.noise import STREAM_NOISE_FILE
from vmduck.pipeline.summary import search_summary
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.snapshot import new_connection
from vmduck.warehouse.table import Run

FULL, THIN = 900_000, 20_000
SEEN = {k: sky["stream_sigmas"] for k, sky in json.loads(STREAM_NOISE_FILE.read_text()).items()}


@pytest.fixture
def alarms(tmp_path):
    """`streams` are (σ, the stars of each of its patches). No two share a patch."""

    def run(streams, calibration=None, settings=None):
        graph = search_graph()
        step = graph.maker["stream_alarms"]
        with new_connection(graph, 1) as con:
            for name in step.inputs:
                con.execute(f"CREATE TABLE {name} AS {graph.tables[name].empty_select()}")
            found = [(k, sigma, n) for k, (sigma, sizes) in enumerate(streams) for n in sizes]
            for patch, (stream, sigma, n_stars) in enumerate(found):
                con.execute(f"""
                    INSERT INTO stream_protostreams VALUES ({patch}, {stream}, {patch}, {sigma});
                    INSERT INTO patch_features (patch_id, n_stars) VALUES ({patch}, {n_stars});
                    INSERT INTO lines (patch_id) VALUES ({patch}), ({patch})
                """)
            if calibration:
                columns = "name, n_patches, stream_sigmas"
                con.execute(
                    f"INSERT INTO calibration_runs ({columns}) VALUES ('twin', ?, ?)", calibration
                )
            values = SettingsFile(tmp_path, settings).values
            return step.make(con, Run(values, 1, "cpu", print, print))[0].to_pandas()

    return run


def test_a_stream_in_thin_patches_alone_must_beat_their_noise(alarms):
    made = alarms([(11, [FULL]), (11, [THIN, FULL]), (11, [THIN, THIN]), (30, [THIN])])
    full, thin = sorted(SEEN["full"])[-3], max(SEEN["thin"])  # of 132 patches, and of 44
    assert 8.86 < full < 11 < thin < 30
    assert list(made.threshold) == [full, full, thin, thin]
    assert list(made.caveat.notna()) == [False, False, True, False]
    assert f"σ = {thin:.1f}" in made.caveat[2]


@pytest.mark.parametrize(("kind", "n_stars", "n"), [("full", FULL, 132), ("thin", THIN, 44)])
def test_a_sky_as_large_as_the_built_in_one_expects_what_that_held(alarms, kind, n_stars, n):
    level = sorted(SEEN[kind])[-20]
    made = alarms([(level, [n_stars] * (n - 1)), (60, [n_stars])])
    assert 20 <= made.expected_false[0] < 35 and made.expected_false[1] < 0.1


@pytest.mark.parametrize(("n_patches", "threshold"), [(44, 13), (87, 13), (88, 11), (500, 8.86)])
def test_more_patches_without_streams_do_not_ratchet_the_cut_up(alarms, n_patches, threshold):
    assert alarms([(12, [FULL])], (n_patches, [9.0, 11.0, 13.0])).threshold[0] == threshold


def test_the_users_cut_wins_even_if_it_is_the_papers(alarms):
    made = alarms([(10, [FULL]), (10, [THIN])], (50, [12.0]), {"stream.min_sigma": 8.86})
    assert list(made.threshold) == [8.86, 8.86] and made.caveat[1]


@pytest.mark.parametrize(
    ("calibration", "threshold"),
    [((3, []), None), ((3, [8.2]), None), ((3, [8.2, 19.0]), 19), ((50, [8.2]), 8.86)],
)
def test_only_a_large_calibration_can_lower_the_cut(alarms, calibration, threshold):
    usual, made = alarms([(9, [THIN])]), alarms([(9, [THIN])], calibration)
    assert made.threshold[0] == (threshold or usual.threshold[0])
    assert (made.expected_false[0] < usual.expected_false[0]) == (calibration[0] == 50)


def test_the_summary_names_the_candidate_that_bears_a_stream_out(built):
    shared = frame(
        built,
        """SELECT count(*) AS n FROM stream_members JOIN candidate_members USING (source_id)
        WHERE stream_id = 1 AND candidate_id = 1 AND probability > 0.5""",
    ).n[0]
    pairs = frame(built, "FROM stream_candidates WHERE stream_id = 1")
    assert pairs.to_numpy().tolist() == [[1, 1, shared]]
    streams = next(b for b in search_summary(built) if "sigma" in getattr(b, "names", ()))
    best = dict(zip(streams.names, streams[0], strict=True))
    assert (best["significant"], best["candidate"]) == ("yes", "1")
    assert float(best["expected_false"].lstrip("<")) < 0.01


def test_a_new_cut_remakes_no_search(copy):
    made = vmduck.build(copy, settings={"stream.min_sigma": 500}, until="streams").made
    assert made.keys() == {"stream_alarms", "streams"}
    assert not frame(copy, "FROM streams").significant.any()
