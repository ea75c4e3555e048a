"""The tables that each kind of cross-match shows when it ends."""

KNOWN = """
    SELECT kind, result_id AS id, label, name, round(overlap, 1) AS overlap,
        round(separation, 2) AS separation, round(pm_difference, 2) AS pm_difference, alongside,
        reason
    FROM known_matches LEFT JOIN streams USING (stream_id)
    WHERE kind = 'candidate' OR significant OR label <> 'new'
    ORDER BY kind, id
"""
MISSED = """
    SELECT name AS not_found, round(length, 1) AS length, round(pmra, 1) AS pmra,
        round(pmdec, 1) AS pmdec
    FROM known_missed ORDER BY known_missed.length DESC, name
"""
DR3 = """
    SELECT kind, result_id AS id, members, matched, ambiguous, with_rv,
        round(scatter_before, 3) AS scatter_before, round(scatter_after, 3) AS scatter_after,
        tightens
    FROM (
        SELECT kind, result_id, count(*) AS members, count(dr3_source_id) AS matched,
            count_if(ambiguous) AS ambiguous, count(radial_velocity) AS with_rv
        FROM dr3_matches GROUP BY ALL
    ) LEFT JOIN dr3_scatter USING (kind, result_id)
    ORDER BY kind, id
"""
PRESENT = """
    SELECT count(*) AS rows_in_file, count(DISTINCT source_id) AS in_workspace,
        count(DISTINCT source_id) FILTER (WHERE searchable) AS searchable,
        count(*) FILTER (WHERE ambiguous) AS ambiguous
    FROM reference_rows LEFT JOIN catalog_stars USING (catalog, entry) WHERE catalog = ?
"""
SHARED = """
    SELECT kind, result_id AS id, n_shared, round(purity, 3) AS purity,
        round(completeness, 3) AS completeness,
        round(searchable_completeness, 3) AS searchable_completeness
    FROM catalog_matches WHERE catalog = ? ORDER BY n_shared DESC, kind, id
"""
STATUSES = """
    SELECT status, reason, count(*) AS n_rows FROM catalog_status WHERE catalog = ?
    GROUP BY status, reason
    ORDER BY list_position(['member', 'searched', 'cut', 'outside', 'absent'], status), reason
"""
OBJECTS = """
    SELECT object_id, round(ra, 3) AS ra, round(dec, 3) AS dec, name,
        round(separation, 3) AS separation
    FROM compact_objects LEFT JOIN object_names USING (object_id) ORDER BY object_id
"""
