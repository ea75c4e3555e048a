import pytest

from vmduck.errors import VmduckError
from vmduck.settings.file import SettingsFile, parse_assignments


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("search.widht=2", "Did you mean search.width"),
        ("width=2", "Did you mean search.width"),
        ("model.stepz=2", "Did you mean 'steps'"),
        ("search.width=wide", "Bad value 'wide' for search.width"),
        ("search.width=nan", "search.width"),
        ("search.step=7", "1 to 30 times step"),
        ("search.min_stars=1.5", "search.min_stars"),
        ("hough.annulus=6", "must be odd"),
        ("fiducial.radius=20", "must not exceed patch.radius"),
        ("model.name=big", "Choose one of anode"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_explained(tmp_path, assignment, message):
    with pytest.raises(VmduckError, match=message):
        SettingsFile(tmp_path, parse_assignments([assignment]))


def test_saving_keeps_the_users_comments(tmp_path):
    (tmp_path / "vmduck.toml").write_text("# Mine.\n[search]\nwidth = 4  # narrow\n")
    SettingsFile(
        tmp_path, parse_assignments(["search.step=.5", "seed=3", "roi.min_stars=1e2"])
    ).save()
    text = (tmp_path / "vmduck.toml").read_text()
    assert "# Mine." in text and "# narrow" in text
    values = SettingsFile(tmp_path).values
    keys = ("search.width", "search.step", "seed", "roi.min_stars")
    assert [values[key] for key in keys] == [4, 0.5, 3, 100]


@pytest.mark.parametrize(("text", "message"), [("[search", "not valid TOML"), ("sed = 1", "seed")])
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "vmduck.toml").write_text(text)
    with pytest.raises(VmduckError, match=rf"vmduck\.toml.*{message}"):
        SettingsFile(tmp_path)
