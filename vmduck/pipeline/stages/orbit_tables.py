"""The tables of distances and orbits. They are empty until `vmduck orbits` has been run."""

from vmduck.warehouse.table import Table

CANDIDATE_DISTANCES = Table.declare(
    "candidate_distances",
    "Each candidate's distance in the middle of its track, without any potential.",
    key=["candidate_id"],
    columns="""
        candidate_id BIGINT -- The candidate
        free_distance DOUBLE -- From its parallaxes and its motion together [kpc]
        free_distance_error DOUBLE -- Its error [kpc]
        parallax_distance DOUBLE -- From its parallaxes, less their zero point [kpc]
        parallax_distance_error DOUBLE -- Its error [kpc]
        motion_distance DOUBLE -- At which its motion, less the Sun's, runs along its track [kpc]
        motion_distance_error DOUBLE -- Its error [kpc]
        branch_distance DOUBLE -- From its blue horizontal branch, as a check [kpc]
        branch_distance_error DOUBLE -- Its error [kpc]
        turn_off_distance DOUBLE -- From its turn-off, as a check [kpc]
        turn_off_distance_error DOUBLE -- Its error [kpc]
        disagreement VARCHAR -- Any two of those four that differ by over three errors
        motion_angle DOUBLE -- Of track to motion at `parallax_distance`; small if guided [deg]
        motion_angle_error DOUBLE -- Its error [deg]
    """,
)

CANDIDATE_ORBITS = Table.declare(
    "candidate_orbits",
    "Each candidate's orbit, or NULLs and the reason. Errors include the choice of potential.",
    key=["candidate_id"],
    columns="""
        candidate_id BIGINT -- The candidate
        potential VARCHAR -- The potential that it was fitted in
        no_orbit_reason VARCHAR -- Why it has no orbit; NULL if it has one
        distance DOUBLE -- From the Sun, in the middle of its track [kpc]
        distance_error DOUBLE -- Its error [kpc]
        rv DOUBLE -- Heliocentric radial velocity there [km/s]
        rv_error DOUBLE -- Its error [km/s]
        pericentre DOUBLE -- Least distance from the Galactic centre, within 2 Gyr [kpc]
        pericentre_error DOUBLE -- Its error [kpc]
        apocentre DOUBLE -- Greatest such distance [kpc]
        apocentre_error DOUBLE -- Its error [kpc]
        eccentricity DOUBLE -- Their difference over their sum
        eccentricity_error DOUBLE -- Its error
        energy DOUBLE -- Above that of a star at rest at 500 kpc [km2/s2]
        energy_error DOUBLE -- Its error, within this potential alone [km2/s2]
        angular_momentum DOUBLE -- Its size [kpc km/s]
        angular_momentum_error DOUBLE -- Its error [kpc km/s]
        lz DOUBLE -- Its part along the disc's spin, so negative if retrograde [kpc km/s]
        lz_error DOUBLE -- Its error [kpc km/s]
        is_retrograde BOOLEAN -- NULL if `lz` is within two errors of zero
        misfit DOUBLE -- χ² for each degree of freedom; near 1 if it fits, as any guided row will
        n_velocities BIGINT -- Measured velocities that the fit used
        n_solutions BIGINT -- 2 if another orbit fits nearly as well
        other_distance DOUBLE -- That orbit's `distance` [kpc]
        other_rv DOUBLE -- Its `rv` [km/s]
        other_chance DOUBLE -- Its rough chance of being the true one, which the errors include
    """,
)

MEMBER_PREDICTIONS = Table.declare(
    "member_predictions",
    "What its candidate's orbit says of each possible member. NULL without an orbit.",
    key=["candidate_id", "source_id"],
    columns="""
        candidate_id BIGINT -- The candidate
        source_id BIGINT -- The star
        predicted_distance DOUBLE -- From the Sun [kpc]
        predicted_distance_error DOUBLE -- Its error [kpc]
        predicted_rv DOUBLE -- Heliocentric radial velocity [km/s]
        predicted_rv_error DOUBLE -- Its error, most of which all members share [km/s]
        other_predicted_rv DOUBLE -- The same on a second orbit that fits, if there is one [km/s]
        used_own_rv BOOLEAN -- The fit used this star's measured velocity, so this is no prediction
        probability_with_rv DOUBLE -- Of membership, given that velocity too, if it is confirmed
    """,
)

CANDIDATE_SPECTRA = Table.declare(
    "candidate_spectra",
    "Whether measured velocities confirm each candidate that has any, against the field.",
    key=["candidate_id"],
    columns="""
        candidate_id BIGINT -- The candidate
        confirmation VARCHAR -- confirmed, refuted or undecided
        log_odds DOUBLE -- ln of the Bayes factor for a stream: above 5 confirms, below -3 refutes
        n_measured BIGINT -- Possible members with a velocity
        n_agreeing BIGINT -- Those whose `probability_with_rv` is above 0.5
        mean_feh DOUBLE -- Mean [Fe/H] of those [dex]
        mean_feh_error DOUBLE -- Its error [dex]
        feh_spread DOUBLE -- Their spread beyond the errors, given three or more [dex]
    """,
)

ORBIT_TRACKS = Table.declare(
    "orbit_tracks",
    "Each orbit at the points of `candidate_tracks`.",
    key=["candidate_id", "point"],
    columns="""
        candidate_id BIGINT -- The candidate
        point INTEGER -- The point
        orbit_phi2 DOUBLE -- Position across the candidate's great circle [deg]
        orbit_distance DOUBLE -- Distance from the Sun [kpc]
        orbit_distance_error DOUBLE -- Its error [kpc]
        orbit_rv DOUBLE -- Heliocentric radial velocity [km/s]
        orbit_rv_error DOUBLE -- Its error [km/s]
        other_orbit_rv DOUBLE -- The same on a second orbit that fits, if there is one [km/s]
    """,
)

ORBIT_PATHS = Table.declare(
    "orbit_paths",
    "Each orbit from 1 Gyr ago until 1 Gyr ahead, on astropy's Galactocentric axes.",
    key=["candidate_id", "myr"],
    columns="""
        candidate_id BIGINT -- The candidate
        myr FLOAT -- Time since the orbit was in the middle of the track [Myr]
        x FLOAT -- The Sun is at -8.1 [kpc]
        y FLOAT -- Towards l = 90° [kpc]
        z FLOAT -- Towards the north Galactic pole [kpc]
        orbit_ra FLOAT -- Right ascension, seen from where the Sun is now [deg]
        orbit_dec FLOAT -- Declination [deg]
    """,
)

ORBIT_RELATIONS = Table.declare(
    "orbit_relations",
    "What shares each candidate's orbit, within 200 Myr. A match can be chance.",
    key=["candidate_id", "relative_kind", "relative"],
    columns="""
        candidate_id BIGINT -- The candidate
        relative_kind VARCHAR -- cluster, dwarf, listed object, candidate or known track
        relative VARCHAR -- Its name, or its designation
        relation_misfit DOUBLE -- χ² for each thing compared; at most 2
        myr_apart DOUBLE -- Time along the orbit between them; 0 if it lies on the track [Myr]
    """,
)
