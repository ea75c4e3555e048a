"""Values as compact text, which `data.js` unpacks."""

import base64
import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def numbers(values: ArrayLike, decimals: int = 3) -> list[Any]:
    """Rounded, with None for NaN, which JSON lacks."""
    rounded = np.round(np.asarray(values, float), decimals)
    return np.ma.masked_invalid(rounded).tolist()


def packed(value: Any) -> str:
    """Deflated JSON in base 64. Nothing in it can end the element that holds it."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()
