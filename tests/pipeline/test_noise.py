import json

import numpy as np
import pyarrow as pa
import pytest

from vmduck.pipeline.graph import search_graph
from vmduck.pipeline.measured.search_version import default_search
from vmduck.pipeline.noise import (
    GUIDED_NOISE_FILE,
    NOISE_FILE,
    default_noise,
    disc_shares,
    noise_of,
)


@pytest.mark.parametrize(
    ("file", "table"), [(NOISE_FILE, "fitted_streams"), (GUIDED_NOISE_FILE, "guided_streams")]
)
def test_the_built_in_noise_is_that_of_this_search(file, table):
    assert json.loads(file.read_text()).get("search") == default_search(search_graph(), table), (
        "The search or its defaults have changed. Run benchmarks/default_noise.py, or give it "
        "--same if false fits cannot have changed."
    )


@pytest.mark.parametrize("apart", [0, 0.5, 1.5, 2.5])
def test_overlapping_discs_share_the_area_of_their_lens(apart):
    half = min(apart / 2, 1)
    lens = 2 * (np.arccos(half) - half * np.sqrt(1 - half**2)) / np.pi
    patches = pa.table({"ra": [0.0, 180.0], "dec": [90 - apart, 90.0 - apart]})
    assert disc_shares(patches, 2.0) == pytest.approx([1 - lens / 2] * 2, abs=0.01)


def test_a_calibration_without_conditions_counts_its_fits_in_its_patches():
    old = {"significances": [6.2, 6.4, 6.9], "n_patches": 2, "n_discs": None, "conditions": None}
    noise = noise_of(old, default_noise()).usual
    assert list(noise.significances) == pytest.approx([6.2, 6.4, 6.9]) and noise.n_patches == 2
