"""The source tables that the experiments fill."""

from typing import Any

from vmduck.warehouse.table import Table

Row = dict[str, Any]

CALIBRATION_RUNS = Table.declare(
    "calibration_runs",
    "What the last `vmduck calibrate` found. It is used only with the settings that it had.",
    key=["name"],
    columns="""
        name VARCHAR -- The sky without streams
        n_patches INTEGER -- Its patches that were searched
        significances DOUBLE[] -- The significance of each of its `fitted_streams`
        stream_sigmas DOUBLE[] -- The sigma of each of its `streams`
        n_discs DOUBLE -- The area that it searched, in fiducial discs
        conditions DOUBLE[][] -- The crowding, E(B-V), width, speed and heat of each of those fits
        guided_significances DOUBLE[] -- Of its `guided_streams`, if `guided.search` was on
        guided_conditions DOUBLE[][] -- And their conditions
        guided_search VARCHAR -- A digest of that guided search and its settings
    """,
)

STABILITY_RUNS = Table.declare(
    "stability_runs",
    "What `vmduck stability` measured. `candidate_stability` has the rows that still hold.",
    key=["checksum"],
    columns="""
        checksum VARCHAR -- Of the candidate's members, their probabilities and the threshold
        n_repeats INTEGER -- Retrainings
        n_regions INTEGER -- Search regions that hold its members, and so were retrained
        n_as_candidate INTEGER -- Retrainings after which it was a candidate again
        n_as_protocluster INTEGER -- Those with a protocluster above protocluster.min_sigma
        min_significance DOUBLE -- Lowest significance of its refits, below the threshold or not
        max_significance DOUBLE -- The highest
        min_sigma DOUBLE -- Lowest significance of its best protocluster, where it had one
        max_sigma DOUBLE -- The highest
    """,
)

INJECTION_RUNS = Table.declare(
    "injection_runs",
    "What `vmduck inject` measured. `injections` has these rows while the settings are the same.",
    key=["name"],
    columns="""
        name VARCHAR -- The simulated stream, or the name of the file of members
        round INTEGER -- Its round. The other tables hold only the last
        patch_id BIGINT -- The patch that a simulated stream was placed in
        density DOUBLE -- Its stars brighter than G = 20.2, along the track [1/deg]
        width DOUBLE -- Its Gaussian sigma across the track [deg]
        distance DOUBLE -- Its distance at the middle [kpc]
        pm DOUBLE -- Its total proper motion there [mas/yr]
        n_stars BIGINT -- Stars added: those inside the catalogue's footprint and ranges
        n_searchable BIGINT -- Those in `fiducial_stars` or `track_stars`
        stream_recovered BOOLEAN -- A significant row of `streams` recovers it
        stream_id BIGINT -- The best such match in its round, even if too poor to count
        stream_significance DOUBLE -- That stream's sigma
        stream_purity DOUBLE -- The share of its members that were injected
        stream_completeness DOUBLE -- The share of the searchable stars among its members
        candidate_recovered BOOLEAN -- A row of `candidates` recovers it
        candidate_id BIGINT -- The best such match in its round, even if too poor to count
        candidate_significance DOUBLE -- That candidate's significance
        candidate_purity DOUBLE -- The share of its members above probability 0.5 that were injected
        candidate_completeness DOUBLE -- The share of the searchable stars among those members
        protocluster_sigma DOUBLE -- Significance of a protocluster that recovers it, however low
        fit_significance DOUBLE -- Significance of a fit that recovers it, however low
        losses VARCHAR -- How many of its stars each cut removes, in turn
        found_by VARCHAR -- blind if a blind row recovers it, or else guided if a guided one does
        guided_significance DOUBLE -- Significance of a guided fit that recovers it, however low
    """,
)

MEASURED = (CALIBRATION_RUNS, STABILITY_RUNS, INJECTION_RUNS)
