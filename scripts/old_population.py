"""Make models/old_population.json, the guided search's fit to a grid of old isochrones.

    python scripts/old_population.py ISOCHRONES.csv

The file has the columns model, feh, initial_mass, abs_g and bp_rp, in order of initial mass.
"""

import json
import sys

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from vmduck.settings.resources import POPULATION_FILE

CREDIT = (
    "Fitted to the 12 Gyr, scaled-solar isochrones of BaSTI (Hidalgo et al. 2018), in Gaia DR3's "
    "bands by the bolometric corrections of MIST (Choi et al. 2016)."
)
METALLICITIES = (-2.0, -1.5, -1.0)
ABSOLUTE_G = np.arange(-3, 11.01, 0.25)
MASS_SLOPE = 1.3  # dN/dm falls as this power of the mass (Kroupa 2001)


def branch(rows: pd.DataFrame) -> np.ndarray:
    """(2, nodes) the colour and ln counts, from the main sequence to the tip of the giants."""
    g = rows["abs_g"].to_numpy()
    tip = np.flatnonzero((np.diff(g) > 0.01) & (g[1:] < -2))[0]
    g, rows = np.minimum.accumulate(g[:tip]), rows[:tip]
    edges = np.r_[ABSOLUTE_G - 0.125, ABSOLUTE_G[-1] + 0.125]
    below = np.interp(-edges, -g, rows["initial_mass"]) ** (1 - MASS_SLOPE)
    ln_counts = gaussian_filter1d(np.log(np.diff(below)), 0.7, mode="nearest")
    return np.array([np.interp(-ABSOLUTE_G, -g, rows["bp_rp"]), ln_counts - ln_counts.max()])


if __name__ == "__main__":
    grid = pd.read_csv(sys.argv[1]).query("model == 'BaSTI'")
    branches = np.array([branch(grid[grid["feh"] == feh]) for feh in METALLICITIES])
    colour, ln_counts = (np.polyfit(METALLICITIES, branches[:, k], 2 - k) for k in (0, 1))
    fit = {
        "credit": CREDIT,
        "absolute_g": ABSOLUTE_G.tolist(),
        "colour": colour.round(4).tolist(),
        "ln_counts": ln_counts.round(3).tolist(),
    }
    POPULATION_FILE.write_text(json.dumps(fit, separators=(",", ":")) + "\n")
