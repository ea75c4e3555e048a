"""Whole fits are stored as they finish, and made again only if their stars change."""

import shutil

import pandas as pd
import pytest

import vmduck
from tests.helpers import published, rows
from vmduck.pipeline.stages import fit_batches
from vmduck.warehouse import processes


@pytest.fixture
def fits(monkeypatch):
    """The kind of each fit that is made. One with the number `stop` is interrupted."""

    class Made(list):
        stop = None

    made, fitted = Made(), fit_batches._fitted

    def counted(fit, asked):
        if len(made) == made.stop:
            raise KeyboardInterrupt
        made.append(type(fit).__name__)
        return fitted(fit, asked)

    monkeypatch.setattr(fit_batches, "_fitted", counted)
    monkeypatch.setattr(processes, "_WORTH_STARTING", float("inf"))
    return made


def test_a_stopped_build_makes_no_fit_twice_and_gives_the_same_tables(copy, built, fits):
    stored = sorted(copy.glob("checkpoints/*/*/*.npz"))
    shutil.rmtree(copy / "checkpoints")
    next(copy.glob("tables/fitted_streams/*")).unlink()
    fits.stop = len(stored) - 1
    with pytest.raises(KeyboardInterrupt):
        vmduck.build(copy)
    fits.stop = None
    vmduck.build(copy)
    assert len(fits) == len(stored) > 2
    assert sorted(copy.glob("checkpoints/*/*/*.npz")) == stored
    assert published(copy) == published(built)


@pytest.mark.parametrize(("ra", "dec", "remade"), [(180.0, 40.0, []), (21.5, -18.0, ["Census"])])
def test_new_stars_remake_only_the_fits_that_they_can_reach(copy, fits, ra, dec, remade):
    """The second star lies in no patch, but ahead of the stream."""
    ((name,),) = rows(copy, "SELECT designation FROM candidates")
    vmduck.note(copy, name, "worth a look")
    star = {"source_id": [1], "ra": [ra], "dec": [dec], "pmra": [1.0], "pmdec": [1.0]}
    assert "fitted_streams" in vmduck.build(copy, pd.DataFrame(star)).made
    assert fits == remade
    assert rows(copy, "SELECT designation, notes FROM candidate_notes") == [(name, "worth a look")]
