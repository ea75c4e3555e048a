"""A VOTable that names the frame and epoch of its positions."""

import json
import warnings
from typing import Any, BinaryIO

import astropy.table
from astropy.io.votable.exceptions import VOWarning
from astropy.io.votable.tree import CooSys, Info, VOTableFile

from vmduck.warehouse.table import Table

_ASTROMETRY = ("pos.eq.", "pos.pm;pos.eq.", "pos.parallax")
_FOREIGN = ("reference_", "dr3_")  # tables whose positions are at some other catalogue's epoch


def write_votable(
    table: Table,
    rows: astropy.table.Table,
    origin: dict[str, Any],
    epoch: float | None,
    file: BinaryIO,
) -> None:
    """`epoch` is a Julian year, if it is known."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VOWarning)  # of the XML ids that it makes from names
        document = VOTableFile.from_table(rows)
        document.infos.append(Info(name="provenance", value=json.dumps(origin)))
        own, systems = document.get_first_table(), dict[str, CooSys]()
        own.name = table.name
        for field, column in zip(own.fields, table.columns, strict=True):
            if (field.ucd or "").startswith(_ASTROMETRY):
                year = None if column.origin.startswith(_FOREIGN) else epoch
                when = year and f"J{round(float(year), 4)}"
                field.ref = f"ICRS-{when}" if when else "ICRS-any"
                systems[field.ref] = CooSys(ID=field.ref, system="ICRS", epoch=when)
        document.resources[0].coordinate_systems.extend(systems.values())
        document.to_xml(file, tabledata_format="binary2")
