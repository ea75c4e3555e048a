"""Show the designation, verdict and notes wherever a table of candidates is exported."""

from vmduck.warehouse.table import Table, quote_name

# Empty text, because astropy reads a NULL in Parquet as the word None.
_ADDED = {
    "designation": "coalesce(c.designation, '') AS designation  -- The candidate's lasting name",
    "verdict": "coalesce(n.verdict, '') AS verdict  -- Your verdict on the candidate",
    "notes": "coalesce(n.notes, '') AS notes  -- Your notes on it, oldest first",
}


def with_notes(table: Table) -> str | None:
    """A query for the table and those columns, if its rows belong to candidates."""
    own = {column.name for column in table.columns}
    added = [column for name, column in _ADDED.items() if name not in own]
    if not (
        added and "candidate_id" in table.key and table.name.startswith(("candidate", "member"))
    ):
        return None
    columns = "\n, ".join(["t.*", *added])
    return f"""
        SELECT {columns}
        FROM {quote_name(table.name)} AS t
        LEFT JOIN candidates AS c ON c.candidate_id = t.candidate_id
        LEFT JOIN candidate_notes AS n ON n.candidate_id = t.candidate_id
        ORDER BY {", ".join(f"t.{quote_name(column)}" for column in table.key)}
    """
