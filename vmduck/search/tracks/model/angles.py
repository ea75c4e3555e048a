"""The angles of directions in a frame, compiled. The fits of a whole sky ask for billions.

>>> frame = GreatCircle((0.0, 0.0), (0.0, 90.0))
>>> np.round(frame_angles(frame, np.array([[-0.5, 0.5, 0.5**0.5]])), 12).ravel().tolist()
[135.0, 45.0]
"""

import numpy as np
from numba import njit

from vmduck.geometry import GreatCircle

_TERMS = 11  # of the series, which then errs by under 1e-17


def frame_angles(frame: GreatCircle, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """phi1 and phi2 of (n, 3) vectors, in degrees."""
    return _angles(frame.matrix, np.ascontiguousarray(direction, float))


@njit(cache=True, nogil=True, error_model="numpy")
def _angles(matrix: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n = len(direction)
    turned, phi1, phi2 = np.empty((3, n)), np.empty(n), np.empty(n)
    for k in range(3):
        a, b, c = matrix[k]
        for i in range(n):
            turned[k, i] = a * direction[i, 0] + b * direction[i, 1] + c * direction[i, 2]
    x, y, z = turned[0], turned[1], turned[2]
    for i in range(n):
        phi1[i] = np.degrees(_arctan2(y[i], x[i]))
    for i in range(n):
        phi2[i] = np.degrees(_arctan2(z[i], np.sqrt(x[i] * x[i] + y[i] * y[i])))
    return phi1, phi2


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _arctan2(y: float, x: float) -> float:
    """Unlike the library's, it runs on vectors. The angle is halved thrice for Gregory's series."""
    size = np.sqrt(x * x + y * y)
    side = size + abs(x) + 1e-300
    t = y / (side + np.sqrt(side * side + y * y))
    t /= 1 + np.sqrt(1 + t * t)
    total = 0.0
    for n in range(_TERMS - 1, -1, -1):
        total = 1 / (2 * n + 1) - t * t * total
    angle = 8 * t * total
    return np.copysign(np.pi, y) - angle if x < 0 else angle
