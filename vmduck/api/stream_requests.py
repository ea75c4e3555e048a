"""The streams that a user asks a simulated sky to hold."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from vmduck.errors import VmduckError

if TYPE_CHECKING:
    from numpy.random import Generator

    from vmduck.mock.checks import Cone
    from vmduck.mock.stream import StreamSpec

DRAWN_FROM = ("width", "distance", "n_stars", "speed", "length")
SET_AFTER = ("angle", "curvature", "distance_gradient", "dispersion", "colour_offset")
STREAM_KEYS = ("name", "ra", "dec", *DRAWN_FROM, "pmra", "pmdec", *SET_AFTER)


def stream_values(request: str | Mapping[str, Any]) -> dict[str, Any]:
    """Check a mapping, or the text KEY=VALUE,..."""
    items = (
        [f"{k}={v}" for k, v in request.items()]
        if isinstance(request, Mapping)
        else str(request).split(",")
    )
    values: dict[str, Any] = {}
    for item in items:
        key, _, value = (part.strip() for part in item.partition("="))
        if key not in STREAM_KEYS or not value or key in values:
            raise VmduckError(
                f"Cannot read {item!r} in --stream: give KEY=VALUE, once each, "
                f"with keys from {', '.join(STREAM_KEYS)}."
            )
        try:
            values[key] = {"name": str, "n_stars": int}.get(key, float)(value)
        except ValueError:
            kind = "a whole number" if key == "n_stars" else "a number"
            raise VmduckError(f"{key} in --stream is {value!r}: give {kind}.") from None
    for first, second in (("ra", "dec"), ("pmra", "pmdec")):
        if (first in values) != (second in values):
            raise VmduckError(f"--stream has only one of {first} and {second}: give both.")
    if "speed" in values and "pmra" in values:
        raise VmduckError("--stream has both speed and pmra, pmdec: give one or the other.")
    return values


def requested_stream(rng: "Generator", cone: "Cone", values: dict[str, Any]) -> "StreamSpec":
    """A random stream in the cone, with the user's values in place of the drawn ones."""
    from vmduck.mock.stream import random_stream

    drawn: dict[str, Any] = {
        "ra": cone[0],
        "dec": cone[1],
        "within": 0.0 if "ra" in values else cone[2] / 3,
        "width": rng.uniform(0.1, 0.4),
        "distance": rng.uniform(5, 15),
        "n_stars": int(rng.integers(200, 600)),
    }
    given = {key: values[key] for key in ("name", "ra", "dec", *DRAWN_FROM) if key in values}
    spec = random_stream(rng, **drawn | given)
    changes = {key: values[key] for key in SET_AFTER if key in values}
    if "pmra" in values:
        changes["pm"] = (values["pmra"], values["pmdec"])
    if "pm" in changes or "angle" in changes:  # the drawn orbit no longer applies
        changes = {"curvature": 0, "distance_gradient": 0, "pm_gradient": (0, 0)} | changes
    return replace(spec, **changes)
