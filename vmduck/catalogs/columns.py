"""Which of a file's columns are the standard ones, and in which units."""

import re
from collections.abc import Mapping

from vmduck.catalogs.extras import EXTRAS
from vmduck.catalogs.tables import STARS
from vmduck.errors import VmduckError, did_you_mean
from vmduck.extinction import COLOUR_EXCESS

BP, RP = "phot_bp_mean_mag", "phot_rp_mean_mag"
UNITS = {column.name: column.unit for column in STARS.columns} | {BP: "mag", RP: "mag"}

# The names of VizieR (I/345, I/355), astropy and common use, the preferred one first.
_ALIASES = {
    "source_id": "source gaia_source_id gaia_id gaiadr3_source_id dr3_source_id dr2_source_id "
    "gaiadr3 gaiaedr3 gaiadr2",
    "ra": "ra_icrs ra_deg raj2000 ra2000 right_ascension",
    "dec": "de_icrs dec_icrs de dec_deg de_deg dej2000 decj2000 dec2000 decl declination",
    "parallax": "plx",
    "parallax_error": "e_plx e_parallax parallax_err plx_err plx_error",
    "pmra": "pm_ra_cosdec",
    "pmra_error": "e_pmra pmra_err pm_ra_cosdec_error",
    "pmdec": "pmde",
    "pmdec_error": "e_pmde e_pmdec pmdec_err pmde_err",
    "phot_g_mean_mag": "gmag g phot_g gaia_g",
    "bp_rp": "",
    BP: "bpmag bp phot_bp g_bp",
    RP: "rpmag rp phot_rp g_rp_mag",
    "parallax_pmra_corr": "plxpmracor plx_pmra_corr pmra_parallax_corr corr_parallax_pmra",
    "parallax_pmdec_corr": "plxpmdecor plx_pmdec_corr pmdec_parallax_corr corr_parallax_pmdec",
    "pmra_pmdec_corr": "pmrapmdecor pmra_pmde_corr pmdec_pmra_corr corr_pmra_pmdec pm_corr",
    "ruwe": "gaia_ruwe",
    "radial_velocity": "rv dr2_radial_velocity rvdr2 vr vrad vlos hrv vhelio",
    "radial_velocity_error": "e_rv radial_velocity_err e_radial_velocity rv_err rv_error "
    "dr2_radial_velocity_error e_rvdr2 vr_err vr_error e_vr vrad_err vrad_error e_vrad "
    "vlos_err vlos_error e_vlos e_hrv vhelio_err vhelio_error e_vhelio",
    "ebv": "sfd_ebv ebv_sfd ebv_sfd98 ebv_planck e_b_min_v",
}
# Only case and punctuation tell these apart: VizieR's error of B-V, and the ratio A_V / E(B-V).
_LOOKALIKE = re.compile(r"e_\(?B-?V\)?|R_V")
_EXCESS_NAME = re.compile(r"(?i)(?<![a-z])E_?\((B-V|BP-RP)\)")  # these brackets hold no unit
_UNIT_IN_NAME = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_SPELLINGS = {"degrees": "deg", "degree": "deg", "°": "deg", "hours": "hourangle", "---": ""}
_SPELLINGS |= {"h": "hourangle", "hour": "hourangle", "radians": "rad", "j2000": "", "icrs": ""}
_SPELLINGS |= {"kms": "km/s", "km/sec": "km/s", "kms-1": "km/s", "km s^-1": "km/s"}


def _plain(name: str) -> str:
    name = _EXCESS_NAME.sub(r"E\1", name)
    return re.sub(r"[\W_]", "", _UNIT_IN_NAME.sub("", name).lower())


_KEYS = {name: [_plain(a) for a in [name, *more.split()]] for name, more in _ALIASES.items()}
_ALL_KEYS = {key for name, keys in _KEYS.items() if name not in EXTRAS for key in keys}


def is_standard(name: str) -> bool:
    return _plain(name) in _ALL_KEYS


def find_column(names: list[str], wanted: str) -> str | None:
    """The column of that name, in any letter case."""
    return wanted if wanted in names else {n.lower(): n for n in names}.get(wanted.lower())


def match_columns(names: list[str], chosen: Mapping[str, str], label: str) -> dict[str, str]:
    """Each standard name that the file has, with the file's own name for it."""
    mapping = {}
    for standard, own in chosen.items():
        if standard.lower() not in UNITS:
            raise VmduckError(
                f"--column {standard}={own}: the name before = must be one of {', '.join(UNITS)}."
            )
        if not (found := find_column(names, own)):
            raise VmduckError(f"{label} has no column {own!r}.{did_you_mean(own, names)}")
        mapping[standard.lower()] = found
    free = [(_plain(name), name) for name in names if name not in mapping.values()]
    free = [(plain, name) for plain, name in free if not _LOOKALIKE.fullmatch(name)]
    for standard, keys in _KEYS.items():
        matches = [name for key in keys for plain, name in free if plain == key]
        if matches and standard not in mapping:
            mapping[standard] = standard if standard in matches else matches[0]
    picked = {name.lower() for name in chosen}
    if {BP, RP} <= mapping.keys() and {BP, RP} & picked and "bp_rp" not in picked:
        mapping.pop("bp_rp", None)
    if "bp_rp" in mapping or not {BP, RP} <= mapping.keys():
        mapping = {name: own for name, own in mapping.items() if name not in (BP, RP)}
    return {name: mapping[name] for name in UNITS if name in mapping}


def reddening_factor(standard: str, own: str) -> float:
    """What turns Gaia's E(BP-RP) into E(B-V), and 1 for any other column."""
    is_gaias = standard == "ebv" and _plain(own).startswith(("ebpminrp", "ebprp"))
    return 1 / COLOUR_EXCESS if is_gaias else 1.0


def unit_factor(standard: str, own: str, declared: str, label: str) -> float:
    """What turns a column into the standard unit. A name such as `ra [rad]` declares one too."""
    in_name = _UNIT_IN_NAME.search(own)
    unit, target = (declared or (in_name[1] if in_name else "")).strip(" '\""), UNITS[standard]
    unit = _SPELLINGS.get(unit.lower(), unit)
    if unit.lower() in ("", target) or not target or (target == "mag" and unit != "mmag"):
        return 1.0
    # The DR2 archive writes units as Angle[mas] and Angular Velocity[mas/year].
    unit = re.sub(r"^[A-Za-z ]+\[(.*)\]$", r"\1", unit)
    from astropy import units

    for style in ("generic", "cds", "vounit"):
        try:
            return float(units.Unit(unit, format=style).to(target))
        except (ValueError, TypeError):
            continue
    raise VmduckError(
        f"Column {own} of {label} is in {unit!r}, which cannot be converted to {target}. "
        f"Correct the unit, or name another column with --column {standard}=NAME."
    )
