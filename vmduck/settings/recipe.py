"""Scorer recipes: the network, its optimiser and the stars it is trained on."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from vmduck.errors import VmduckError
from vmduck.files import read_user_text
from vmduck.settings.resources import MODELS_DIR

_CLASSIFIER = (
    "folds",
    "classifier_layers",
    "classifier_units",
    "classifier_steps",
    "classifier_epochs",
)
_MOST_WEIGHTS, _MOST_EPOCHS = 4_000_000, 2000
_NEEDS = {
    "anode": (),
    "cathode": (*_CLASSIFIER, "oversampling"),
    "cwola": (*_CLASSIFIER, "sideband"),
}


class Recipe(BaseModel):
    """How the flows and classifiers of a search region are built and trained."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: Literal["anode", "cathode", "cwola"] = Field(
        default="anode", description="The anomaly score."
    )
    trainer: Literal["stacked", "nflows"] = Field(
        default="stacked", description="vmduck's trainers for many small flows, or nflows itself."
    )
    train_on: Literal["near_fiducial", "all"] = Field(
        default="near_fiducial", description="The stars of a patch that the flows are trained on."
    )
    features: Literal["gaussian", "standard"] = Field(
        default="gaussian", description="Map features to a Gaussian, or only shift and scale them."
    )
    pad: bool = Field(
        default=False, description="Train on copies of stars where the catalogue has none."
    )
    blocks: int = Field(
        default=5, ge=1, le=50, description="Affine autoregressive blocks in a flow."
    )
    hidden_layers: int = Field(default=2, ge=1, le=10, description="ReLU layers in a block.")
    hidden_units: int = Field(default=32, ge=1, le=1024, description="Units in a hidden layer.")
    batch_norm: bool = Field(default=False, description="Normalise after each block (nflows only).")
    steps: int | None = Field(
        default=None,
        ge=1,
        le=1_000_000,
        description="Most optimiser steps for a flow; unset for no limit.",
    )
    epochs: int = Field(
        default=50,
        ge=1,
        le=1_000_000,
        description="Most passes over a flow's stars, if `steps` allows them.",
    )
    control_epochs: int | None = Field(
        default=None, ge=1, description="Most passes of the flow outside a window, if fewer."
    )
    control_steps: int | None = Field(
        default=None, ge=1, le=1_000_000, description="Most optimiser steps of that flow, if fewer."
    )
    pool_controls: bool = Field(
        default=False, description="Average a star's background over its windows on one axis."
    )
    floor: float = Field(
        default=0.0,
        ge=0,
        lt=1,
        description="To rank stars, both densities gain the background's at this quantile (anode).",
    )
    detail: float = Field(
        default=0.0,
        ge=0,
        description="The ln L above which an excess in a small box raises ranks; 0 for none.",
    )
    dither: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="Gaussian noise that each window adds to `rank_score`.",
    )
    average_epochs: int = Field(
        default=1,
        ge=1,
        le=1000,
        description="Last epochs whose densities are averaged (nflows only).",
    )
    batch_size: int = Field(default=256, ge=2, le=65_536, description="Stars in an optimiser step.")
    learning_rate: float = Field(default=5e-3, gt=0, description="Adam's peak learning rate.")
    schedule: Literal["one_cycle", "constant"] = Field(
        default="one_cycle", description="How the learning rate changes during training."
    )
    weight_decay: float = Field(default=0.0, ge=0, description="Adam's L2 penalty.")
    clip: float | None = Field(
        default=None, gt=0, description="Largest gradient norm of a flow; unset for no limit."
    )
    min_train_stars: int = Field(
        default=20, ge=2, description="Fewest stars on each side of a window for it to be scored."
    )
    max_attempts: int = Field(
        default=3, ge=1, le=20, description="Trainings of a diverging flow before it is reported."
    )
    folds: int | None = Field(
        default=None, ge=2, le=100, description="Classifiers of a window (cathode, cwola)."
    )
    classifier_layers: int | None = Field(
        default=None, ge=1, le=10, description="ReLU layers in a classifier."
    )
    classifier_units: int | None = Field(
        default=None, ge=1, le=1024, description="Units in each of those."
    )
    classifier_steps: int | None = Field(
        default=None, ge=1, le=1_000_000, description="Most optimiser steps for a classifier."
    )
    classifier_epochs: int | None = Field(
        default=None, ge=1, description="Most passes of a classifier, if its steps allow them."
    )
    oversampling: int | None = Field(
        default=None, ge=1, le=100, description="Draws for each star of a window (cathode)."
    )
    sideband: float | None = Field(
        default=None, gt=0, description="Width of each sideband, in window widths (cwola)."
    )

    @model_validator(mode="after")
    def _check_trainer(self) -> Self:
        if self.trainer != "nflows" and (self.batch_norm or self.average_epochs > 1):
            raise ValueError('batch_norm and average_epochs need trainer = "nflows"')
        if self.method != "anode" and self.trainer == "nflows":
            raise ValueError(f'method = "{self.method}" needs trainer = "stacked"')
        if self.blocks * self.hidden_layers * self.hidden_units**2 > _MOST_WEIGHTS:
            raise ValueError(
                f"blocks × hidden_layers × hidden_units² must not exceed {_MOST_WEIGHTS:,}, or a "
                "patch's flows would not fit in memory"
            )
        if self.steps is None and self.epochs > _MOST_EPOCHS:
            raise ValueError(f"epochs must not exceed {_MOST_EPOCHS:,} unless steps is set")
        if missing := [key for key in _NEEDS[self.method] if getattr(self, key) is None]:
            raise ValueError(
                f'method = "{self.method}" needs {", ".join(missing)}; '
                f"--model {self.method} sets them"
            )
        return self


def load_recipe(name: str, overrides: Mapping[str, object] = {}) -> Recipe:
    """Read a shipped recipe by name, or a .toml file by path, and apply `overrides` to it."""
    shipped = {path.stem: path for path in sorted(MODELS_DIR.glob("*.toml"))}
    path = shipped.get(name, Path(name).expanduser())
    if path.suffix != ".toml" or not path.is_file():
        raise VmduckError(
            f"There is no model {name!r}. "
            f"Choose one of {', '.join(shipped)}, or give the path of a .toml recipe."
        )
    try:
        values = {**tomllib.loads(read_user_text(path)), **overrides}
    except (OSError, ValueError) as error:
        raise VmduckError(f"Cannot read the model recipe {path} as TOML: {error}.") from error

    known = list(Recipe.model_fields)
    for key in values:
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It has: {', '.join(known)}."
            raise VmduckError(f"Model {name!r} has no setting {key!r}. {hint}")
    try:
        return Recipe.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        where = f"{first['loc'][0]} = {first['input']!r}: " if first["loc"] else ""
        reason = first["msg"].removeprefix("Value error, ")
        raise VmduckError(f"Model {name!r} has a bad setting: {where}{reason}.") from error
