"""Asks a server which of a site's stations it has, and takes no data."""

from contextlib import closing
from typing import NamedTuple

from stopewatch.errors import StopewatchError
from stopewatch.site.model import Site
from stopewatch_services.seedlink.connection import Address, Connection
from stopewatch_services.seedlink.packets import LinkError
from stopewatch_services.seedlink.stations import no_match, wanted_stations


class Offer(NamedTuple):
    """What one server has. Stations are named NET_STA."""

    version: int
    listed: bool  # if not, `ours` are the stations that it accepts, which some servers do with any name
    ours: dict[str, int | None]  # with where each one's data ends, if that is known
    others: list[str]


def probe(site: Site, address: Address) -> Offer:
    """Raises unless the server answers and has one of the site's stations."""
    try:
        try:
            offer = _ask(site, address, for_list=True)
        except _NoListError:
            offer = _ask(site, address, for_list=False)
    except (LinkError, OSError) as error:
        reason = getattr(error, "strerror", None) or error
        raise StopewatchError(
            f"No link to {address}: {reason}. Check the address, the server and the network."
        ) from error
    if not offer.ours:
        raise StopewatchError(f"{address}: {no_match(site, offer.others)}.")
    return offer


class _NoListError(Exception):
    """The server hangs or hangs up on INFO, which does not stop a run."""


def _ask(site: Site, address: Address, for_list: bool) -> Offer:
    with closing(Connection(address, site.settings.live.timeout_s)) as connection:
        connection.greet()
        try:
            held = connection.newest() if for_list else None
        except (LinkError, OSError) as error:
            raise _NoListError from error
        wanted = wanted_stations(site, held or [])
        if held is None:
            accepted = [name for name in wanted if connection.subscribe(name, None, 0)]
            return Offer(connection.version, False, dict.fromkeys(accepted), [])
        ours = {name: held[name] for name in wanted if name in held}
        return Offer(connection.version, True, ours, sorted(held.keys() - ours.keys()))
