"""The sky without streams that sets the false-alarm threshold."""

import json
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from vmduck.settings.resources import MODELS_DIR
from vmduck.settings.sections import CandidateSection
from vmduck.warehouse.workspace import Manifest

if TYPE_CHECKING:
    from vmduck.search.tracks.false_alarms import Noise

DEFAULT_NOISE = "vmduck's simulated empty skies"
CALIBRATION = "calibration"  # its key in a manifest's `meta`

# These change which fits are shown, or which random sky is searched, but not how noisy it is.
_HARMLESS = (
    "candidate.",
    "growth.all_stars_above",
    "stream.min_sigma",
    "patch.centres",
    "patch.added",
    "patch.layout",
    "seed",
)
_SURPRISING = 1e-4  # a fit that the built-in noise gives this rarely in a whole calibration


def noise_values(manifest: Manifest, values: Mapping[str, Any]) -> dict[str, Any]:
    """The `noise.*` values that the sky's steps read like settings."""
    default = _default_noise()
    sky = {
        "name": DEFAULT_NOISE,
        "significances": default.significances.tolist(),
        "n_patches": default.n_patches,
        "stream_sigmas": [],
    }
    stored = manifest.meta.get(CALIBRATION)
    if calibrated := bool(stored and not _changed(stored, values)):
        sky = {key: manifest.meta[CALIBRATION][key] for key in sky}
    sky |= {"calibrated": calibrated, "prior_scale": default.scale}
    return {f"noise.{key}": value for key, value in sky.items()}


def search_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a calibration holds for, as JSON stores them."""
    return json.loads(json.dumps({k: v for k, v in values.items() if not k.startswith(_HARMLESS)}))


def default_threshold() -> float:
    return _default_noise().threshold(CandidateSection().false_per_patch)


def calibration_warnings(manifest: Manifest, values: Mapping[str, Any]) -> list[str]:
    stored = manifest.meta.get(CALIBRATION)
    if not stored or not (changed := _changed(stored, values)):
        return []
    named = ", ".join(changed[:3]) + (" and more" if changed[3:] else "")
    return [
        f"The calibration was made with other settings ({named}), or before vmduck had them, so "
        f"false-alarm figures come from {DEFAULT_NOISE}. Run `vmduck calibrate` again."
    ]


def surprise_warnings(found: Mapping[str, Any]) -> list[str]:
    """Say so if a calibration's best fit looks like a stream rather than noise."""
    top = max(found["significances"], default=0)
    if _default_noise().per_patch(top) * found["n_patches"] > _SURPRISING:
        return []
    return [
        f"The search of {found['name']} found a fit of significance {top:.1f}, far beyond the "
        "usual noise, and that raises the threshold. If it is a stream, use another catalogue, or "
        "set candidate.min_significance."
    ]


def _changed(stored: Mapping[str, Any], values: Mapping[str, Any]) -> list[str]:
    then, now = stored["settings"], search_settings(values)
    return sorted(key for key in then.keys() | now.keys() if then.get(key) != now.get(key))


@cache
def _default_noise() -> "Noise":
    from vmduck.search.tracks.false_alarms import Noise

    stored = json.loads((MODELS_DIR / "noise.json").read_text(encoding="utf-8"))
    return Noise(np.array(stored["significances"]), stored["n_patches"])
