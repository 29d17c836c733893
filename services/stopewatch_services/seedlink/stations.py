"""Which of a server's stations a site needs. Stations are named NET_STA."""

from collections.abc import Iterable

from stopewatch.site.model import Site
from stopewatch_services.sources.survey import listing


def wanted_stations(site: Site, offered: Iterable[str]) -> list[str]:
    """The offered names that fit a sensor, and the site's own names for the rest, which may yet appear."""
    by_code: dict[str, list[str]] = {}
    for name in offered:
        by_code.setdefault(name.partition("_")[2].upper(), []).append(name)
    wanted = []
    for network, code in dict.fromkeys((sensor.network, sensor.station) for sensor in site.sensors):
        named = by_code.get(code.upper()) or by_code.get(code.upper()[:5], [])  # miniSEED 2 holds five characters
        fitting = [name for name in named if not network or name.partition("_")[0].upper() in ("", network.upper())]
        wanted += fitting or [f"{network}_{code}"]
    return [name for name in dict.fromkeys(wanted) if name.isprintable() and " " not in name]


def no_match(site: Site, offered: Iterable[str] | None) -> str:
    """What to tell the user of a server that has none of the site's stations."""
    theirs, ours = (
        listing(sorted(name.replace("_", ".", 1).strip(".") for name in names))
        for names in (offered or [], wanted_stations(site, []))
    )
    return (
        f"it has none of the site's stations. The server has {theirs or 'no list of its stations'}. "
        f"The site has {ours}. Make the network and station codes of the site match the server's"
    )
