from vmduck.pipeline.graph import search_graph
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.snapshot import new_connection
from vmduck.warehouse.table import Run


def test_a_structure_has_each_star_of_its_significant_fits_once(tmp_path):
    graph = search_graph()
    step = graph.maker["wide_members"]
    run = Run(SettingsFile(tmp_path).values, 1, "cpu", print, print)
    with new_connection(graph, 1) as con:
        for name in step.inputs:
            con.execute(f"CREATE TABLE {name} AS {graph.tables[name].empty_select()}")
        con.execute("""
            INSERT INTO fitted_streams (candidate_id, significance, structure_id)
            VALUES (1, 30, 1), (2, 20, NULL), (3, 15, 1), (4, 7, 1);
            INSERT INTO false_alarms (candidate_id, threshold) SELECT range, 9 FROM range(1, 5);
            INSERT INTO fitted_members (candidate_id, source_id, probability)
            VALUES (1, 10, 0.3), (2, 20, 0.9), (3, 10, 0.6), (3, 30, 0.5), (4, 40, 0.9)
        """)
        members = step.make(con, run)[0].read_pandas()
    assert sorted(members.itertuples(index=False)) == [(1, 10, 0.6), (1, 30, 0.5)]
