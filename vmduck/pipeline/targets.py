"""The streams that the user has asked to search for."""

from vmduck.warehouse.table import Table

TARGETS = Table.declare(
    "targets",
    "The rough tracks and clusters given to `vmduck target`. A cluster has one point.",
    key=["target", "point"],
    columns="""
        target VARCHAR -- Its name
        point INTEGER -- The point
        ra DOUBLE -- Right ascension [deg]
        dec DOUBLE -- Declination [deg]
        pmra DOUBLE -- Proper motion in RA, times cos Dec, if known [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec, if known [mas/yr]
        tolerance DOUBLE -- Standard error of a track's position [deg]
        pm_tolerance DOUBLE -- Standard error of the proper motion [mas/yr]
    """,
)
