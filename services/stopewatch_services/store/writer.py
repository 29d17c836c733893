"""The sink that keeps events, alerts, health and cuts. Every write may be repeated without harm."""

import math
import uuid
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table, delete, insert, select
from sqlalchemy.dialects import postgresql, sqlite

from stopewatch.errors import StopewatchError
from stopewatch.messages.alerts import Alert
from stopewatch.messages.base import Message
from stopewatch.messages.codec import encode
from stopewatch.messages.health import Coverage, Health
from stopewatch.messages.public import Row, alert_values, event_values, pick_values
from stopewatch.messages.seismic import Event, Recording
from stopewatch.site.model import Site
from stopewatch_services.store import schema, tables
from stopewatch_services.store.cuts import remove_cuts, write_cuts
from stopewatch_services.store.database import Database
from stopewatch_services.store.health import put_health

_HELD_MESSAGES = 64  # bounds the memory that a backlog's recordings take


class Store:
    """Writes to `database_url`, or else to SQLite in the data folder. Cuts go to the data folder either way."""

    name = "store"
    consumes = (Event, Alert, Recording, Health, Coverage)

    def __init__(self, site: Site, data_dir: Path, database_url: str | None = None) -> None:
        if database_url is not None and "://" not in database_url:
            raise StopewatchError("--database needs a URL, such as postgresql://USER@HOST/DATABASE or sqlite:///PATH.")
        self._site = site
        self._data_dir = data_dir
        self._database = Database(database_url or data_dir, writable=True)
        self._events: list[Event] = []
        self._recordings: list[Recording] = []
        self._health: list[Health | Coverage] = []
        try:
            with self._database.transaction() as connection:
                schema.upgrade(connection, self._database.name)
                self.catalogue_id = self._describe(connection)
                names = [sensor.name for sensor in site.sensors]
                connection.execute(delete(tables.health).where(tables.health.c.station.not_in(names)))
        except StopewatchError:
            self.close()
            raise

    def write(self, message: Message) -> None:
        """Hold a message until `commit`. An alert is stored at once, with its event."""
        if isinstance(message, Alert):
            self._commit_rows(message)
        elif isinstance(message, Event):
            self._events.append(message)
        elif isinstance(message, Recording) and message.data:
            self._recordings.append(message)
        elif isinstance(message, Health | Coverage):
            self._health.append(message)
        if len(self._events) + len(self._recordings) > _HELD_MESSAGES:
            self.commit()

    def commit(self) -> None:
        """Store all that is held."""
        if self._events or self._health:
            self._commit_rows()
        if self._recordings:
            with self._database.transaction() as connection:
                for recording in self._recordings:
                    self._put_cuts(connection, recording)
            self._recordings.clear()

    def close(self) -> None:
        self._database.close()

    def _commit_rows(self, alert: Alert | None = None) -> None:
        with self._database.transaction() as connection:
            for event in self._events:
                _put_event(connection, event)
            put_health(connection, self._health)
            if alert:
                _put_if_newer(connection, tables.alerts, alert_values(alert))
        self._events.clear()
        self._health.clear()

    def _put_cuts(self, connection: Connection, recording: Recording) -> None:
        """A later recording replaces an earlier one, as its origin does."""
        origin, sensors = recording.origin, self._site.sensors
        listed = connection.scalar(select(tables.cuts.c.path).where(tables.cuts.c.event_id == origin.event_id))
        row = {
            "event_id": origin.event_id,
            "time_ns": int(origin.solution.time_ns),
            "path": str(write_cuts(self._data_dir, recording)),
            "size_bytes": len(recording.data),
            "windows": [[sensors[one.sensor].name, int(one.start_ns), int(one.end_ns)] for one in recording.windows],
        }
        new = _upsert(connection, tables.cuts)
        connection.execute(new.on_conflict_do_update(index_elements=["event_id"], set_=dict(new.excluded)), row)
        if listed and listed != row["path"]:  # the origin time has moved into another hour
            remove_cuts(self._data_dir, listed)

    def _describe(self, connection: Connection) -> str:
        """Save what readers need of the site, and return the id that this catalogue was given at its creation."""
        site, table = self._site, tables.properties
        catalogue_id = connection.scalar(select(table.c.value).where(table.c.name == "catalogue_id"))
        transform = site.settings.transform
        described = {
            "catalogue_id": catalogue_id or uuid.uuid4().hex,
            "site_name": site.name,
            "transform": transform.model_dump(mode="json") if transform else None,
            "stream_codes": {one.name: [one.network or "", one.station, one.location or ""] for one in site.sensors},
        }
        connection.execute(delete(table).where(table.c.name.in_(described)))
        connection.execute(insert(table), [{"name": name, "value": value} for name, value in described.items()])
        return str(described["catalogue_id"])


def _put_event(connection: Connection, event: Event) -> None:
    if _put_if_newer(connection, tables.events, event_values(event)):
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
    connection.execute(_upsert(connection, tables.revisions).on_conflict_do_nothing(), revision)


def _put_if_newer(connection: Connection, table: Table, values: Row) -> bool:
    """Insert the row, or replace a lower revision of it. False if nothing changed."""
    new = _upsert(connection, table)
    statement = new.on_conflict_do_update(
        index_elements=["id"], set_=dict(new.excluded), where=table.c.revision < new.excluded.revision
    )
    return connection.execute(statement, values, execution_options={"preserve_rowcount": True}).rowcount > 0


def _upsert(connection: Connection, table: Table) -> Any:
    """Both dialects spell ON CONFLICT alike, but share no type for it."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)
