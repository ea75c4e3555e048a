import numpy as np
import pandas as pd
import pytest

from tests.tap_server import allow_only_loopback
from vmduck.pipeline.graph import search_graph
from vmduck.warehouse.checks import Suite
from vmduck.warehouse.snapshot import new_connection
from vmduck.warehouse.table import Run


class Tables:
    """Fixed tables in place of a search. Those that are not given are empty."""

    def __init__(self, con):
        self.con, self.graph = con, search_graph()
        for name, table in self.graph.tables.items():
            con.execute(f"CREATE TABLE {name} AS {table.empty_select()}")

    def put(self, name, rows):
        self.con.register("incoming", pd.DataFrame(rows) if isinstance(rows, dict) else rows)
        self.con.execute(f"INSERT INTO {name} BY NAME FROM incoming")

    def make(self, *names):
        """Run these steps in order, with their checks, and return the last table."""
        run = Run({"fiducial.radius": 10.0}, 1, "cpu", print, print)
        for name in names:
            made = self.graph.maker[name].make(self.con, run)[0]
            self.put(name, made.read_all() if hasattr(made, "read_all") else made)
        Suite.load(self.graph.suites, self.graph.tables[name]).validate(self.con, "test")
        return self.con.table(name).df()


@pytest.fixture
def tables():
    with new_connection(search_graph(), 1) as con:
        yield Tables(con)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    allow_only_loopback(monkeypatch)


@pytest.fixture
def write_tracks(tmp_path):
    """Write name: (flags, on, ra, dec, pmra, pmdec) in Galstreams' layout.

    A name such as `A.2` is another track of A. `widths` has the log's and the summary's, by name.
    """

    def write(tracks, widths=None):
        folder = tmp_path / "galstreams"
        for sub in ("lib", "tracks"):
            (folder / sub).mkdir(parents=True, exist_ok=True)
        log = "# Imp On TrackName Name TrackRefs\n"
        for name, (flags, on, ra, dec, pmra, pmdec) in tracks.items():
            logged, summed = (widths or {}).get(name, (-1, -9))
            stream, _, paper = name.partition(".")
            log += f" st {on} {name}-T {stream} test{paper} - - 0 {logged}\n"
            columns = {"ra": np.asarray(ra) % 360, "dec": dec, "distance": 1.0}
            rows = pd.DataFrame(columns | {"pm_ra_cosdec": pmra, "pm_dec": pmdec})
            stem = f"tracks/track.st.{stream}.test{paper}"
            (folder / f"{stem}.ecsv").write_text("# %ECSV 1.0\n" + rows.to_csv(index=False))
            summary = f"# %ECSV 1.0\nStreamName,InfoFlags,width_phi2\n{name},{flags},{summed}\n"
            (folder / f"{stem}.summary.ecsv").write_text(summary)
        (folder / "lib" / "master_log.txt").write_text(log)
        return folder

    return write
