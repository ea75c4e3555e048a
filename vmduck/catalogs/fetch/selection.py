"""Which columns and rows to ask a table for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import astropy.units as u
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vmduck.catalogs.choosing import choose_columns
from vmduck.catalogs.columns import reddening_factor
from vmduck.catalogs.extras import CORRELATIONS, EXTRAS, RV, RV_ERROR
from vmduck.catalogs.fetch import adql, observe
from vmduck.catalogs.fetch.chunks import BoxGrid, Grid, IdGrid, Job, ids_follow_positions
from vmduck.catalogs.fetch.services import Service
from vmduck.errors import VmduckError, did_you_mean
from vmduck.warehouse.progress import Reporter

UNITS = {
    "source_id": "",
    "ra": "deg",
    "dec": "deg",
    "parallax": "mas",
    "parallax_error": "mas",
    "pmra": "mas/yr",
    "pmra_error": "mas/yr",
    "pmdec": "mas/yr",
    "pmdec_error": "mas/yr",
    "phot_g_mean_mag": "",
    "bp_rp": "",
}
BANDS = ("phot_bp_mean_mag", "phot_rp_mean_mag")  # in place of bp_rp
_OPTIONAL = ("source_id", "parallax", "parallax_error", "pmra_error", "pmdec_error")
_ALL_UNITS = UNITS | {RV: "km/s", RV_ERROR: "km/s"}
# What a dry run expects. A real one asks the table.
_PRESUMED_EXTRAS = {
    "gaiadr2.gaia_source": (*CORRELATIONS, RV, RV_ERROR),
    "gaiadr3.gaia_source": (*CORRELATIONS, "ruwe", RV, RV_ERROR),
    "gaiadr4.gaia_source": (*CORRELATIONS, "ruwe", RV, RV_ERROR),
}


def adql_columns(renamed: Mapping[str, str]) -> dict[str, str]:
    """Check the standard names, and spell the table's own as ADQL."""
    columns, known = {}, [*UNITS, *BANDS, *EXTRAS]
    for ours, theirs in renamed.items():
        if ours.lower() not in known or not theirs:
            raise VmduckError(
                "--column needs STANDARD=THEIRS, such as ra=RA_ICRS; got "
                f"{f'{ours}={theirs}'!r}. The standard names are {', '.join(known)}."
            )
        columns[ours.lower()] = adql.name(theirs)
    return columns


@dataclass(frozen=True)
class Selection:
    service: Service
    columns: dict[str, str]  # the standard name to the table's own, as ADQL
    max_parallax: float | None
    by_id: bool  # whether source_id holds the HEALPix pixel
    scales: dict[str, float] = field(default_factory=dict)  # the table's unit in ours

    @classmethod
    def presumed(
        cls, service: Service, renamed: dict[str, str], max_parallax: float | None
    ) -> "Selection":
        """The selection for a table that has not been looked at."""
        names = list(UNITS)
        if "bp_rp" not in renamed and (service.noise_free or renamed.keys() & BANDS):
            names = [*names[:-1], *BANDS]
        if service.noise_free:
            names += observe.FLUXES
        expected = _PRESUMED_EXTRAS.get(service.table.lower(), ())
        names += [name for name in EXTRAS if name in renamed or name in expected]
        by_id = service.noise_free or "gaia_source" in service.table.lower()
        return cls(service, {name: renamed.get(name, name) for name in names}, max_parallax, by_id)

    @property
    def probe(self) -> str:
        """A query for a few rows, which show the table's columns, units and kind of id."""
        return f"SELECT TOP 20 * FROM {self.service.table}"

    def fitted(self, sample: pa.Table, reporter: Reporter) -> "Selection":
        """The selection for the table that answered the probe with this sample."""
        present = {name.lower(): name for name in sample.column_names}
        wanted = {o: theirs for o, theirs in self.columns.items() if o not in EXTRAS or theirs != o}
        if wanted.get("bp_rp") == "bp_rp" and "bp_rp" not in present and present.keys() >= {*BANDS}:
            del wanted["bp_rp"]
            wanted |= {name: name for name in BANDS}
        optional = observe.FLUXES if self.service.noise_free else _OPTIONAL
        found = {}
        for ours, theirs in wanted.items():
            if (key := adql.unquoted(theirs).lower()) in present:
                found[ours] = present[key]
            elif ours not in optional or theirs != ours:
                raise VmduckError(
                    f"{self.service.table} has no column {theirs}.{did_you_mean(key, present)} "
                    f"Name the right one with --column {ours}=NAME."
                )
        if missing := [name for name in wanted if name not in found]:
            reporter.warn(f"{self.service.table} has no {', '.join(missing)}. Going on without.")
        for ours, theirs in self._extras(sample, found, reporter).items():
            found[ours], wanted[ours] = theirs, adql.name(theirs)
        scales = {ours: _scale(sample.field(theirs), ours) for ours, theirs in found.items()}
        return replace(
            self,
            columns={ours: wanted[ours] for ours in found},
            by_id="source_id" in found and _has_gaia_ids(sample, found),
            scales={name: scale for name, scale in scales.items() if scale != 1},
        )

    def _extras(
        self, sample: pa.Table, found: dict[str, str], reporter: Reporter
    ) -> dict[str, str]:
        """The optional columns that the table has, apart from those already found."""
        free = [name for name in sample.column_names if name not in found.values()]
        extras = {}
        for ours, theirs in choose_columns(free, {}, self.service.table)[0].items():
            # The noise that `observe` adds is independent, whatever the table says.
            unused = self.service.noise_free and ours in CORRELATIONS
            if ours not in EXTRAS or ours in found or unused:
                continue
            try:
                _scale(sample.field(theirs), ours)
                adql.name(theirs)
            except VmduckError as error:
                reporter.warn(f"An optional column is left out. {error}")
            else:
                extras[ours] = theirs
        return extras

    @property
    def grid(self) -> Grid:
        return IdGrid() if self.by_id else BoxGrid()

    def source(self, job: Job) -> str:
        """What follows FROM in a job's query."""
        text = f"{self.service.table} WHERE {self.grid.condition(job, self.columns)}"
        if self.max_parallax is None or "parallax" not in self.columns:
            return text
        parallax = self.columns["parallax"]
        limit = adql.number(self.max_parallax / self.scales.get("parallax", 1))
        if self.service.noise_free:  # every star that its noise could carry below the limit
            limit += f" + {observe.MAX_SIGMAS} * {self.columns['parallax_error']}"
        return f"{text} AND ({parallax} < {limit} OR {parallax} IS NULL)"

    def query(self, job: Job) -> str:
        return f"SELECT {', '.join(self.columns.values())} FROM {self.source(job)}"

    def standardised(self, result: pa.Table) -> pa.Table:
        """A query's result with the standard names and units, in a repeatable order."""
        columns = dict(zip(self.columns, result.columns, strict=True))
        for name, scale in self.scales.items():
            columns[name] = pc.multiply(columns[name].cast(pa.float64()), scale)
        return pa.table(columns).sort_by([(name, "ascending") for name in columns])


def _scale(column: pa.Field, ours: str) -> float:
    if pa.types.is_nested(column.type):
        raise VmduckError(f"{column.name} holds arrays. Name numbers with --column {ours}=NAME.")
    if ours != "source_id" and column.type in (pa.string(), pa.large_string()):
        raise VmduckError(f"{column.name} holds text. Name numbers with --column {ours}=NAME.")
    unit = u.Unit((column.metadata or {}).get(b"unit", b"").decode(), parse_strict="silent")
    if ours == "ebv":
        return reddening_factor(ours, column.name) * (0.001 if unit == u.mmag else 1.0)
    target = _ALL_UNITS.get(ours)
    if not target or isinstance(unit, u.UnrecognizedUnit) or unit == u.one:
        return 1.0
    if not unit.is_equivalent(target) or (ours in ("ra", "dec") and unit != u.deg):
        raise VmduckError(
            f"{column.name} is in {unit}, and {ours} must be in {target}. "
            f"Name another column with --column {ours}=NAME."
        )
    return float(unit.to(target))


def _has_gaia_ids(sample: pa.Table, names: dict[str, str]) -> bool:
    if not len(sample):
        return False
    ids, ra, dec = (sample[names[name]].to_numpy() for name in ("source_id", "ra", "dec"))
    return ids.dtype == np.int64 and ids_follow_positions(ids, ra, dec)
