"""Run batches of whole fits on the workers. Each fit is stored as it ends, and is made only once.

A fit depends on its start, its rivals and the stars of the lanes that it read. A stored one serves
for as long as those are the same, so a resumed or enlarged build gives what a new one would.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from vmduck.geometry import GreatCircle
from vmduck.scoring.threads import one_blas_thread
from vmduck.search.tracks.model.curves import Axis, Curve, CurvePrior
from vmduck.search.tracks.model.kernels import Neighbours
from vmduck.search.tracks.model.parallax import Parallax
from vmduck.search.tracks.model.photometry import OwnPull, Photometry, PhotometryPrior
from vmduck.search.tracks.model.profile import Profile
from vmduck.search.tracks.model.proper_motion import ProperMotion
from vmduck.search.tracks.model.stars import FramedStars, Lane, Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit
from vmduck.warehouse.checkpoints import Packed
from vmduck.warehouse.table import Run

Work = tuple[StreamFit, Sequence[Stream]]  # a start, and its rivals

_STORED = (
    *(StreamFit, Stream, Profile, ProperMotion, Parallax, Photometry, PhotometryPrior, OwnPull),
    *(Neighbours, Curve, CurvePrior, Axis, Stars, FramedStars, Lane, GreatCircle),
)
_LONG_SECONDS = 3.0  # such fits start first, so that no worker is left with one at the end


class FitBatches:
    """It also reports the progress of the step, in the CPU seconds that each fit should take."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._done = self._expected = self._later = 0.0

    def phase(
        self, fit: Any, cost: Callable[[StreamFit], float], expected: float, later: float
    ) -> Callable[[Sequence[Work]], list[Any]]:
        """A `map` of `fit`, a dataclass that gets its stars from its `read`.

        All its batches should cost `expected`, and those of further phases `later`.
        """
        self._expected, self._later = expected, later
        return partial(self._batch, fit, cost)

    def _batch(
        self, fit: Any, cost: Callable[[StreamFit], float], work: Sequence[Work]
    ) -> list[Any]:
        assert self._run.checkpoints
        options = [getattr(fit, f.name) for f in fields(fit) if f.compare and f.name != "read"]
        results, todo = dict[int, Any](), {}
        for k, (start, rivals) in enumerate(work):
            question = Packed.of([type(fit).__name__, options, (start, list(rivals))])
            path = self._run.checkpoints.path(question)
            stored = Packed.read(path)
            lanes, sources, results[k] = stored.value(_STORED) if stored else ([], None, None)
            if sources != _sources(fit, lanes):
                todo[k] = question, path
        costs = [cost(start) for start, _ in work]
        left = sum(costs[k] for k in todo)
        self._expected -= sum(costs) - left
        order = sorted(todo, key=lambda k: (-(costs[k] // _LONG_SECONDS), _place(work[k][0])))
        self._report(left)
        for index, answer in self._run.spread(
            partial(_fitted, fit), [todo[k] for k in order], left
        ):
            k = order[index]
            results[k] = answer.value(_STORED)[-1]
            self._done, self._expected = self._done + costs[k], self._expected - costs[k]
            self._report(left := left - costs[k])
        return [results[k] for k in range(len(work))]

    def _report(self, left_in_batch: float) -> None:
        total = self._done + max(self._expected, left_in_batch) + self._later
        total += 0.03 * total + 1  # to describe the fits, and store them
        self._run.revise(total)
        self._run.progress(self._done / total)


def _place(start: StreamFit) -> tuple[float, ...]:
    """In this order, one fit after another reads the same cells."""
    return tuple((3 * start.members.direction.mean(axis=0)).round())


def _sources(fit: Any, lanes: Sequence[Lane]) -> list[str]:
    return sorted({source for lane in lanes for source in fit.read.sources(lane)})


def _fitted(fit: Any, asked: tuple[Packed, Path]) -> Packed:
    (question, path), lanes = asked, []

    def read(lane: Lane, *wanted: Any) -> Any:
        lanes.append(lane)
        return fit.read(lane, *wanted)

    with one_blas_thread():
        result = replace(fit, read=read)(question.value(_STORED)[-1])
    answer = Packed.of((lanes, _sources(fit, lanes), result))
    answer.write(path)
    return answer
