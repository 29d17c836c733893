"""A thread that keeps one server's records coming: it connects, resumes, and tries again."""

import logging
import threading
import time
import zlib
from contextlib import closing
from statistics import median_low

from stopewatch.errors import StopewatchError
from stopewatch.site.model import Site
from stopewatch.times import NS, to_ns
from stopewatch_services.seedlink.connection import READ_BYTES, Address, Connection
from stopewatch_services.seedlink.inbox import Inbox, Place, to_chunks
from stopewatch_services.seedlink.packets import V3_NUMBERS, LinkError, Packet
from stopewatch_services.seedlink.stations import no_match, wanted_stations

log = logging.getLogger(__name__)

FULL_BYTES = 8 << 20  # with this much waiting, reading stops, and TCP holds the server back
RETRY_S = (0.1, 5.0)  # the first pause before another attempt, and the longest
_GATHER_S = 0.025  # between reads, so that each brings many records
_OVERLAP_NS = 2 * NS  # a request by time starts this early, as a station's channels are not level
_PACE_S = 1.0  # over which a server's pace is judged
_LIVE_PACE = 1.5  # seconds of data a second; a server that sends no station faster has no backlog
_NEVER_NS = 1 << 62


class _LostPlaceError(Exception):
    """A sequence number no longer means what it did."""


class Feed(threading.Thread):
    """Fills `inbox`. Hold `lock` to touch that or `owed`."""

    def __init__(self, site: Site, address: Address, lock: threading.Lock) -> None:
        super().__init__(name=f"seedlink {address}", daemon=True)
        self.server, self.inbox = str(address), Inbox()
        self.state = (True, "connecting")  # connected, and the detail
        self.starting = True  # the outcome of the first attempt is not known yet
        self.owed: dict[str, int] = {}  # stations with a backlog to come, and where it ends
        self.places: dict[str, Place] = {}  # of what was received
        self.times_ns: dict[str, int] = {}  # how far each station has come
        self._site, self._address, self._lock = site, address, lock
        self._stopping = threading.Event()
        self._connection: Connection | None = None
        self._by_time = False  # set once the server's numbers have proved to be other than the saved ones
        self._ask_holdings = True
        self._listed: set[str] = set()  # stations of which the server said that it holds data
        self._retry_s = RETRY_S[0]

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                with closing(Connection(self._address, self._site.settings.live.timeout_s)) as self._connection:
                    self._stream(self._connection, self._negotiate(self._connection))
            except _LostPlaceError:
                log.warning("%s no longer holds the saved position. Asking for its data by time.", self.server)
                self._by_time = True
            except Exception as error:  # whatever went wrong, the operator is told and the feed goes on
                if not isinstance(error, LinkError | OSError | StopewatchError):
                    log.exception("Reading from %s failed.", self.server)
                with self._lock:
                    self.state = (False, getattr(error, "strerror", None) or str(error))
                    self.starting, self.owed = False, {}
                self._stopping.wait(self._retry_s)
                self._retry_s = min(2 * self._retry_s, RETRY_S[1])

    def stop(self) -> None:
        """Ask the thread to end."""
        self._stopping.set()
        if self._connection:
            self._connection.interrupt()

    def _negotiate(self, connection: Connection) -> dict[str, Place]:
        """Subscribe, and return the places that the first packets must confirm."""
        connection.greet()
        # A server that hangs or hangs up on INFO is not asked at the next attempt.
        asking, self._ask_holdings = self._ask_holdings, not self._ask_holdings
        held = connection.newest() if asking else None
        self._ask_holdings = True
        stations = wanted_stations(self._site, held or self.places)
        ends_ns = {name: end_ns for name in stations if held and (end_ns := held.get(name))}
        newest_ns = median_low(ends_ns.values()) if ends_ns else None
        first_ns = 0 if newest_ns is None else newest_ns - to_ns(self._site.settings.live.backlog_s)
        if self.places:  # the median guards against a wrong date in a station's last record
            resume_ns = min(median_low(place.start_ns for place in self.places.values()), newest_ns or _NEVER_NS)
            first_ns = resume_ns - _OVERLAP_NS

        owed, unconfirmed, accepted = {}, {}, 0
        for name in stations:
            place = self.places.get(name)
            since_ns = min(first_ns, place.start_ns - _OVERLAP_NS) if place and place.start_ns else first_ns
            number = place.number if place and not self._by_time else None
            if not connection.subscribe(name, number, max(since_ns, 0)):
                continue
            accepted += 1
            if place and number is not None:
                unconfirmed[name] = place
            if held is None or ends_ns.get(name, 0) > since_ns:
                owed[name] = min(ends_ns.get(name, _NEVER_NS), newest_ns or _NEVER_NS)
        if not accepted or (held and held.keys().isdisjoint(stations)):
            raise LinkError(no_match(self._site, held))
        connection.begin()
        with self._lock:
            self.state = (True, f"SeedLink {connection.version}")
            self.starting, self.owed = False, owed
            self.times_ns = {name: place.start_ns for name, place in self.places.items()}
        self._listed = set(ends_ns)
        return unconfirmed

    def _stream(self, connection: Connection, unconfirmed: dict[str, Place]) -> None:
        idle_s, since, before_ns = 0.0, time.monotonic(), dict(self.times_ns)
        while not self._stopping.is_set():
            if self._is_full():
                self._stopping.wait(_GATHER_S)
                idle_s, since, before_ns = 0.0, time.monotonic(), dict(self.times_ns)
                continue
            packets = connection.read(_GATHER_S)
            if packets:
                self._retry_s = RETRY_S[0]
                self._take_in(self._confirm(packets, unconfirmed) if unconfirmed else packets)
            if sum(len(packet.record) for packet in packets) < READ_BYTES // 32:
                idle_s += _GATHER_S
                if packets:
                    self._stopping.wait(_GATHER_S)
            if idle_s >= _PACE_S:
                limit_ns = to_ns(_LIVE_PACE * (time.monotonic() - since))
                if all(now_ns - before_ns.get(name, 0) < limit_ns for name, now_ns in self.times_ns.items()):
                    if self._listed & self.owed.keys() & unconfirmed.keys():
                        raise _LostPlaceError  # it has data of these stations, and sends none from that number on
                    with self._lock:
                        self.owed = {}
                idle_s, since, before_ns = 0.0, time.monotonic(), dict(self.times_ns)

    def _is_full(self) -> bool:
        """Reading goes on while the merge waits for one of this server's stations."""
        with self._lock:
            return self.inbox.size > FULL_BYTES and self.owed.keys() <= self.inbox.queues.keys()

    def _confirm(self, packets: list[Packet], unconfirmed: dict[str, Place]) -> list[Packet]:
        """The last record is asked for again: if another and later one comes, some may have been skipped."""
        fresh = []
        for packet in packets:
            name = packet.station.decode("utf-8", "replace")
            if place := unconfirmed.pop(name, None):
                if zlib.crc32(packet.record) == place.checksum:
                    continue
                follows = (packet.number - place.number) % V3_NUMBERS == 1
                if not follows and to_chunks([packet])[name][0].time_ns > place.start_ns:
                    raise _LostPlaceError
            fresh.append(packet)
        return fresh

    def _take_in(self, packets: list[Packet]) -> None:
        by_station = to_chunks(packets) if packets else {}
        with self._lock:
            for name, chunks in by_station.items():
                if name not in self.places and not self._is_ours(name):
                    continue  # damaged headers make up names without end
                for chunk in chunks:
                    self.inbox.put(name, chunk)
                    self.places[name], self._by_time = chunk.place, False
                self.times_ns[name] = chunks[-1].time_ns or self.times_ns.get(name, 0)
                if self.times_ns[name] >= self.owed.get(name, _NEVER_NS):
                    del self.owed[name]

    def _is_ours(self, name: str) -> bool:
        return name in wanted_stations(self._site, [name])
