"""Keeps a service's Faust app running, and replaces one that has silently stopped consuming."""

import asyncio
import logging
import time
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress

from stopewatch_services.kafka.clients import Connection
from stopewatch_services.kafka.parcels import Place
from stopewatch_services.kafka.shards import Service
from stopewatch_services.kafka.streaming import SESSION_S, StreamApp

log = logging.getLogger(__name__)

STUCK_S = 3 * SESSION_S  # longer than a rebalance takes
_STOP_S = 3.0


class Watchdog:
    """The app lives on `loop`. The methods are called from another thread."""

    def __init__(self, service: Service, connection: Connection, loop: asyncio.AbstractEventLoop) -> None:
        self.service, self._connection, self._loop = service, connection, loop
        self._app: StreamApp | None = None
        self._offered = 0
        self._start()

    def look(self, ends: Mapping[Place, int] | None) -> bool:
        """`ends` are the partitions' ends as another client sees them, or None. True if the app was replaced."""
        service, app, now = self.service, self._app, time.monotonic()
        if ends is None:  # no fault of the app's
            self._well_at = now
            return False
        failure = self._starting.exception() if self._starting.done() else None
        failure = failure or (app.crash_reason if app else None)
        starved = any(ends[place] > offset for place, offset in service.wanted().items())
        if app and app.positions is not None and (not starved or service.offered != self._offered):
            self._well_at = now
        self._offered = service.offered
        if not failure and now - self._well_at < STUCK_S:
            return False
        log.warning("The consumer of %s has stopped (%s), and is started again.", service.name, failure or "silently")
        self.stop()
        self._start()
        return True

    def stop(self) -> Future[None]:
        """Leave the group, so that the shards move on at once."""
        app, self._app = self._app, None
        self._starting.cancel()

        async def stop() -> None:
            if app:
                app.retired = True
                with suppress(Exception):  # it may be broken in any way
                    await asyncio.wait_for(app.stop(), _STOP_S)

        return asyncio.run_coroutine_threadsafe(stop(), self._loop)

    def _start(self) -> None:
        async def start() -> None:
            self._app = StreamApp(self._connection, self.service)
            await self._app.start()

        self._well_at = time.monotonic()
        self._starting = asyncio.run_coroutine_threadsafe(start(), self._loop)
