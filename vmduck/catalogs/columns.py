"""Which of a file's columns are the standard ones, and in which units."""

import re
from collections.abc import Collection

from vmduck.catalogs.extras import EXTRAS, FEH, FEH_ERROR, RV, RV_ERROR
from vmduck.catalogs.tables import STARS
from vmduck.errors import VmduckError
from vmduck.extinction import COLOUR_EXCESS

BP, RP = "phot_bp_mean_mag", "phot_rp_mean_mag"
UNITS = {column.name: column.unit for column in STARS.columns} | {BP: "mag", RP: "mag"}
METALS = (FEH, FEH_ERROR)  # read from spectra only
ERRORS = {RV: RV_ERROR, FEH: FEH_ERROR}

GALACTIC = [("l", "b"), ("glon", "glat"), ("gall", "galb"), ("lgal", "bgal"), ("lii", "bii")]

# The names of VizieR (I/345, I/355), astropy and common use, the preferred one first.
_ALIASES = {
    "source_id": "source gaia_source_id gaia_id gaiadr3_source_id dr3_source_id dr2_source_id "
    "gaiadr3 gaiaedr3 gaiadr2 gaiadr4 gaia designation dr3name edr3name dr2name dr4name",
    "ra": "ra_icrs ra_deg raj2000 ra2000 right_ascension ra_hms target_ra plug_ra "
    "ra_from_parts ra_from_galactic",
    "dec": "de_icrs dec_icrs de dec_deg de_deg dej2000 decj2000 dec2000 decl declination dec_dms "
    "target_dec plug_dec dec_from_parts dec_from_galactic",
    "parallax": "plx",
    "parallax_error": "e_plx e_parallax parallax_err plx_err plx_error",
    "pmra": "pm_ra_cosdec",
    "pmra_error": "e_pmra pmra_err pm_ra_cosdec_error",
    "pmdec": "pmde",
    "pmdec_error": "e_pmde e_pmdec pmdec_err pmde_err",
    "phot_g_mean_mag": "phot_g phot_g_mean_mag_corr phot_g_mean_mag_corrected gmag gmag_corr g",
    "bp_rp": "",
    BP: "bpmag bp phot_bp g_bp",
    RP: "rpmag rp phot_rp g_rp_mag",
    "parallax_pmra_corr": "plxpmracor plx_pmra_corr pmra_parallax_corr corr_parallax_pmra",
    "parallax_pmdec_corr": "plxpmdecor plx_pmdec_corr pmdec_parallax_corr corr_parallax_pmdec",
    "pmra_pmdec_corr": "pmrapmdecor pmra_pmde_corr pmdec_pmra_corr corr_pmra_pmdec pm_corr",
    "ruwe": "gaia_ruwe",
    # With those of APOGEE (allStar), SEGUE (sppParams, ssppOut), DESI (MWS), GALAH and S5.
    RV: "rv dr2_radial_velocity rvdr2 vr vrad vlos hrv vhelio vhelio_avg vhel vh rv_helio rv_hel "
    "vrad_helio vbary rv_bary helio_rv heliocentric_velocity heliocentric_radial_velocity radvel "
    "elodiervfinal rv_adop rv_galah vel_calib",
    # An error that is named after its value needs no entry.
    RV_ERROR: "e_rv radial_velocity_err e_radial_velocity rv_err rv_error "
    "dr2_radial_velocity_error e_rvdr2 vr_err vr_error e_vr vrad_err vrad_error e_vrad "
    "vlos_err vlos_error e_vlos e_hrv vhelio_err vhelio_error e_vhelio verr v_error e_v "
    "vel_err velocity_error",
    FEH: "feh_best feh_adop metallicity mh met",
    FEH_ERROR: "feh_err e_feh err_feh metallicity_error mh_error mh_err e_mh",
    "ebv": "sfd_ebv ebv_sfd ebv_sfd98 ebv_planck e_b_min_v",
}
# Only case and punctuation tell these apart: VizieR's error of B-V, A_V / E(B-V), and colours.
_LOOKALIKE = re.compile(r"e_\(?B-?V\)?|R_V|\(?V-[RH]\)?")
_EXCESS_NAME = re.compile(r"(?i)(?<![a-z])E_?\((B-V|BP-RP)\)")  # these brackets hold no unit
_ABUNDANCE_NAME = re.compile(r"(?i)[(\[]((?:Fe|M)/H)[)\]]")  # nor do these
_UNIT_IN_NAME = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_SPELLINGS = {"degrees": "deg", "degree": "deg", "°": "deg", "hours": "hourangle", "---": ""}
_SPELLINGS |= {"h": "hourangle", "hour": "hourangle", "radians": "rad", "j2000": "", "icrs": ""}
_SPELLINGS |= {"kms": "km/s", "km/sec": "km/s", "kms-1": "km/s", "km s^-1": "km/s"}
_SPELLINGS |= {"km/s": "km/s", "m/s": "m/s", "m/sec": "m/s", "c": "299792.458 km/s"}
_SPELLINGS |= dict.fromkeys(["h:m:s", "hms", "hh:mm:ss", "h m s"], "hourangle")
_SPELLINGS |= dict.fromkeys(["d:m:s", "dms", "dd:mm:ss", "d m s"], "deg")
EPOCH_IN_NAME = re.compile(
    r"(?i)[\s_(\[]*(?:icrs\W*)?(?:ep(?:och)?[\s_=]*)?j?(20[01]\d(?:[._]\d)?)[)\]]?"
)
_GAIAS = re.compile(r"^(?:gaia(?:e?dr\d)?|g?e?dr\d)(.+)|(.+?)(?:gaia(?:e?dr\d)?|g?e?dr\d)$")
_JOINED = re.compile(r"[._][123xy]$")  # what a join adds to a name that both tables have
_ARCHIVES = {
    "Source",
    "RA_ICRS",
    "DE_ICRS",
    "Plx",
    "e_Plx",
    "e_pmRA",
    "pmDE",
    "e_pmDE",
    "Gmag",
    "BPmag",
    "RPmag",
}


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", split_unit(_EXCESS_NAME.sub(r"E\1", name))[0].lower())


def split_unit(name: str) -> tuple[str, str]:
    """A name such as `ra [rad]` without its unit, and that unit."""
    found = _UNIT_IN_NAME.search(name)
    if not found or _ABUNDANCE_NAME.search(found[0]):
        return name, ""
    return name[: found.start()], found[1]


_KEYS = {
    plain_name(alias): (standard, rank)
    for standard, more in _ALIASES.items()
    for rank, alias in reversed(list(enumerate([standard, *more.split()])))
}


def _ranked(name: str) -> tuple[str, int] | None:
    """The standard column that a name may be, and how surely: the lower the rank, the surer."""
    if _LOOKALIKE.fullmatch(name):
        return None
    for own in (name, _JOINED.sub("", name)):
        for late, plain in enumerate(map(plain_name, (own, EPOCH_IN_NAME.sub("", own)))):
            inner = _GAIAS.match(plain)
            marked = _KEYS.get(inner[1] or inner[2]) if inner else None
            standard, rank = _KEYS.get(plain) or marked or ("", 0)
            if late and standard not in ("ra", "dec"):
                continue
            if standard and standard != "source_id" and "gaia" in plain:
                return standard, -1
            if standard:
                rank = 0 if own in _ARCHIVES else 2 * rank + late + 50 * (plain not in _KEYS)
                return standard, rank
    return None


def ranked_names(names: list[str]) -> dict[str, list[tuple[int, str]]]:
    """For each standard column, the names that it may go by, with their ranks, the surest first."""
    found: dict[str, list[tuple[int, str]]] = {}
    for name in names:
        if match := _ranked(name):
            found.setdefault(match[0], []).append((match[1], name))
    return {standard: sorted(own, key=lambda one: one[0]) for standard, own in found.items()}


def is_standard(name: str, also: Collection[str] = ()) -> bool:
    """Whether it marks a line as a header. An optional column does only if it is in `also`."""
    match = _ranked(name) if len(name) < 60 else None
    if match and (match[0] in also or match[0] not in (*EXTRAS, *METALS)):
        return True
    return plain_name(name) in ("rah", "ded", *(axis for pair in GALACTIC for axis in pair))


def find_column(names: list[str], wanted: str) -> str | None:
    """The column of that name, in any letter case."""
    return wanted if wanted in names else {n.lower(): n for n in names}.get(wanted.lower())


def reddening_factor(standard: str, own: str) -> float:
    """What turns Gaia's E(BP-RP) into E(B-V), and 1 for any other column."""
    is_gaias = standard == "ebv" and plain_name(own).startswith(("ebpminrp", "ebprp"))
    return 1 / COLOUR_EXCESS if is_gaias else 1.0


def unit_factor(standard: str, own: str, declared: str, label: str) -> float:
    """What turns a column into the standard unit. A name such as `ra [rad]` declares one too."""
    in_name = split_unit(EPOCH_IN_NAME.sub("", own) if standard in ("ra", "dec") else own)[1]
    unit, target = (declared or in_name).strip(" '\""), UNITS.get(standard, "")
    unit = unit[1:-1].strip() if unit[:1] + unit[-1:] in ("()", "[]") else unit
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
