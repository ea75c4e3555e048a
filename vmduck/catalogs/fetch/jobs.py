"""Download chunks from a TAP service, in jobs that fit its limits."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import pyarrow as pa

from vmduck.catalogs.fetch.chunks import ID_BITS, ID_LEVEL, Chunk, Job, area_deg2
from vmduck.catalogs.fetch.client import ANONYMOUS_ROWS, ANONYMOUS_SECONDS, TapClient
from vmduck.catalogs.fetch.downloads import Downloads
from vmduck.catalogs.fetch.replies import TooLargeError, TooSlowError
from vmduck.catalogs.fetch.selection import Selection
from vmduck.catalogs.fetch.services import HATS_SERVICES, Service
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter

_MAX_TIMEOUTS = 4  # of a job and its parts, by when size is not the trouble
_FILL = 0.8  # of the row limit, which leaves room for uneven density
_SURVEYED_DEG2 = 50  # a wider region is counted before any of it is downloaded
_SURVEYED_JOBS = 30  # enough for a whole patch, and a sample of more
_LONG = 10  # jobs


def anonymous_advice(service: Service) -> str:
    copies = [name for name, copy in HATS_SERVICES.items() if copy.release == service.release]
    copy = f"--service {copies[0]}, which has no queue" if copies else "a HATS copy with --hats"
    return (
        f"Without a login, ESA's archive gives a job {ANONYMOUS_ROWS:,} rows and "
        f"{ANONYMOUS_SECONDS} s. It is quicker to log in with --user, or to use {copy}."
    )


class Jobs:
    """Each finished chunk is a file `<level>-<pixel>.parquet`, whichever job brought it."""

    def __init__(
        self, workspace: Path, selection: Selection, client: TapClient, reporter: Reporter
    ) -> None:
        self._selection, self._client, self._reporter = selection, client, reporter
        service = selection.service
        identity = repr((service, list(selection.columns), selection.query((Chunk(0, 0),))))
        tags = {"vmduck.origin": f"{service.url} {service.table}"}
        if service.release:
            tags["vmduck.release"] = service.release
        self.downloads = Downloads(workspace, service.table, identity, tags, reporter)
        self._done = set(self._stored())
        self._split = {ancestor for chunk in self._done for ancestor in chunk.ancestors()}
        self._counts: dict[Job, int] = {}
        self._untold: list[Job] = []  # the work ahead, until its size has been announced

    def plan(self, jobs: Sequence[Job]) -> None:
        """Say how long a wide download will be. The counts that this takes are used again."""
        pending = [part for job in jobs for part in self._missing(job)]
        if sum(map(area_deg2, pending)) > _SURVEYED_DEG2:
            self._reporter.note("Counting the stars.")
            sample, slow = pending[:: math.ceil(len(pending) / _SURVEYED_JOBS)], list[Job]()

            def survey(job: Job) -> None:
                if not slow:
                    try:
                        self._count(job)
                    except TooSlowError:
                        slow.append(job)

            with self._client.in_flight(survey, sample) as counted:
                list(counted)
        self._untold = pending
        self._announce()

    def files(self, job: Job) -> list[Path]:
        """Files that between them hold all of a job. Only what is missing is downloaded."""
        for part in self._missing(job):
            self._download(part, timeouts=0)
        return [file for chunk in job for file in self._holding(chunk)]

    def _announce(self) -> None:
        """Jobs that are not yet counted are taken to be as dense as those that are."""
        pending, counts = self._untold, dict(self._counts)
        if not (known := [job for job in pending if job in counts]):
            return
        density = sum(counts[job] for job in known) / sum(map(area_deg2, known))
        rows = [counts.get(job, density * area_deg2(job)) for job in pending]
        if (jobs := sum(map(self._pieces, rows))) >= _LONG and sum(rows) > self._client.max_rows:
            self._untold = []
            advice = anonymous_advice(self._selection.service) if self._client.is_rationed else ""
            self._reporter.note(
                f"This needs about {jobs:,} jobs, for about {sum(rows):,.0f} rows. {advice}".strip()
            )

    def _pieces(self, rows: float) -> int:
        limit = self._client.max_rows
        return 1 if rows <= limit else math.ceil(rows / (_FILL * limit))

    def _count(self, job: Job) -> int:
        if job not in self._counts:
            self._counts[job] = self._client.count(self._selection.source(job))
            self._announce()
        return self._counts[job]

    def _download(self, job: Job, timeouts: int) -> None:
        selection, rows = self._selection, 0
        try:
            rows = self._count(job)
            columns = list(selection.columns.values())
            result = self._client.select(columns, selection.source(job), rows)
        except TooLargeError as error:
            timeouts += isinstance(error, TooSlowError)
            if (len(job), job[0].level) == (1, ID_LEVEL) or timeouts == _MAX_TIMEOUTS:
                raise VmduckError(f"{error} Smaller chunks did not help. {self._remedy}") from None
            if (pieces := self._pieces(rows)) == 1 or error.sent:  # not foreseen from the count
                self._reporter.note(f"{error} Splitting the job that begins at chunk {job[0]}.")
            for part in selection.grid.divide(job, pieces if pieces > 1 else 4):
                self._download(part, timeouts)
        else:
            self._save(job, selection.standardised(result))

    @property
    def _remedy(self) -> str:
        if self._client.is_rationed:
            return f"{anonymous_advice(self._selection.service)} Or run the command again later."
        return "Raise --timeout or --max-rows, or run the command again later."

    def _save(self, job: Job, stars: pa.Table) -> None:
        cuts = [0, len(stars)]
        if len(job) > 1:  # ranges of ids, by which the stars are sorted
            firsts = [chunk.span(ID_LEVEL).start << ID_BITS for chunk in job[1:]]
            cuts[1:1] = stars["source_id"].to_numpy().searchsorted(firsts).tolist()
        for chunk, (start, stop) in zip(job, pairwise(cuts), strict=True):
            self.downloads.save(self._path(chunk), stars.schema, [stars[start:stop]])
            self._done.add(chunk)
            self._split.update(chunk.ancestors())

    def _missing(self, job: Job) -> list[Job]:
        gaps = tuple(gap for chunk in job for gap in self._gaps(chunk))
        return [gaps] if gaps and self._selection.by_id else [(gap,) for gap in gaps]

    def _gaps(self, chunk: Chunk) -> list[Chunk]:
        if not self._done.isdisjoint((chunk, *chunk.ancestors())):
            return []
        if chunk not in self._split:
            return [chunk]
        return [gap for child in chunk.children() for gap in self._gaps(child)]

    def _holding(self, chunk: Chunk) -> list[Path]:
        for whole in (chunk, *chunk.ancestors()):
            if whole in self._done:
                return [self._path(whole)]
        return [file for child in chunk.children() for file in self._holding(child)]

    def _path(self, chunk: Chunk) -> Path:
        return self.downloads.folder / f"{chunk}.parquet"

    def _stored(self) -> Iterator[Chunk]:
        for path in self.downloads.folder.glob("*.parquet"):
            if (match := re.fullmatch(r"(\d\d?)-(\d+)", path.stem)) and self.downloads.holds(path):
                yield Chunk(int(match[1]), int(match[2]))
