import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord

import vmduck
from tests.helpers import CENTRES, frame, rows


def in_masks(folder, sky):
    inside = np.zeros(len(sky), dtype=bool)
    for ra, dec, phi, lam, radius in rows(
        folder, "SELECT ra, dec, phi, lam, m.radius FROM masks m JOIN patches USING (patch_id)"
    ):
        centre = SkyCoord(
            phi, lam, unit="deg", frame=SkyCoord(ra, dec, unit="deg").skyoffset_frame()
        )
        inside |= sky.separation(centre.icrs).deg < radius
    return inside


def test_every_star_has_the_status_that_the_cuts_give(built):
    s = frame(built, "FROM stars LEFT JOIN star_status USING (source_id)")

    def among(table):
        return s.source_id.isin(frame(built, f"SELECT source_id FROM {table}").source_id)

    sky = SkyCoord(s.ra, s.dec, unit="deg")
    nearest = np.min([sky.separation(SkyCoord(*c, unit="deg")).deg for c in CENTRES], axis=0)
    rules = {
        "member": among("candidate_members WHERE probability > 0.5"),
        "searched": among("track_stars"),
        "outside": nearest >= 10,
        "parallax": s.parallax >= 1,
        "G": s.phot_g_mean_mag >= 20.2,
        "mask": in_masks(built, sky),
        "colour": ~s.bp_rp.between(0.5, 1),
    }
    want = np.select(list(rules.values()), list(rules), "colour")  # once dereddened
    assert set(want) == set(rules)
    assert s.reason.where(s.status == "cut", s.status).tolist() == want.tolist()
    assert rows(built, "SELECT count(*) FROM star_status") == [(len(s),)]


def test_membership_comes_first_and_a_pole_has_a_zone(copy):
    stars = {"source_id": [1, 2, 3, 4], "ra": 0.5, "dec": [-20, -20, 90, -90]}
    vmduck.ingest(copy, pd.DataFrame(stars))
    with vmduck.connect(copy) as con:
        con.execute(
            """CREATE OR REPLACE VIEW candidate_members AS
            FROM (VALUES (1, 1, 0.5), (1, 2, 0.6), (2, 2, 0.9), (1, 3, 0.7))
                t(candidate_id, source_id, probability)"""
        )
        assert con.sql("FROM star_status WHERE source_id < 5 ORDER BY ALL").fetchall() == [
            (1, "cut", "no proper motion", None, None),
            (2, "member", None, 2, 0.9),
            (3, "member", None, 1, 0.7),
            (4, "outside", None, None, None),
        ]


def test_a_star_lost_in_a_thinned_patch_is_not_blamed_on_its_colour_alone(copy):
    reasons = (
        "SELECT count(*), countif(reason = 'colour') FROM star_status WHERE reason ^@ 'colour'"
    )
    with vmduck.connect(copy) as con:
        ((by_colour, plain),) = con.sql(reasons).fetchall()
        con.execute("CREATE TABLE few AS SELECT * REPLACE (0.5 AS kept_share) FROM track_stars")
        con.execute("CREATE OR REPLACE VIEW track_stars AS FROM few")
        assert by_colour == plain > 0 and con.sql(reasons).fetchall() == [(by_colour, 0)]


def test_it_is_empty_while_the_members_are_out_of_date(copy):
    vmduck.build(copy, settings={"fiducial.max_g": 19}, until="star_cuts")
    assert rows(copy, "FROM star_status") == []
