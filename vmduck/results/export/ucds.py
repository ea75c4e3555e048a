"""The IVOA's Unified Content Descriptors (UCD1+) of vmduck's columns. A name means one thing."""

import re
from collections.abc import Sequence

from vmduck.warehouse.table import Column

_MAIN = ";meta.main"
_NAMES = {
    "pos.eq.ra" + _MAIN: "ra",
    "pos.eq.dec" + _MAIN: "dec",
    "meta.id" + _MAIN: "source_id designation",
    "meta.id": "name",
    "pos.eq.ra": "orbit_ra pole_ra",
    "pos.eq.dec": "orbit_dec pole_dec",
    "pos.galactic.lon": "l",
    "pos.galactic.lat": "b",
    "pos.pm;pos.eq.ra": "pmra",
    "pos.pm;pos.eq.dec": "pmdec",
    "pos.pm": "pm pm_phi pm_lam pm_phi1 pm_phi2 pm_along pm_across",
    "stat.stdev;pos.pm": "pm_dispersion pm_width",
    "pos.parallax.trig": "parallax",
    "pos.distance": """distance free_distance parallax_distance motion_distance branch_distance
        turn_off_distance predicted_distance orbit_distance other_distance pericentre apocentre""",
    "pos.angDistance": "separation",
    "pos.cartesian.x": "x",
    "pos.cartesian.y": "y",
    "pos.cartesian.z": "z",
    "pos": "phi lam phi1 phi2 path orbit_phi2",
    "phys.angSize": "length width local_width structure_width",
    "spect.dopplerVeloc.opt": """radial_velocity rv measured_rv predicted_rv orbit_rv other_rv
        other_predicted_rv other_orbit_rv""",
    "phot.mag;em.opt": "phot_g_mean_mag g_mag",
    "phot.color;em.opt.B;em.opt.R": "bp_rp colour",
    "phot.color.excess": "ebv map_ebv track_ebv",
    "phot.mag.distMod;arith.diff": "distance_offset",
    "phys.abund.Fe": "feh mean_feh",
    "phys.energy": "energy",
    "phys.angMomentum": "angular_momentum lz",
    "time.epoch": "epoch",
    "stat.probability": "probability",
    "stat.snr": "significance sigma",
    "stat.error": "ruwe",
    "stat.correlation": "parallax_pmra_corr parallax_pmdec_corr pmra_pmdec_corr",
    "meta.number": "n_stars n_patches expected_false",
    "meta.code": "significant is_clump found_by label verdict",
    "meta.note": "notes",
}
_UCDS = {name: ucd for ucd, names in _NAMES.items() for name in names.split()}
_ERROR = re.compile("_(error|uncertainty)$")


def ucds(columns: Sequence[Column]) -> list[str | None]:
    """A column without a description was computed, and has none. Only one of a kind is main."""
    found = list[str | None]()
    for column in columns:
        ucd = _ucd(column.origin.partition(".")[2] or column.name) if column.meaning else None
        found.append(ucd.removesuffix(_MAIN) if ucd and ucd in found else ucd)
    return found


def _ucd(name: str) -> str | None:
    if name in _UCDS:
        return _UCDS[name]
    if _ERROR.search(name):
        return f"stat.error;{_UCDS.get(_ERROR.sub('', name), '')}".removesuffix(_MAIN).rstrip(";")
    return "meta.id" if name.endswith("_id") else None
