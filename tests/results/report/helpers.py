import base64
import json
import zlib

import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord
from astropy.units import deg

HOSTILE = "</script><img src=x onerror=alert(1)> $$\\frac$$"


def unpacked(page, key):
    """Without the values of its columns."""
    text = page.split(f'id="data-{key}">')[1].split("<")[0]
    return json.loads(zlib.decompress(base64.b64decode(text)).partition(b"\n")[0])


def panel(figure, name):
    return next(ax for ax in figure.axes if ax.get_label() == name)


def replace(con, table, query):
    """Show other rows under a table's name, on this connection only."""
    con.execute(f"CREATE TABLE new_{table} AS FROM {table} LIMIT 0")
    con.execute(f"INSERT INTO new_{table} BY NAME {query}")
    con.execute(f"CREATE OR REPLACE VIEW {table} AS FROM new_{table}")


def show(con, table, frame):
    """The same for a DataFrame, which may have columns of its own."""
    con.from_df(frame).create(f"new_{table}")
    con.execute(f"CREATE OR REPLACE VIEW {table} AS FROM new_{table}")


def plant_long_candidate(con, origin):
    """Make candidate 1 a made-up one: 120° long, bent, with a gap, and with stars in no patch."""
    frame = SkyCoord(*origin, unit="deg").skyoffset_frame(rotation=20 * deg)

    def along(phi1, phi2):
        sky = SkyCoord(phi1 * deg, (phi2 + 9 * (phi1 / 60) ** 2) * deg, frame=frame)
        place = {"ra": sky.icrs.ra.deg, "dec": sky.icrs.dec.deg, "phi2": sky.lat.deg}
        motion = {"pmra": 6 * np.cos(phi1 / 40), "pmdec": -8 + phi1 / 15}
        return pd.DataFrame({"candidate_id": 1, "phi1": phi1, **place, **motion})

    rng, n = np.random.default_rng(1), 600
    members = along(
        np.r_[rng.uniform(-60, 15, 400), rng.uniform(32, 60, 200)], rng.normal(0, 0.2, n)
    )
    members[["pmra", "pmdec"]] += rng.normal(0, 0.3, (n, 2))
    members = members.assign(
        source_id=-np.arange(1, n + 1),
        probability=rng.uniform(0.3, 1, n),
        bp_rp=rng.uniform(-0.3, 2.8, n),
        phot_g_mean_mag=rng.uniform(12, 21, n),
    )
    track = along(np.arange(-60.0, 61), 0).assign(
        point=np.arange(121),
        **{
            "path_uncertainty": 0.05,
            "pmra_uncertainty": 0.2,
            "pmdec_uncertainty": 0.4,
            "local_width": 0.2,
        },
        density=lambda t: np.where(t["phi1"].between(15, 32), 0.2, 4),
        density_uncertainty=0.5,
        distance_offset=lambda t: t["phi1"] / 100,
    )
    stars = pd.concat([con.sql("FROM stars").df(), members.drop(columns=["phi1", "phi2"])])
    show(con, "stars", stars.drop(columns=["candidate_id", "probability"]))
    show(con, "candidate_members", members)
    show(con, "candidate_tracks", track)
    return members, track
