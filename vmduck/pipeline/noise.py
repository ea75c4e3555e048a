"""The sky without streams that sets the false-alarm threshold."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pyarrow as pa

from vmduck.geometry import GreatCircle, unit_vectors
from vmduck.settings.resources import MODELS_DIR
from vmduck.settings.sections import CandidateSection

if TYPE_CHECKING:
    from vmduck.search.tracks.false_alarms import Noise
    from vmduck.search.tracks.noise_model import NoiseModel

DEFAULT_NOISE = "vmduck's simulated skies"
NOISE_FILE, STREAM_NOISE_FILE = MODELS_DIR / "noise.json", MODELS_DIR / "stream_noise.json"
GUIDED_NOISE_FILE = MODELS_DIR / "guided_noise.json"

THIN_STARS = 200_000  # below this, the paper's least window holds over a tenth of the patch
ENOUGH_PATCHES = 40  # a smaller calibration cannot lower the built-in figures
PAPER_PATCHES = 44  # without streams, whose highest false σ is the paper's cut
_SURPRISING = 1e-4  # a fit that the built-in noise gives this rarely in a whole calibration

# Of `fitted_streams`, in the order of `search.tracks.noise_model`.
_SPEED = "sqrt(pmra ** 2 + pmdec ** 2)"
CONDITIONS = f"[crowding, track_ebv, width, {_SPEED}, pm_dispersion / ({_SPEED} + 3)]"
_POINTS = 400  # in a disc, to measure its overlaps


def default_threshold() -> float:
    return default_noise().usual.threshold(CandidateSection().false_per_patch)


def surprise_warnings(found: Mapping[str, Any]) -> list[str]:
    """Say so if a calibration's best fit looks like a stream rather than noise."""
    top = max(found["significances"], default=0)
    if default_noise().usual.per_patch(top) * found["n_discs"] > _SURPRISING:
        return []
    return [
        f"The search of {found['name']} found a fit of significance {top:.1f}, far beyond the "
        "usual noise, and that raises the threshold. If it is a stream, use another catalogue, or "
        "set candidate.min_significance."
    ]


@cache
def default_noise() -> "NoiseModel":
    return noise_of(json.loads(NOISE_FILE.read_text(encoding="utf-8")))


@cache
def default_guided_noise() -> "NoiseModel":
    """Few of its fits reach the tail, whose slope therefore has the blind one's as a prior."""
    own = noise_of(json.loads(GUIDED_NOISE_FILE.read_text(encoding="utf-8")))
    return replace(own, usual=replace(own.usual, prior_scale=default_noise().usual.scale))


def noise_of(sky: Mapping[str, Any], prior: "NoiseModel | None" = None) -> "NoiseModel":
    """`sky` is like a row of `calibration_runs`, where an old one has no area and no conditions."""
    from vmduck.search.tracks.noise_model import N_CONDITIONS, NoiseModel

    conditions = sky["conditions"] or np.full((len(sky["significances"]), N_CONDITIONS), np.nan)
    n_discs = sky["n_discs"] or sky["n_patches"]
    return NoiseModel.fitted(sky["significances"], conditions, n_discs, prior)


@cache
def default_stream_noise(patches: Literal["full", "thin"]) -> "Noise":
    from vmduck.search.tracks.false_alarms import Noise

    sky = json.loads(STREAM_NOISE_FILE.read_text(encoding="utf-8"))[patches]
    sigmas = np.array(sky["stream_sigmas"])
    return Noise(sigmas, sky["n_patches"], tail_from=float(np.median(sigmas)))


def stream_noise_of(sky: Mapping[str, Any], least_sigma: float) -> "Noise":
    """`sky` is a row of `calibration_runs`, whose search kept nothing below `least_sigma`."""
    usual = default_stream_noise("full")
    return replace(
        usual,
        significances=np.array(sky["stream_sigmas"], dtype=float),
        n_patches=sky["n_patches"],
        prior_scale=usual.scale,
        tail_from=max(usual.tail_from, least_sigma),
    )


def highest_false(noise: "Noise") -> float:
    """The σ that false streams reach once in `PAPER_PATCHES` patches. In fewer, their highest."""
    times = max(int(noise.n_patches // PAPER_PATCHES), 1)
    return float(np.sort(np.r_[np.zeros(times), noise.significances])[-times])


def disc_shares(patches: pa.Table, radius: float) -> np.ndarray:
    """The share of each patch's fiducial disc that is its own, with overlaps divided evenly."""
    centres, k = np.column_stack([patches["ra"], patches["dec"]]), np.arange(_POINTS) + 0.5
    # A sunflower's seeds cover a disc evenly.
    spiral = radius * np.sqrt(k / _POINTS) * np.exp(1j * np.pi * (1 + np.sqrt(5)) * k)
    directions, shares = unit_vectors(*centres.T), []
    for ra, dec in centres:
        points = unit_vectors(*GreatCircle.centred_on(ra, dec).to_sky(spiral.real, spiral.imag))
        holders = (points @ directions.T > np.cos(np.radians(radius))).sum(axis=1)
        shares.append(np.mean(1 / np.maximum(holders, 1)))
    return np.array(shares)
