"""Search for one stream."""

from collections.abc import Sequence
from numbers import Real
from pathlib import Path

from vmduck.api.calls import public
from vmduck.api.values import DEFAULT_WORKSPACE, position, several
from vmduck.errors import VmduckError
from vmduck.query.display import Summary


@public
def target(
    workspace: str | Path = DEFAULT_WORKSPACE,
    name: str | None = None,
    *,
    through: Sequence[str | Sequence[float]] | Sequence[float] = (),
    tolerance: float = 0.5,
    pm_tolerance: float = 0.5,
    remove: bool = False,
    quiet: bool = False,
) -> Summary:
    """Search one rough track, or around one cluster. With no `name`, list the results so far.

    `through` has points of (RA, Dec) or (RA, Dec, pmra, pmdec), and a single one is a cluster.
    Without them, `name` is a stream or cluster that the workspace was cross-matched with.
    It fills `target_results` and `target_members`.

    >>> target("w", "mine", through=[(150, 38, -6, -12), (160, 45, -7, -10)])  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.results.targeting import set_target, target_summary
    from vmduck.warehouse.workspace import Workspace

    given, opened = several(through), Workspace.open(workspace)
    if given and all(isinstance(value, Real) for value in given):
        given = [given]
    if name is None and (given or remove):
        raise VmduckError("Give the target a name.")
    if given and remove:
        raise VmduckError("--remove takes only the target's name.")
    if name is not None:
        points = None if remove else [position(point) for point in given]
        with ConsoleReporter(quiet) as reporter:
            set_target(opened, name, points, (tolerance, pm_tolerance), reporter)
    return Summary(Path(workspace), [*target_summary(opened, None if remove else name)])
