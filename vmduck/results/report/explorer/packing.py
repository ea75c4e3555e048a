"""Values as compact text, which `data.js` unpacks.

The text is base 64 of one deflated stream: a line of JSON, and then the bytes of its columns.
A column is whole numbers. Its steps, with their signs in the lowest bit, are split by byte.
"""

import base64
import json
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_OWN_CODE = 100  # bytes: a longer run is worth a Huffman code of its own


@dataclass(frozen=True)
class Column:
    values: np.ndarray
    decimals: int | None  # None for ids, which become text, as JavaScript would round them


def numbers(values: ArrayLike, decimals: int = 3) -> Column:
    return Column(np.asarray(values, float).ravel(), decimals)


def ids(values: ArrayLike) -> Column:
    return Column(np.asarray(values, np.int64), None)


def packed(value: Any) -> str:
    """Nothing in it can end the element that holds it."""
    runs: list[bytes] = []

    def described(column: Column) -> dict[str, Any]:
        known = np.isfinite(column.values)
        whole = column.values[known]
        if column.decimals is not None:
            whole = np.round(whole * 10**column.decimals).astype(np.int64)
        steps = np.diff(whole, prepend=0)
        folded = ((steps << 1) ^ (steps >> 63)).astype("<u8")
        width = (int(folded.max(initial=0)).bit_length() + 7) // 8
        runs.extend(run.tobytes() for run in folded.view(np.uint8).reshape(-1, 8).T[:width])
        return {"column": [len(whole), width, column.decimals, np.flatnonzero(~known).tolist()]}

    text = json.dumps(value, separators=(",", ":"), allow_nan=False, default=described)
    deflater, deflated = zlib.compressobj(), bytearray()
    for run in [text.encode() + b"\n", *runs]:
        deflated += deflater.compress(run)
        if len(run) > _OWN_CODE:
            deflated += deflater.flush(zlib.Z_BLOCK)
    return base64.b64encode(deflated + deflater.flush()).decode()
