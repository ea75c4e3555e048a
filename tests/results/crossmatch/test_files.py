import pandas as pd
import pytest

from vmduck.catalogs.reading import read_catalog
from vmduck.errors import VmduckError
from vmduck.pipeline.cuts import CUTS
from vmduck.results.crossmatch.files import object_rows, star_rows
from vmduck.warehouse.progress import Reporter


def test_the_box_holds_663_of_price_whelan_and_bonacas_stars(tables, data):
    tables.put("stars", read_catalog(data / "gd1/box.parquet"))
    tables.put("reference_stars", star_rows(data / "gd1/pwb18_members.csv", "a", "DR2", Reporter()))
    found = set(tables.make("catalog_stars").source_id)
    assert len(found) == 663
    assert found <= set(pd.read_csv(data / "gd1/labelled_ids.csv").source_id)


def test_purity_and_completeness_at_the_files_epoch(tables, tmp_path):
    ids = [1, 2, 3, 4, 5, 6]
    tables.put("stars", {"source_id": ids, "ra": ids, "dec": 0, "pmra": 0, "pmdec": 200})
    cuts = dict.fromkeys(CUTS, True) | {"bright": [k <= 3 for k in ids]}
    tables.put("star_cuts", {"source_id": ids} | cuts)
    members = {"candidate_id": 1, "source_id": ids[1:], "probability": [1, 1, 0.1, 1, 1]}
    tables.put("candidate_members", members)
    path = tmp_path / "old.csv"  # the ids are of another catalogue
    listed = {"source_id": ids, "ra": [4, 3, 2, 1, 50, None], "dec": -3.1 / 3600}
    pd.DataFrame(listed).to_csv(path, index=False)
    for name, options in {"it's": {"epoch": 2000}, "now": {}, "id": {"by_id": True}}.items():
        tables.put("reference_stars", star_rows(path, name, "DR2", Reporter(), **options))
    found = tables.make("catalog_stars", "result_members", "catalog_matches").set_index("catalog")
    columns = ["n_shared", "purity", "completeness", "searchable_completeness"]
    assert set(found.index) == {"it's", "id"}
    assert found.loc["it's", columns].tolist() == pytest.approx([2, 2 / 4, 2 / 4, 2 / 3])
    assert found.loc["id", columns].tolist() == pytest.approx([4, 1, 4 / 6, 2 / 3])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("source_id,ra,dec,ref_epoch\n1,1,1,2016.0", {"by_id": True}, "ids differ"),
        ("source_id,parallax\n1,1", {}, "--by id"),
        ("ra,dec\n1,1", {"by_id": True}, "no column for source_id"),
        ("ra,dec\n1,95", {}, "no usable row"),
        ("ra,dec\n1,1", {"radius": float("nan")}, "--radius"),
    ],
)
def test_bad_files_are_explained(tmp_path, text, options, message):
    (tmp_path / "a.csv").write_text(text + "\n")
    with pytest.raises(VmduckError, match=message):
        star_rows(tmp_path / "a.csv", "a", "DR2", Reporter(), **options)


def test_real_lists_name_m5_and_draco(tables, data):
    places = {"object_id": [1, 2, 3], "ra": [229.6, 260.1, 10], "dec": [2.1, 57.9, 10]}
    tables.put("compact_objects", places)
    for file in ("globular_clusters.fit", "dwarfs.csv"):
        rows = object_rows(data / "objects" / file, file, Reporter(), radius=1800)
        tables.put("reference_objects", rows)
    names = tables.make("object_names").set_index("object_id").name
    assert names.to_dict() == {1: "NGC 5904", 2: "Draco"}
