import pytest

from vmduck.errors import VmduckError
from vmduck.pipeline.graph import search_graph
from vmduck.warehouse.checks import Suite
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.queries import Query
from vmduck.warehouse.steps import sql_step
from vmduck.warehouse.table import Column


def step(folder, name, text):
    (folder / f"{name}.sql").write_text(text)
    return sql_step(folder / f"{name}.sql")


def test_inputs_are_the_tables_read_and_nothing_else():
    query = Query.parse(
        """WITH a AS (FROM a), c AS (FROM range(3))
        SELECT (SELECT max(x) FROM D), $my_limit FROM a ANTI JOIN b USING (x), c"""
    )
    assert query.inputs == {"a", "b", "d"}
    assert query.parameters == {"my_limit"}


def test_a_file_declares_its_table(tmp_path):
    made = step(
        tmp_path,
        "t",
        "-- Bright stars.\n-- One row per (a, b). Built for each patch.\n"
        "SELECT\n  x::BIGINT AS a,  -- First\n  (y + 1)::DOUBLE AS b  -- Second [deg]\nFROM s",
    )
    (table,) = made.tables
    assert (table.meaning, table.key, made.per_patch) == ("Bright stars.", ("a", "b"), True)
    assert table.columns == (Column("a", "BIGINT", "First"), Column("b", "DOUBLE", "Second", "deg"))


def test_only_a_change_of_meaning_changes_a_definition(tmp_path):
    def definition(text):
        return step(tmp_path, "t", text).definition

    assert definition("SELECT 1 AS a") == definition("-- Why.\nSELECT\n  1 AS a -- one")
    assert definition("SELECT 1 AS a") != definition("SELECT 2 AS a")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"aa": "FROM bb", "bb": "FROM aa"}, "read each other"),
        ({"orbit": "SELECT 1", "b": "FROM orbits"}, "Did you mean orbit"),
        ({"a": "DROP TABLE b"}, "not one SELECT"),
    ],
)
def test_a_broken_graph_is_explained(tmp_path, files, message):
    with pytest.raises(VmduckError, match=message):
        Graph([], [step(tmp_path, name, sql) for name, sql in files.items()], "", [])


@pytest.mark.parametrize("name", search_graph().tables)
def test_every_table_is_described_and_has_a_suite_that_reads_only_earlier_tables(name):
    graph = search_graph()
    table = graph.tables[name]
    assert table.meaning and table.columns and all(column.meaning for column in table.columns)
    suite = Suite.load(graph.suites, table)
    assert suite.expectations
    earlier = {t.name for step in graph.needed_for([name]) for t in step.tables}
    assert suite.rows.inputs <= earlier | graph.sources.keys()
