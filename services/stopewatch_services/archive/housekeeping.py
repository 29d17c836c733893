"""Holds the waveforms within their limits and watches the free space, in a thread of its own."""

import logging
import math
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from stopewatch.settings.archive import Archiving
from stopewatch.times import NS, to_ns
from stopewatch_services.archive.retention import ArchiveRetention
from stopewatch_services.monitoring.metrics import Metrics
from stopewatch_services.store.cuts import CutsRetention

log = logging.getLogger(__name__)

GB = 1e9
_LOOK_EVERY_S = 2.0  # at the free space, which costs one system call
_TIDY_EVERY_S = 60.0  # ages and sizes need a listing
_DEFAULT_FREE_BYTES, _DEFAULT_FREE_SHARE = 2 * GB, 0.05
# As multiples of the least free space. Shedding stops short of clearing the alarm, which would otherwise flap.
_PAUSE_BELOW, _SHED_UP_TO, _CLEAR_ABOVE = 0.5, 1.2, 1.5
_SPARED_CUTS_NS = 3600 * NS  # the events that people are looking at


class Housekeeper:
    """`alarm` says why the disk alarm stands, if it does. `room` is False while no waveforms should be written."""

    name = "housekeeping"

    def __init__(
        self,
        settings: Archiving,
        data_dir: Path,
        archive: ArchiveRetention,
        cuts: CutsRetention,
        metrics: Metrics,
        newest_ns: Callable[[], int | None],
    ) -> None:
        self.alarm: str | None = None
        self.room = True
        self._settings, self._data_dir, self._metrics = settings, data_dir, metrics
        self._archive, self._cuts, self._newest_ns = archive, cuts, newest_ns
        self._tidy_at = self._log_at = -math.inf

    @contextmanager
    def running(self) -> Iterator[None]:
        """Keep house for as long as the block lasts."""
        done = threading.Event()

        def work() -> None:
            while not done.wait(_LOOK_EVERY_S):
                self.look()

        self._attempt(self._watch_disk)  # a run that starts on a full disk needs room for its checkpoint
        thread = threading.Thread(target=work, name=self.name, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def look(self) -> None:
        """One round. A step that fails is logged, and tried again in a later round."""
        self._attempt(self._tidy)
        self._attempt(self._watch_disk)

    def _attempt(self, step: Callable[[int | None], None]) -> None:
        try:
            step(self._newest_ns())
        except Exception as error:
            self._metrics.failures.labels(self.name).inc()
            if time.monotonic() >= self._log_at:
                self._log_at = time.monotonic() + _TIDY_EVERY_S
                log.warning("Old waveforms could not be deleted: %s", error)

    def _tidy(self, newest_ns: int | None) -> None:
        if newest_ns is None or time.monotonic() < self._tidy_at:
            return
        self._tidy_at = time.monotonic() + _TIDY_EVERY_S
        settings = self._settings
        self._archive.expire(newest_ns, settings.keep_days)
        if settings.max_gb:
            self._archive.shed(self._archive.size_bytes() - settings.max_gb * GB, newest_ns)
        self._cuts.shed(math.inf, newest_ns - to_ns(settings.cuts_keep_days * 86_400))
        if settings.cuts_max_gb:
            self._cuts.shed(self._cuts.size_bytes() - settings.cuts_max_gb * GB)

    def _watch_disk(self, newest_ns: int | None) -> None:
        total, _, free = shutil.disk_usage(self._data_dir)
        least = (self._settings.min_free_gb or 0) * GB or min(_DEFAULT_FREE_BYTES, total * _DEFAULT_FREE_SHARE)
        self._metrics.disk_free.set(free)
        self._metrics.disk_size.set(total)
        self.room = free >= least * _PAUSE_BELOW
        if free >= least * _CLEAR_ABOVE:
            self.alarm = None
        elif free < least:
            self.alarm = self.alarm or (
                f"The disk of {self._data_dir} has {free / GB:.3g} GB free, and should have {least / GB:.3g} GB."
                " The oldest waveforms are being deleted."
            )
            wanted = least * _SHED_UP_TO - free
            freed = self._archive.shed(wanted, newest_ns)
            if freed < wanted and newest_ns is not None:
                freed += self._cuts.shed(wanted - freed, newest_ns - _SPARED_CUTS_NS)
            if freed:
                log.warning("Deleted %.3g GB of old waveforms to make room.", freed / GB)
