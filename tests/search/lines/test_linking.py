import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord, SkyOffsetFrame

from vmduck.errors import VmduckError
from vmduck.search.lines.linking import (
    LineStars,
    compare_lines,
    connected_groups,
    link_protostreams,
)

OVERLAP = {"min_overlap_deg": 3, "min_shared": 0.4}
PAPER = {**OVERLAP, "max_dtheta": 9, "max_drho": 1}
FIRST_ID = 2**62  # neighbouring ids differ only below the precision of a float


def line(start, stop, *, slope=0.0, offset=0.0, where=(40, 10, 0), ids=0):
    """Stars every 0.1 degrees along a rotated frame's equator; the id follows the position."""
    k = np.arange(10 * start, 10 * stop + 1)
    frame = SkyOffsetFrame(origin=SkyCoord(*where[:2], unit="deg"), rotation=where[2] * u.deg)
    sky = SkyCoord(k / 10 * u.deg, (offset + slope * k / 10) * u.deg, frame=frame).icrs
    return LineStars(FIRST_ID + ids + k, sky.ra.deg, sky.dec.deg)


def test_connected_groups():
    assert connected_groups(6, [5, 1, 1], [3, 3, 3]).tolist() == [0, 1, 2, 1, 3, 1]
    assert connected_groups(2, [], []).tolist() == [0, 1]


@pytest.mark.parametrize("where", [(40, 10, 0), (0, -30, 60), (10, 90, 0), (200, 0, 90)])
def test_a_known_tilt_and_offset_are_measured_anywhere(where):
    a, b = line(-8, 4, where=where, slope=0.05, offset=0.5), line(-4, 8, where=where)
    d_theta, d_rho = compare_lines(a, b, **OVERLAP)
    assert (d_theta, abs(d_rho)) == pytest.approx((np.degrees(np.arctan(0.05)), 0.5), abs=0.03)
    assert compare_lines(b, a, **OVERLAP) == pytest.approx((-d_theta, -d_rho))


def test_lines_need_overlap_and_shared_stars():
    assert compare_lines(line(-8, 2), line(-2, 8), **OVERLAP) == pytest.approx((0, 0), abs=1e-9)
    assert compare_lines(line(-8, 1), line(-1, 8), **OVERLAP) is None
    assert compare_lines(line(-8, 2), line(-2, 8, ids=1000), **OVERLAP) is None
    assert compare_lines(line(0, -1), line(-2, 8), **OVERLAP) is None


def test_repeated_stars_count_again():
    a = line(-5, 5)
    shared = np.arange(101) % 4 == 0
    b = a._replace(source_id=np.where(shared, a.source_id, -a.source_id))
    assert compare_lines(a, b, **OVERLAP) is None
    repeated = LineStars(*(np.repeat(column, 1 + 2 * shared) for column in b))
    assert compare_lines(a, repeated, **OVERLAP) is not None


def test_links_chain_between_patches_only():
    lines = [line(-20, -5), line(-10, 5), line(0, 15), line(8, 15), line(-20, -5, slope=0.3)]
    labels = link_protostreams(lines, range(5), [0, 1, 2, 2, 3], **PAPER)
    assert labels.tolist() == [0, 0, 0, 1, 2]


def test_signed_differences_are_averaged_whatever_the_order():
    lines = [line(-5, 5, offset=1.5), line(-5, 5), line(-5, 5, offset=1.5)]
    assert link_protostreams(lines, [0, 1, 0], [0, 1, 0], **PAPER).tolist() == [0, 1]
    lines[2] = line(-5, 5, offset=-1.5)
    assert link_protostreams(lines, [0, 1, 0], [0, 1, 0], **PAPER).tolist() == [0, 0]


def test_offsets_do_not_cancel_along_a_meridian():
    """Frames either side of due north point opposite ways, which negates d_rho."""
    where = (40, 0, 90)
    tilted = [line(-5, 5, where=where, offset=1.5, slope=slope) for slope in (0.02, -0.02)]
    straight = line(-5, 5, where=where)
    assert np.prod([compare_lines(straight, other, **OVERLAP)[1] for other in tilted]) < 0
    assert link_protostreams([straight, *tilted], [0, 1, 1], [0, 1, 1], **PAPER).tolist() == [0, 1]


def test_no_protoclusters_and_mismatched_labels():
    assert len(link_protostreams([], [], [], **PAPER)) == 0
    with pytest.raises(VmduckError, match="each protocluster"):
        link_protostreams([line(0, 5)], [0, 1], [0], **PAPER)
