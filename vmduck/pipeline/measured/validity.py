"""Whether stored results describe the search that the present settings make.

A part's `meta["settings"]` is to it what a fingerprint is to a built table. Format 1 kept only a
digest of the settings for some results, and those parts have `meta["digest"]` instead.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from vmduck.pipeline.measured.tables import CALIBRATION_RUNS, INJECTION_RUNS, MEASURED
from vmduck.settings.file import flatten
from vmduck.settings.sections import Settings
from vmduck.warehouse.workspace import Manifest, Part

# These choose the patches, or what follows the search, and change nothing within a patch.
_PLACES = ("patch.centres", "patch.added", "patch.layout", "orbit.")
# These change which fits are shown, or which random sky is searched, but not how noisy it is.
# If they affect a candidate, that shows in the checksum of its stability.
_SHOWN = ("candidate.", "growth.all_stars_above", "stream.min_sigma", "seed")

# The settings of version 0.1.0 besides the recipe's, which are what its digests cover.
_FIRST_SETTINGS = """
    seed patch.centres patch.radius patch.max_parallax patch.nside patch.min_latitude
    patch.min_coverage search.width search.step search.min_stars search.max_stars fiducial.radius
    fiducial.max_g fiducial.min_colour fiducial.max_colour fiducial.min_pm fiducial.min_z95
    fiducial.good_parallax fiducial.parallax_sigmas fiducial.sun_distance fiducial.sun_height
    training.radius_margin training.g_margin training.colour_margin roi.min_stars roi.top_stars
    compact.bins compact.annulus compact.hole compact.min_significance compact.link_distance
    veto.significance veto.radius veto.top_stars hough.rho_bins hough.theta_bins hough.box_rho
    hough.box_theta hough.annulus hough.hole protocluster.max_chi2 protocluster.min_sigma
    protostream.line_overlap protostream.top_overlap protostream.max_dtheta protostream.max_drho
    protostream.dim_g protostream.min_f_dim link.min_overlap link.line_overlap link.max_dtheta
    link.max_drho stream.min_sigma track.seed_sigma track.scan_seeds track.min_significance
    track.min_pm track.mask_radius candidate.false_per_patch candidate.min_significance
"""
# How recipes worked before they had these.
_LATER_IN_RECIPES = {"model.control_steps": None, "model.pool_controls": False, "model.floor": 0}
_LATER_IN_RECIPES |= {"model.detail": 0, "model.dither": 0}
_FIRST_DEFAULTS = {"track.scan_seeds": 600}


def settings_for(table: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that this table's results hold for, as JSON stores them."""
    harmless = _PLACES if table == INJECTION_RUNS.name else _PLACES + _SHOWN
    return json.loads(json.dumps({k: v for k, v in values.items() if not k.startswith(harmless)}))


def changed(table: str, part: Part, values: Mapping[str, Any]) -> list[str]:
    """The settings that differ from those that the part was measured with."""
    then = part.meta.get("settings") or _digested(table, part.meta["digest"], values)
    if then is None:
        return ["version 0.1.0 did not record which"]
    # A setting that is newer than the results counts as its default. But a calibration from
    # before `growth` is of another search, in which no fit of noise grew across patches.
    if table != CALIBRATION_RUNS.name or "growth.max_gap" in then:
        then = flatten(Settings().model_dump(mode="json", exclude={"model"})) | then
    then, now = settings_for(table, _LATER_IN_RECIPES | then), settings_for(table, values)
    for own in (then, now):
        limits = own.get("model.control_steps"), own.get("model.steps")
        own["model.control_steps"] = min(filter(None, limits), default=None)
    return sorted(key for key in then.keys() | now.keys() if then.get(key) != now.get(key))


def usable_parts(manifest: Manifest, values: Mapping[str, Any]) -> dict[str, list[Part]]:
    """What the sky's steps may read. Other parts stay, and return with their settings."""
    return {
        table.name: [
            part
            for part in manifest.sources.get(table.name, [])
            if not part.meta.get("lost") and not changed(table.name, part, values)
        ]
        for table in MEASURED
    }


def recovered_settings(table: str, part: Part, values: Mapping[str, Any]) -> dict[str, Any] | None:
    """The settings behind a part that has only their digest, if they are these."""
    return _digested(table, part.meta["digest"], values) if "digest" in part.meta else None


def _digested(table: str, digest: str, values: Mapping[str, Any]) -> dict[str, Any] | None:
    known = _FIRST_SETTINGS.split()
    first = {k: v for k, v in values.items() if k in known or k.startswith("model.")}
    first = {k: v for k, v in first.items() if k not in _LATER_IN_RECIPES}
    for then in (first, first | _FIRST_DEFAULTS, dict(values)):
        covered = then if table == INJECTION_RUNS.name else settings_for(table, then)
        if hashlib.sha256(json.dumps(covered, sort_keys=True).encode()).hexdigest()[:32] == digest:
            return then
    return None
