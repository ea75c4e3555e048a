"""Give each candidate a name: the one that its stream had before, or else a new one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from vmduck.pipeline.naming.matching import Sighting, likeness

PREFIX = "VMD "
CURRENT, ALIAS, DORMANT = "current", "alias", "dormant"
_SAME_VIEW = 0.85  # a sighting this like the newest adds nothing, and is dropped
_LATEST_BONUS = 1.01  # settles ties in favour of the last build


@dataclass(frozen=True)
class Name:
    designation: str
    sightings: tuple[Sighting, ...]  # oldest first
    state: str = CURRENT
    alias_of: str | None = None


def designation_at(ra: float, dec: float, taken: Collection[str] = ()) -> str:
    """`VMD JHHMM+DDMM`, truncated as the IAU asks, with a letter if that name is taken."""
    hours, minutes = divmod(int(ra * 4) % 1440, 60)
    degrees, arcminutes = divmod(int(abs(dec) * 60), 60)
    stem = f"{PREFIX}J{hours:02}{minutes:02}{'-' if dec < 0 else '+'}{degrees:02}{arcminutes:02}"
    names = (stem + "z" * (n // 26) + chr(ord("a") + n % 26) if n else stem for n in count())
    return next(name for name in names if name not in taken)


def assign(names: Sequence[Name], found: Sequence[Sighting]) -> tuple[list[Name], list[str]]:
    """The registry after a build that found these, oldest name first, and the name of each.

    Given its own result and the same candidates, it changes nothing.
    """
    current = [name for name in names if name.state == CURRENT]
    if sorted(n.sightings[-1].checksum for n in current) == sorted(s.checksum for s in found):
        waiting: dict[str, list[str]] = {}
        for name in current:
            waiting.setdefault(name.sightings[-1].checksum, []).append(name.designation)
        return list(names), [waiting[sighting.checksum].pop(0) for sighting in found]

    after = [replace(name, state=DORMANT) if name.state == CURRENT else name for name in names]
    given = []
    for sighting, claims in zip(found, _claims(names, found), strict=True):
        if claims:
            oldest, *others = sorted(claims)
            name = names[oldest]
            kept = [old for old in name.sightings if likeness(old, sighting) < _SAME_VIEW]
            name = after[oldest] = Name(name.designation, (*kept, sighting))
            for other in others:
                after[other] = replace(names[other], state=ALIAS, alias_of=name.designation)
        else:
            ra, dec = sighting.track[len(sighting.track) // 2, :2]
            name = Name(designation_at(ra, dec, {n.designation for n in after}), (sighting,))
            after.append(name)
        given.append(name.designation)
    # An alias is younger than its target, so one pass in order leaves no alias of an alias.
    target: dict[str | None, str] = {}
    for name in after:
        target[name.designation] = target.get(name.alias_of, name.designation)
    return [replace(n, alias_of=n.alias_of and target[n.alias_of]) for n in after], given


def _claims(names: Sequence[Name], found: Sequence[Sighting]) -> list[list[int]]:
    """For each candidate, the names that belong to it.

    Names and candidates are first paired one to one, so a split leaves the name with the best
    match. A name that is left over has merged into the candidate that covers its last sighting.
    """
    claims: list[list[int]] = [[] for _ in found]
    if not names or not found:
        return claims
    from scipy.optimize import linear_sum_assignment

    scores = [np.array([[likeness(a, b) for b in found] for a in n.sightings]) for n in names]
    latest = np.array([own[-1] for own in scores])
    best = np.maximum([own.max(axis=0) for own in scores], _LATEST_BONUS * latest)
    # Squares keep two poor matches from outbidding a good one.
    pairs = zip(*linear_sum_assignment(best**2, maximize=True), strict=True)
    paired = {int(name): int(candidate) for name, candidate in pairs if best[name, candidate]}
    for name, own in enumerate(latest):
        if name in paired or own.any():
            claims[paired.get(name, int(own.argmax()))].append(name)
    return claims
