"""How far a build has got, and how long the rest will take on this machine."""

from collections import defaultdict
from collections.abc import Mapping

_PRIOR_SHARE = 0.2  # of a step's cost that is taken to run at the mean speed of all steps


class TimeLeft:
    """A plan gives each step a cost. The clock then tells the seconds for each unit of it.

        left = Σ rate(step) × (its cost that is not done)

    Each step's rate starts at that of all the steps so far, and moves to its own. The time between
    two reports is shared among the steps that were running.
    """

    def __init__(self, costs: Mapping[str, Mapping[str, float]], now: float) -> None:
        self._costs = {(name, step): c for name in costs for step, c in costs[name].items()}
        self._fractions: dict[tuple[str, str], float] = {}
        self._running: set[tuple[str, str]] = set()
        self._spent: dict[str, float] = defaultdict(float)
        self._now = now

    def __contains__(self, work: tuple[str, str]) -> bool:
        return work in self._costs

    def revise(self, partition: str, step: str, cost: float) -> None:
        if (work := (partition, step)) in self and self._fractions.get(work) != 1:
            self._costs[work] = cost

    def advance(self, partition: str, step: str, done: float, now: float) -> None:
        for _, running in self._running:
            self._spent[running] += (now - self._now) / len(self._running)
        self._now, self._fractions[partition, step] = now, done
        (self._running.add if done < 1 else self._running.discard)((partition, step))

    def share(self, partition: str | None = None) -> float:
        """Of the cost of one partition, or of all."""
        own = {work: c for work, c in self._costs.items() if partition in (None, work[0])}
        total = sum(own.values())
        return sum(c * self._fractions.get(w, 0) for w, c in own.items()) / total if total else 1.0

    def seconds(self) -> float | None:
        """None until something is done."""
        done, total = defaultdict[str, float](float), defaultdict[str, float](float)
        for work, cost in self._costs.items():
            done[work[1]] += cost * self._fractions.get(work, 0)
            total[work[1]] += cost
        if not sum(done.values()):
            return None
        mean, left = sum(self._spent.values()) / sum(done.values()), 0.0
        for step in filter(total.__getitem__, total):
            prior = _PRIOR_SHARE * total[step]
            rate = (self._spent.get(step, 0) + prior * mean) / (done[step] + prior)
            left += rate * (total[step] - done[step])
        return left
