"""Known streams and objects: finding them by name, and their distances and velocities."""

import numpy as np
import pandas as pd
import pytest

from vmduck import VmduckError
from vmduck.catalogs.reading import Catalog
from vmduck.results.crossmatch.galstreams import read_tracks
from vmduck.results.crossmatch.object_motions import object_motions
from vmduck.results.known_names import find_known
from vmduck.warehouse.progress import Reporter

TRACK = ("1010", 1, np.linspace(10, 20, 21), 5.0, 3.0, 4.0)


def test_a_name_is_found_however_it_is_spelled(tables, write_tracks):
    listed = {"catalog": "mine.csv", "entry": [1, 2, 3], "name": ["NGC 288", "NGC 9001", "Pal 5"]}
    tables.put("reference_objects", listed | {"ra": 1, "dec": 2, "pmra": [1, 1, None], "pmdec": 1})
    with pytest.raises(
        VmduckError, match=r"mean 'NGC 9001'.* from mine.csv.*crossmatch galstreams"
    ):
        find_known(tables.con, "ngc9002")
    streams = ["M68-Fjorm", "NGC288", "Pal5", "GD-1", "AAU-ATLAS", "AAU-AliqaUma"]
    tables.put("reference_tracks", read_tracks(write_tracks(dict.fromkeys(streams, TRACK))))
    asked = {"ngc_9001": "NGC 9001", "Fjörm": "M68-Fjorm", "gd 1": "GD-1", "gd1t": "GD-1-T"}
    asked |= {"NGC 288": "NGC 288", "ngc-288": "NGC288", "Pal 5": "Pal5", "atlas": "AAU-ATLAS"}
    assert {name: find_known(tables.con, name).name for name in asked} == asked
    with pytest.raises(VmduckError, match=r"mean 'AAU-ATLAS'.* 6 streams") as refusal:
        find_known(tables.con, "AAU")
    assert "crossmatch galstreams" not in str(refusal.value)


def test_a_mean_distance_is_a_distance_and_the_placeholder_is_none(write_tracks):
    folder = write_tracks({"mean": TRACK, "none": TRACK, "flagged": ("1111", *TRACK[1:])})
    path = folder / "tracks/track.st.mean.test.ecsv"
    pd.read_csv(path, comment="#").assign(distance=18.0).to_csv(path, index=False)
    distances = read_tracks(folder).to_pandas().groupby("name").distance.min()
    assert distances.dropna().to_dict() == {"mean": 18}


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("Rsun,RV", "10,-30", {}),
        ("distance_modulus,velocity_gsr,vlos_systemic", "15,99,-30", {}),
        ("distance,dist [pc],radial_velocity,Vhel (m/s)", ",10000,,-30000", {}),
        ("distance,far,rv,speed", "1,10,1,-30", {"distance": "FAR", "radial_velocity": "speed"}),
    ],
)
def test_a_list_gives_kpc_and_heliocentric_km_s(tmp_path, header, row, columns):
    (tmp_path / "a.csv").write_text(f"name,ra,dec,{header}\nmine,1,2,{row}\n")
    found = object_motions(Catalog(tmp_path / "a.csv", only=()), columns, Reporter())
    assert [found[name][0].as_py() for name in ("distance", "rv")] == pytest.approx([10, -30])


def test_a_galactic_velocity_or_an_unknown_unit_is_not_taken(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("name,ra,dec,dist [ly],vgsr\nmine,1,2,3,4\n")
    assert (
        not object_motions(Catalog(tmp_path / "a.csv", only=()), {}, Reporter())
        and "'ly'" in caplog.text
    )
    with pytest.raises(VmduckError, match="needs heliocentric"):
        object_motions(
            Catalog(tmp_path / "a.csv", only=()), {"radial_velocity": "vgsr"}, Reporter()
        )
