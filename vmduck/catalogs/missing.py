"""Numbers that stand for no measurement: fill values, the impossible, and 0 ± 0."""

import numpy as np

_FILLS = np.array([99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99])
_LARGEST = 2e4  # beyond any parallax or proper motion
_MAGNITUDES, _COLOURS = (-2.0, 35.0), (-9.0, 9.0)
_MOTION = ("parallax", "pmra", "pmdec")


def is_nines(values: np.ndarray) -> np.ndarray:
    """Such as -9999 and 99.99, in single precision too."""
    return (np.abs(np.abs(values)[:, None] / _FILLS - 1) < 3e-7).any(axis=1)


def is_fill(values: np.ndarray, least: float = 98.0) -> np.ndarray:
    """Such as -9999 and 1e20, in single precision too. A size under `least` is a measurement."""
    found = (values >= least) | (values <= -least)
    if found.any():
        found[found] = (np.abs(values[found]) > _LARGEST) | is_nines(values[found])
    return found


def absent(name: str, values: np.ndarray) -> np.ndarray:
    """Which values of one of the main columns, in its file's own unit, are no measurements."""
    if name.endswith("_mag"):
        return (values < _MAGNITUDES[0]) | (values > _MAGNITUDES[1]) | (values == 0)
    if name == "bp_rp":
        return (values < _COLOURS[0]) | (values > _COLOURS[1])
    return is_fill(values) | (values < 0) if name.endswith("_error") else is_fill(values)


def blank_zeros(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Blank 0 ± 0, any other error of 0, and a solution that is all 0. Returns those rows."""
    bad = {}
    still = (values["pmra"] == 0) & (values["pmdec"] == 0)
    still &= (
        ~(np.abs(values["parallax"]) > 0) & ~(values["pmra_error"] > 0) if still.any() else still
    )
    for name in _MOTION:
        bad[f"{name}_error"] = values[f"{name}_error"] == 0
        bad[name] = (values[name] == 0) & (still | bad[f"{name}_error"])
    for name, rows in bad.items():
        if rows.any():
            values[name] = np.where(rows, np.nan, values[name])
    return {name: rows for name, rows in bad.items() if rows.any()}
