"""The sky without streams that sets the false-alarm threshold."""

import json
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from vmduck.settings.resources import MODELS_DIR
from vmduck.settings.sections import CandidateSection

if TYPE_CHECKING:
    from vmduck.search.tracks.false_alarms import Noise

DEFAULT_NOISE = "vmduck's simulated empty skies"
NOISE_FILE = MODELS_DIR / "noise.json"

ENOUGH_PATCHES = 40  # a smaller calibration cannot lower the built-in figures
_SURPRISING = 1e-4  # a fit that the built-in noise gives this rarely in a whole calibration


def default_threshold() -> float:
    return default_noise().threshold(CandidateSection().false_per_patch)


def surprise_warnings(found: Mapping[str, Any]) -> list[str]:
    """Say so if a calibration's best fit looks like a stream rather than noise."""
    top = max(found["significances"], default=0)
    if default_noise().per_patch(top) * found["n_patches"] > _SURPRISING:
        return []
    return [
        f"The search of {found['name']} found a fit of significance {top:.1f}, far beyond the "
        "usual noise, and that raises the threshold. If it is a stream, use another catalogue, or "
        "set candidate.min_significance."
    ]


@cache
def default_noise() -> "Noise":
    from vmduck.search.tracks.false_alarms import Noise

    stored = json.loads(NOISE_FILE.read_text(encoding="utf-8"))
    return Noise(np.array(stored["significances"]), stored["n_patches"])
