"""Stores revisions of events, which come from a running system and from relocation.

The system numbers its revisions of an event from 1 and knows nothing of relocations. Each of those adds
`RELOCATION_STEP`, so 2003 is the system's third revision after two relocations, and the two never take one number.
"""

import math
from typing import Any

from msgspec.structs import replace
from sqlalchemy import Connection, delete, insert, select

from stopewatch.messages.codec import decode, encode
from stopewatch.messages.public import event_values, pick_values
from stopewatch.messages.seismic import Event, Origin
from stopewatch.site.model import Site
from stopewatch_services.store import tables
from stopewatch_services.store.upserts import put_if_absent, put_if_newer

RELOCATION_STEP = 1000  # the system gives an event a handful of revisions
_KEY_DIGITS = 12


def site_velocity(site: Site) -> str:
    """A short name for the velocity model of the site file."""
    return site.velocity.key[:_KEY_DIGITS]


def put_event(connection: Connection, event: Event, velocity: str) -> None:
    """Store a revision by the running system. A late label of a relocated event leaves it where it now is."""
    if _put(connection, event, velocity):
        return
    stored = _lock(connection, event.id)
    known = stored.revision % RELOCATION_STEP
    if not known < event.revision < RELOCATION_STEP:
        return
    before, relocated = (read_revision(connection, event.id, number) for number in (known, stored.revision))
    if before and relocated and encode(before.origin) == encode(event.origin):
        event, velocity = replace(event, origin=relocated.origin), stored.site_velocity
    _put(connection, replace(event, revision=stored.revision - known + event.revision), velocity)


def put_relocation(connection: Connection, event: Event, origin: Origin, velocity: str) -> bool:
    """Give a stored event a new origin. False, and nothing changes, if it has been revised since it was read."""
    if _lock(connection, event.id).revision != event.revision:
        return False
    return _put(connection, replace(event, revision=event.revision + RELOCATION_STEP, origin=origin), velocity)


def read_revision(connection: Connection, event_id: str, revision: int) -> Event | None:
    """One revision, if it is stored."""
    columns = tables.revisions.c
    data = connection.scalar(select(columns.message).where(columns.event_id == event_id, columns.revision == revision))
    event = data and decode(data)
    return event if isinstance(event, Event) else None


def _lock(connection: Connection, event_id: str) -> Any:
    columns = tables.events.c
    query = select(columns.revision, columns.site_velocity).where(columns.id == event_id)
    return connection.execute(query.with_for_update()).one()


def _put(connection: Connection, event: Event, velocity: str) -> bool:
    """Keep the revision. True if it is now the event's latest."""
    if latest := put_if_newer(connection, tables.events, {**event_values(event), "site_velocity": velocity}):
        picks = [{"number": n, **pick_values(event.id, pick)} for n, pick in enumerate(event.origin.picks)]
        peaks = [
            {"event_id": event.id, "station": station, "velocity_m_s": float(peak)}
            for station, peak in event.origin.peak_velocity_m_s.items()
            if math.isfinite(peak)
        ]
        for table, rows in ((tables.picks, picks), (tables.peak_velocities, peaks)):
            connection.execute(delete(table).where(table.c.event_id == event.id))
            if rows:
                connection.execute(insert(table), rows)
    revision = {"event_id": event.id, "revision": event.revision, "message": encode(event)}
    put_if_absent(connection, tables.revisions, revision)
    return latest
