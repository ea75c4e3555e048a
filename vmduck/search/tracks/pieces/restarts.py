"""Fresh starts for a promising fit, which may have settled on one part or one side of a stream."""

from dataclasses import replace

import numpy as np

from vmduck.search.tracks.pieces.field import Visibility
from vmduck.search.tracks.pieces.track import BIN, Seed, Track, bin_centres

_STUBBY = 12.0  # a fit shorter than this many widths may lie across its stream
_LOOSER = 1.6


def restarts(track: Track, selection: Visibility) -> list[Track]:
    """Each keeps the fit's sequence. One is longer, wider and warmer, and any others are turned."""
    on = bin_centres(selection.radius)[track.density > 0]
    if not len(on):
        return []
    locus = replace(track.locus, colour_variance=track.locus.colour_variance + 0.02**2)
    dispersion = _LOOSER * track.dispersion
    longer = np.full(len(track.density), track.density.max())
    width = min(_LOOSER * track.width, 2.0)
    starts = [replace(track, width=width, dispersion=dispersion, density=longer, locus=locus)]
    if len(on) * BIN < _STUBBY * track.width:
        (x, y), pm = track.position(on.mean()), track.middle_pm(selection)
        for angle in track.angle + np.array([1, 2, 3]) * np.pi / 4:
            u, v = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
            line = angle, v, u - 6, u + 6, max(len(on) * BIN / 4, track.width)
            seed = Seed._make([*line, *pm, dispersion, locus])
            starts.append(Track.from_seed(seed, selection))
    return starts
