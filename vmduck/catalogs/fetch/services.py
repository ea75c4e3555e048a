"""The catalogues that `fetch` knows by name."""

import re
from dataclasses import dataclass, replace

from vmduck.catalogs.fetch.adql import table_name
from vmduck.catalogs.fetch.session import service_url
from vmduck.catalogs.releases import release_name
from vmduck.errors import VmduckError, did_you_mean

GAIA_ARCHIVE = "https://gea.esac.esa.int/tap-server/tap"


@dataclass(frozen=True)
class Service:
    url: str
    table: str
    release: str | None
    noise_free: bool = False  # true values, with errors beside them and no unique ids


SERVICES = {
    "dr2": Service(GAIA_ARCHIVE, "gaiadr2.gaia_source", "DR2"),
    "dr3": Service(GAIA_ARCHIVE, "gaiadr3.gaia_source", "DR3"),
    "dr4": Service(GAIA_ARCHIVE, "gaiadr4.gaia_source", "DR4"),  # as ESA's draft names it
    # Rybizki et al. 2018, PASP 130, 074101
    "gdr2mock": Service("https://dc.g-vo.org/tap", "gdr2mock.main", "gdr2mock", noise_free=True),
}


@dataclass(frozen=True)
class HatsService:
    location: str
    release: str | None
    s3_region: str | None = None


HATS_SERVICES = {
    "dr3-hats": HatsService("s3://stpubdata/gaia/gaia_dr3/public/hats", "DR3", "us-east-1"),
}


def choose_hats(
    hats: str | None, name: str | None, url: str | None, table: str | None, release: str | None
) -> HatsService | None:
    """The HATS catalogue that the options ask for, if they ask for one."""
    named = HATS_SERVICES.get((name or "").lower())
    if hats is None and named is None:
        return None
    if table is not None or (hats is not None and (url is not None or (name and not named))):
        raise VmduckError(
            "A HATS catalogue is no TAP service. Give --hats alone, or --service with one of "
            f"{', '.join(HATS_SERVICES)}, and leave out --table."
        )
    release = release and release_name(release)
    if named is None:
        return HatsService(str(hats), release)
    if release and release != named.release:
        raise VmduckError(f"{name} holds {named.release}, not {release}. Leave out --release.")
    mirror = url if hats is None else hats
    return named if mirror is None else HatsService(mirror, named.release)


def choose_service(
    name: str | None, url: str | None, table: str | None, release: str | None, current: str | None
) -> Service:
    """What the options ask for. With none, more of the `current` release, or else DR2."""
    release = release and release_name(release)
    if name is not None:
        if name.lower() not in SERVICES:
            names = [*SERVICES, *HATS_SERVICES]
            raise VmduckError(
                f"There is no service {name!r}.{did_you_mean(name, names)} Choose from "
                f"{', '.join(names)}, or give --hats, or --url and --table."
            )
        service = SERVICES[name.lower()]
    elif table is not None:
        known = [service for service in SERVICES.values() if service.table == table.lower()]
        service = known[0] if known else Service(GAIA_ARCHIVE, table, None)
    elif url is not None:
        raise VmduckError("--url needs --table, or --service if it is a mirror of that service.")
    else:
        wanted = release or current or "DR2"
        if wanted.lower() not in SERVICES:
            raise VmduckError(f"No service is known for {wanted}. Give --url and --table.")
        service = SERVICES[wanted.lower()]
    table = table_name(service.table if table is None else table)
    named = re.match(r"gaia_?(e?dr\d+)\.", table, re.IGNORECASE)
    evident = release_name(named[1]) if named else service.release
    if release and evident and release != evident:
        raise VmduckError(f"{table} holds {evident}, not {release}. Leave out --release.")
    url = service_url(service.url if url is None else url)
    return replace(service, url=url, table=table, release=evident or release)
