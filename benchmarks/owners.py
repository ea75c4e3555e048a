"""Whose stars a row of results holds. The atlas and the sky are scored by this one rule."""

NOISE_SHARE = 0.1  # a row of `streams` with less than this from anything in the truth is noise
SIGNIFICANT_MEMBERS = """
    SELECT stream_id AS id, source_id FROM stream_members JOIN streams USING (stream_id)
    WHERE significant
"""


def owners(members):
    """A query with a row for each `id` of the query `members`, given a table `truth`.

    A row is `owned` by whatever holds the most of its members, if that is a quarter of them, and
    three at least. `real_share` counts the stars of everything in the truth.
    """
    return f"""
        SELECT
            id, name, kind, shared, members, real_share,
            name IS NOT NULL AND shared >= greatest(0.25 * members, 3) AS owned
        FROM (
            SELECT
                id, name, kind, count(name) AS shared,
                (sum(count(*)) OVER (PARTITION BY id))::BIGINT AS members,
                sum(count(name)) OVER (PARTITION BY id) / members AS real_share
            FROM ({members}) LEFT JOIN truth USING (source_id)
            GROUP BY id, name, kind
        )
        QUALIFY row_number() OVER (PARTITION BY id ORDER BY shared DESC, name) = 1
    """
