"""Read a TAP result, and tell a whole one from one that was cut short (DALI 1.1, section 4.4)."""

import gzip
import io
import warnings
import zlib

import numpy as np
import pyarrow as pa
from astropy.io import votable

from vmduck.errors import VmduckError


class TooLargeError(VmduckError):
    """The query passed a row limit. A smaller one may succeed."""

    def __init__(self, message: str, sent: int = 0) -> None:
        super().__init__(message)
        self.sent = sent  # the rows that came before the cut


class TooSlowError(TooLargeError):
    """The query passed a time limit."""


class ServiceError(VmduckError):
    """A fault of the server or the network, which may pass."""


def read_result(body: bytes) -> pa.Table:
    """A VOTable as Arrow. Integers stay exact, and each field's metadata holds its `unit`."""
    try:
        body = gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body
        if not body.rstrip().endswith(b"VOTABLE>"):
            raise ValueError("it is empty, incomplete or not a VOTable")
        with warnings.catch_warnings(action="ignore"):
            document = votable.parse(io.BytesIO(body), verify="ignore")
    except (ValueError, EOFError, OSError, zlib.error) as error:
        raise ServiceError(f"the result is unreadable: {error}") from None
    table = next(document.iter_tables(), None)
    for info in document.iter_info():
        if info.name == "QUERY_STATUS" and info.value == "OVERFLOW":
            sent = 0 if table is None else len(table.array)
            raise TooLargeError("The result passed the service's row limit.", sent)
        if info.name == "QUERY_STATUS" and info.value == "ERROR":
            raise ServiceError(info.content or "the result reports an error")
    if table is None:
        raise ServiceError("the result holds no table")
    fields, arrays = [], []
    for field, key in zip(table.fields, table.array.dtype.names, strict=True):
        arrays.append(_to_arrow(table.array[key]))
        unit = "" if field.unit is None else str(field.unit)
        fields.append(pa.field(field.name or key, arrays[-1].type, metadata={"unit": unit}))
    return pa.table(arrays, schema=pa.schema(fields))


def _to_arrow(column: np.ma.MaskedArray) -> pa.Array:
    values, mask = np.ma.getdata(column), np.ma.getmaskarray(column)
    if values.ndim > 1:
        return pa.array([str(value) for value in values], pa.string())
    if values.dtype.kind not in "biuf":
        return pa.array([str(value) for value in values], pa.string(), mask=mask)
    return pa.array(values.astype(values.dtype.newbyteorder("=")), mask=mask)
