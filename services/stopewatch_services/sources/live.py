"""SeedLink servers as one stream."""

import heapq
import logging
import threading
import time
from collections.abc import Iterable, Iterator

from stopewatch.messages.base import Message
from stopewatch.messages.links import Link
from stopewatch.messages.stream import Tick, Waveforms
from stopewatch.site.model import Site
from stopewatch.times import NS
from stopewatch_services.processors.contract import State
from stopewatch_services.seedlink.connection import Address
from stopewatch_services.seedlink.feed import Feed
from stopewatch_services.seedlink.inbox import Place

log = logging.getLogger(__name__)

TICK_S = 0.1
STEP_BYTES = 4 << 20  # the most in one message: under 2 s of a large mine
_LEAD_NS = 2 * NS  # how far the other stations may run ahead of one whose backlog is awaited


class LiveSource:
    """Gives `Link`, `Waveforms` and `Tick` without end. A backlog is merged by time over stations and servers."""

    live = True

    def __init__(self, site: Site, addresses: Iterable[Address]) -> None:
        self.notes: list[str] = []
        self._lock = threading.Lock()
        self.addresses = list(dict.fromkeys(addresses))
        self._feeds = [Feed(site, address, self._lock) for address in self.addresses]
        self._wait_s = site.settings.live.wait_s
        self._places: dict[str, dict[str, Place]] = {feed.server: {} for feed in self._feeds}  # of what was given
        self._lost: set[str] = set()  # servers that were last reported as not connected
        self._links: dict[str, Link] = {}
        self._missed_s = dict.fromkeys(self._feeds, 0.0)  # how long the others have gone on without it

    def messages(self) -> Iterator[Message]:
        for server in sorted(self._places.keys() - {feed.server for feed in self._feeds}):
            self._lost.discard(server)
            yield Link(server=server, connected=True, catching_up=False, detail="no longer used")
        for feed in self._feeds:
            if feed.server in self._lost:
                feed.state = (False, "connecting")
            feed.start()
        while True:
            began = time.monotonic()
            with self._lock:
                # A server that the live pass has gone by must not hold the others up with its backlog.
                passed = [feed for feed in self._feeds if self._missed_s[feed] > self._wait_s]
                timely = [feed for feed in self._feeds if feed not in passed]
                taken = _merge(timely, STEP_BYTES)
                taken += [entry for feed in passed for entry in _merge([feed], STEP_BYTES // 4)]
                self._count_missed({server for server, *_ in taken})
                links = [self._link(feed, feed in passed) for feed in self._feeds]
            # Ingest must hear of a backlog before its records, and of its end after them.
            yield from self._changed(link for link in links if link.catching_up)
            data = b"".join([piece for _, _, piece, _ in taken])
            if data:
                for server, station, _, place in taken:
                    self._places[server][station] = place
                yield Waveforms(data=data)
            yield from self._changed(links)
            yield Tick(wall_ns=time.time_ns())
            if len(data) < STEP_BYTES:
                time.sleep(max(0.0, began + TICK_S - time.monotonic()))

    def position(self) -> State:
        servers = {server: dict(places) for server, places in self._places.items()}
        return {"servers": servers, "lost": sorted(self._lost)}

    def seek(self, position: State) -> None:
        self._lost = set(position["lost"])
        for server, places in position["servers"].items():
            self._places[server] = {station: Place(*place) for station, place in places.items()}
        for feed in self._feeds:
            feed.places = dict(self._places[feed.server])

    def progress(self) -> None:
        return None

    def close(self) -> None:
        for feed in self._feeds:
            feed.stop()
        for feed in self._feeds:
            if feed.is_alive():
                feed.join(1.0)  # one that is still connecting ends by itself
            with self._lock:
                feed.inbox.close()

    def _count_missed(self, giving: set[str]) -> None:
        for feed in self._feeds:
            if feed.inbox.size or feed.starting:
                continue
            if feed.server not in giving:
                self._missed_s[feed] += TICK_S * bool(giving)
            elif not feed.owed:
                self._missed_s[feed] = 0.0

    def _link(self, feed: Feed, passed: bool) -> Link:
        connected, detail = feed.state
        backlog = feed.starting or bool(feed.owed) or bool(feed.inbox.size)
        return Link(server=feed.server, connected=connected, catching_up=backlog and not passed, detail=detail)

    def _changed(self, links: Iterable[Link]) -> Iterator[Link]:
        for link in links:
            before = self._links.get(link.server)
            if link == before:
                continue
            if link.detail != "connecting" and (before is None or before.detail != link.detail):
                if link.connected:
                    log.info("Connected to %s (%s).", link.server, link.detail)
                else:
                    log.warning("No data from %s: %s. Trying again.", link.server, link.detail)
            self._links[link.server] = link
            (self._lost.discard if link.connected else self._lost.add)(link.server)
            yield link


def _merge(feeds: list[Feed], limit_bytes: int) -> list[tuple[str, str, bytes, Place]]:
    """The earliest chunks, as far as the stations whose backlog is awaited have come."""
    if any(feed.starting for feed in feeds):
        return []
    until_ns = min((feed.times_ns.get(name, 0) + _LEAD_NS for feed in feeds for name in feed.owed), default=None)
    heap = [(feed.inbox.next_ns(name), k, name) for k, feed in enumerate(feeds) for name in feed.inbox.queues]
    heapq.heapify(heap)
    taken = []
    while heap and limit_bytes > 0:
        time_ns, k, name = heapq.heappop(heap)
        feed = feeds[k]
        if until_ns is not None and time_ns > until_ns:
            break
        data, place = feed.inbox.take(name)
        taken.append((feed.server, name, data, place))
        limit_bytes -= len(data)
        if name in feed.inbox.queues:
            heapq.heappush(heap, (feed.inbox.next_ns(name), k, name))
    return taken
