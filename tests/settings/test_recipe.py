import pytest

from vmduck.errors import VmduckError
from vmduck.scoring.training import count_steps
from vmduck.settings.recipe import Recipe, load_recipe


def test_shipped_recipes():
    anode, paper = load_recipe("anode"), load_recipe("paper")
    assert (anode.trainer, count_steps(anode, 150_000)) == ("stacked", 1500)
    assert (paper.trainer, paper.train_on, count_steps(paper, 25_600)) == ("nflows", "all", 5000)
    assert all(field.description for field in Recipe.model_fields.values())


def test_a_file_with_overrides(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("blocks = 3\nsteps = 10")
    assert load_recipe(str(path), {"steps": "99"}) == Recipe(blocks=3, steps=99)
    path.write_text("blocks = = 3")
    with pytest.raises(VmduckError, match=r"mine\.toml as TOML"):
        load_recipe(str(path))


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("anodes", {}, "anode, .*paper"),
        ("absent.toml", {}, "no model 'absent.toml'"),
        ("anode", {"stpes": 5}, "'stpes'. Did you mean 'steps'"),
        ("anode", {"steps": 0}, "steps = 0"),
        ("anode", {"learning_rate": float("inf")}, "learning_rate = inf"),
        ("anode", {"batch_norm": True}, 'need trainer = "nflows"'),
    ],
)
def test_mistakes_are_named(name, overrides, message):
    with pytest.raises(VmduckError, match=message):
        load_recipe(name, overrides)
