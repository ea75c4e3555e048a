"""Find globular clusters and dwarf galaxies (section 2.2)."""

from bisect import bisect_left
from itertools import groupby

import numpy as np
import pyarrow as pa

from vmduck.pipeline.stages.arrays import floats, stack
from vmduck.pipeline.stages.footprints import read_footprint
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

COMPACT_PEAKS = Table.declare(
    "compact_peaks",
    "Pixels of a search region with far more stars than their surroundings (section 2.2).",
    key=["peak_id"],
    columns="""
        peak_id BIGINT -- The peak
        sr_id BIGINT -- The search region that shows it
        patch_id BIGINT -- Their patch
        phi DOUBLE -- Mean patch longitude of the pixel's stars [deg]
        lam DOUBLE -- Their mean patch latitude [deg]
        significance DOUBLE -- S, the excess over the annulus in standard deviations
        n_stars BIGINT -- Stars in the pixel
    """,
)

COMPACT_OBJECTS = Table.declare(
    "compact_objects",
    "Clusters and dwarfs: the vetoing peaks and `dense_spots` of all patches, grouped by position.",
    key=["object_id"],
    columns="""
        object_id BIGINT -- The object; 1 is the most significant
        ra DOUBLE -- Right ascension [deg]
        dec DOUBLE -- Declination [deg]
        significance DOUBLE -- Significance of its highest peak
        n_regions BIGINT -- Search regions that it vetoes
    """,
)


@python_step(
    COMPACT_PEAKS,
    reads={
        "stars": "SELECT phi, lam, pm_phi, pm_lam FROM patch_stars",
        "regions": "SELECT * FROM search_regions ORDER BY sr_id",
        "footprint": "SELECT * FROM footprints",
    },
    settings=["compact.bins", "compact.annulus", "compact.hole", "compact.min_significance"],
)
def compact_peaks(
    run: Run, stars: pa.Table, regions: pa.Table, footprint: pa.Table
) -> list[Columns]:
    from vmduck.search.lines.compact import find_peaks

    options = run.section("compact")
    options["threshold"] = options.pop("min_significance")
    covered = read_footprint(footprint)
    pieces = []
    for axis, own in groupby(regions.to_pylist(), key=lambda region: region["axis"]):
        # Sorted by proper motion, a window's stars are one slice.
        order = np.argsort(stars[f"pm_{axis}"].to_numpy())
        pm, phi, lam = (stars[name].to_numpy()[order] for name in (f"pm_{axis}", "phi", "lam"))
        for region in own:
            edges = (bisect_left(pm, region[edge], key=float) for edge in ("pm_min", "pm_max"))
            inside = slice(*edges)
            places = phi[inside].astype(float), lam[inside].astype(float)
            found = find_peaks(*places, covered, radius=covered.radius, **options)
            piece = dict(zip(("phi", "lam", "significance", "n_stars"), found, strict=True))
            pieces.append(piece | {"sr_id": region["sr_id"], "patch_id": region["patch_id"]})
    peaks = stack(pieces)
    if peaks:
        peaks["peak_id"] = peaks["patch_id"] * 1_000_000 + np.arange(len(peaks["phi"])) + 1
    return [peaks]


@python_step(
    COMPACT_OBJECTS,
    reads={
        "peaks": """
            SELECT ra, dec, significance, sr_id FROM vetoes
            UNION ALL
            SELECT offset_to_ra(phi, lam, ra, dec), offset_to_dec(phi, lam, dec), significance, NULL
            FROM dense_spots JOIN patches USING (patch_id)
            ORDER BY 3 DESC, 1, 2, 4
        """
    },
    settings=["compact.link_distance"],
    per_patch=False,
    version=2,
)
def compact_objects(run: Run, peaks: pa.Table) -> list[Columns]:
    if not peaks.num_rows:
        return [{}]
    from vmduck.geometry import to_radec, unit_vectors
    from vmduck.search.lines.compact import group_peaks

    ra, dec, significance = floats(peaks, "ra", "dec", "significance").T
    labels = group_peaks(ra, dec, run.settings["compact.link_distance"])
    objects = []
    for rank, label in enumerate(dict.fromkeys(labels), start=1):
        own = labels == label
        middle = to_radec(significance[own] ** 2 @ unit_vectors(ra[own], dec[own]))
        objects.append(
            {
                "object_id": rank,
                "ra": middle[0],
                "dec": middle[1],
                "significance": significance[own].max(),
                "n_regions": len(peaks["sr_id"].filter(own).drop_null().unique()),
            }
        )
    return [stack(objects)]
