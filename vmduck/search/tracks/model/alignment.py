"""A stream's stars move along it. To use that takes the Sun's velocity, and no potential."""

import numpy as np

from vmduck.geometry import KM_S, SUN_VELOCITY_KMS, TO_GALACTIC, unit_vectors
from vmduck.search.tracks.model.kernels import gaussian
from vmduck.search.tracks.model.parallax import ZERO_POINT_MAS
from vmduck.search.tracks.model.stars import ALONG, BINS
from vmduck.search.tracks.model.stream import Stream

_TILT = np.radians(3.0)  # between a stream and its orbit (Sanders & Binney 2013)
_DRIFT_KMS = 20.0  # the Large Magellanic Cloud's pull on the outer halo (Erkal et al. 2019)
_HALO_KMS = 130.0  # the halo's dispersion across the line of sight
_MISALIGNED = 0.05  # of streams, whose motion tells nothing
_PARALLAXES_MAS = np.geomspace(0.015, 2.0, 200)


def ln_alignment(stream: Stream) -> float:
    """ln of the odds that the direction of its motion gives a stream over a chance fit to the halo.

        A = f + (1 − f) ⟨N(v; 0, d² + t² u²)⟩ / ⟨N(v; 0, h²)⟩

    u and v are the velocities along and across the middle of the track, with the Sun's taken out.
    t is the tilt, d the drift and h the halo's dispersion, and the means are over the parallax that
    the fit allows. A is never under f, so a stream that moves across itself can still be found.
    """
    phi1 = np.average(BINS, weights=stream.density)
    at, path = ALONG.place(phi1), stream.profile.path
    phi2, slope = at.of(path.mean), at.of(np.gradient(path.mean, ALONG.step))
    # Complex numbers: the real part lies along the track, and the imaginary part across it.
    turn = np.exp(-1j * np.arctan2(slope, np.cos(np.radians(phi2))))
    axes = unit_vectors([phi1 + 90, phi1], [0, phi2 + 90]) @ stream.frame.matrix
    sun = axes @ TO_GALACTIC.T @ SUN_VELOCITY_KMS @ [1, 1j]
    along, across = stream.motion.mean
    unit = _PARALLAXES_MAS / KM_S  # mas/yr for each km/s
    motion = (at.of(along.mean) + 1j * at.of(across.mean) + unit * sun) * turn

    tilt2 = _TILT**2 + (stream.profile.width_deg / np.ptp(stream.ends)) ** 2
    variance = at.of(across.variance) + tilt2 * motion.real**2 + (_DRIFT_KMS * unit) ** 2
    parallax = stream.parallax.at(at.of(stream.distance_offset.mean)) - ZERO_POINT_MAS
    weights = _PARALLAXES_MAS * gaussian(
        _PARALLAXES_MAS - parallax, stream.parallax.variance + ZERO_POINT_MAS**2
    )
    of_stream = weights @ gaussian(motion.imag, variance)
    of_halo = weights @ gaussian(motion.imag, variance + (_HALO_KMS * unit) ** 2)
    return float(np.log(_MISALIGNED + (1 - _MISALIGNED) * of_stream / of_halo))
