import vmduck
from tests.helpers import frame, published, rows
from vmduck.experiments import stability
from vmduck.pipeline.graph import open_snapshot


def test_a_stream_returns_and_its_row_goes_with_the_threshold(own, cli, monkeypatch):
    before, old_scores, changed = published(own), frame(own, "FROM scores"), []

    def watch(folder):
        if folder != own:
            new = frame(folder, "FROM scores")
            changed.append(new.sr_id[new.log_r != old_scores.log_r].nunique())
        return open_snapshot(folder)

    monkeypatch.setattr(stability, "open_snapshot", watch)
    result = cli("stability", "-w", own, "--repeats", 1, "--candidate", 1)
    assert result.code == 0 and "1 of 1" in result.out, result.err
    (row,) = frame(
        own, "FROM candidate_stability JOIN candidates USING (candidate_id)"
    ).itertuples()
    assert (row.n_repeats, row.n_as_candidate, row.n_as_protocluster) == (1, 1, 1)
    assert 0 < abs(row.min_significance / row.significance - 1) < 0.2
    assert 8 < row.min_sigma == row.max_sigma
    assert changed == [row.n_regions] and 0 < row.n_regions < old_scores.sr_id.nunique()
    assert {key for key, _ in published(own).items() ^ before.items()} == {
        ("candidate_stability", "sky")
    }
    assert not list((own / "staging").iterdir())

    vmduck.build(own, settings={"stream.min_sigma": 9})
    assert len(rows(own, "FROM candidate_stability")) == 1
    vmduck.build(own, settings={"candidate.min_significance": 11})
    assert rows(own, "FROM candidates") and not rows(own, "FROM candidate_stability")


def test_mistakes_are_named(own, cli):
    assert "no candidate 99" in cli("stability", "-w", own, "--candidate", 99).err
    assert "from 1 to 100" in cli("stability", "-w", own, "--repeats", 0).err
    vmduck.build(own, settings={"seed": 1}, until="patches")
    assert "Run `vmduck build` first" in cli("stability", "-w", own).err
