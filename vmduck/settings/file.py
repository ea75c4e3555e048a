"""A workspace's `vmduck.toml`: reading, changing and validating it."""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from tomlkit.exceptions import TOMLKitError

from vmduck.errors import VmduckError, did_you_mean
from vmduck.files import read_user_text, write_atomically
from vmduck.settings.dust import resolved_source, with_new_source
from vmduck.settings.recipe import Recipe, load_recipe
from vmduck.settings.sections import Settings

_HEADER = """\
# The settings of this workspace that differ from the defaults.
# `vmduck settings` lists them all; `vmduck build --set KEY=VALUE` writes them here.
"""


class SettingsFile:
    """The stored settings with some changes. The user's comments and layout are kept."""

    def __init__(self, folder: Path, changes: Mapping[str, Any] | None = None) -> None:
        self.path = folder / "vmduck.toml"
        try:
            self._stored = read_user_text(self.path) if self.path.is_file() else ""
            self._document = tomlkit.parse(self._stored or _HEADER)
        except TOMLKitError as error:
            raise VmduckError(f"{self.path} is not valid TOML: {error}. Mend that line.") from None
        changes = flatten(changes or {})
        stored = flatten(self._document.unwrap())
        self._changes = changes = with_new_source(changes, stored)
        for key in stored:
            _require_known(key, f" in {self.path}")
        for key in changes:
            _require_known(key, "")
        self.settings = _validated(stored | changes)
        self.values = _resolved(self.settings, folder)
        typed = flatten(self.settings.model_dump(mode="json"))
        for key in changes:
            _assign(self._document, key, typed[key], tomlkit.table)

    def listing(self) -> list[tuple[str, Any, Any, str]]:
        """Key, value, default and meaning of every setting, the recipe's included."""
        values = self.values | {"model.name": self.settings.model.name}
        defaults = _resolved(Settings(), self.path.parent) | {"model.name": Settings().model.name}
        return [
            (key, values.get(key), defaults.get(key), field.description or "")
            for key, field in [*fields(), *fields(Recipe, "model.")]
        ]

    def undo(self) -> None:
        """Take back the saved changes, but for the choice of patches, whose tables are kept."""
        kept = {key: value for key, value in self._changes.items() if key.startswith("patch.")}
        write_atomically(self.path, self._stored or _HEADER)
        SettingsFile(self.path.parent, kept).save()

    def save(self) -> None:
        if (text := tomlkit.dumps(self._document)) != self._stored:
            write_atomically(self.path, text)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` texts. A value is TOML, or else plain text."""
    changes = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise VmduckError(f"--set needs KEY=VALUE, such as search.width=4; got {assignment!r}.")
        try:
            changes[key] = tomlkit.value(text).unwrap()
        except TOMLKitError:
            changes[key] = text
    return changes


def fields(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every setting, under its dotted key."""
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from fields(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name, field


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in nested.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def _assign(root: MutableMapping[str, Any], key: str, value: Any, new_section: Any) -> None:
    section, dot, name = key.partition(".")
    if not dot:
        root[key] = value
        return
    if section not in root:
        root[section] = new_section()
    root[section][name] = value


def _require_known(key: str, place: str) -> None:
    known = [name for name, _ in fields()]
    if key in known or key.startswith("model."):  # the recipe checks its own keys
        return
    same_name = [name for name in known if key in name.split(".")]
    hint = f" Did you mean {' or '.join(same_name)}?" if same_name else did_you_mean(key, known)
    raise VmduckError(f"Unknown setting {key!r}{place}.{hint or ' `vmduck settings` lists them.'}")


def _validated(flat: Mapping[str, Any]) -> Settings:
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        _assign(nested, key, value, dict)
    try:
        return Settings.model_validate(nested)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(part for part in fault["loc"] if isinstance(part, str))
        if fault["type"] == "value_error":
            place = f" in [{key}]" if key else ""
            raise VmduckError(f"Conflicting settings{place}: {fault['ctx']['error']}.") from None
        raise VmduckError(f"Bad value {fault['input']!r} for {key}. {fault['msg']}.") from None


def _resolved(settings: Settings, folder: Path) -> dict[str, Any]:
    """Flat values for the steps, with the recipe's numbers in place of its name."""
    name = settings.model.name
    if (folder / name).is_file():
        name = str(folder / name)
    recipe = load_recipe(name, settings.model.model_extra or {})
    nested = settings.model_dump(mode="json") | {"model": recipe.model_dump(exclude_none=True)}
    nested["stream"]["min_sigma_is_set"] = "min_sigma" in settings.stream.model_fields_set
    return flatten(nested) | resolved_source(settings.dust, folder)
