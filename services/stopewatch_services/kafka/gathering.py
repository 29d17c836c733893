"""Records of which it is not yet known whether they are a live stream, or a recording in any order."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stopewatch.detection.refinement import FEWEST_SENSORS
from stopewatch.errors import StopewatchError
from stopewatch.messages.base import Message
from stopewatch.records.headers import RecordIndex
from stopewatch.site.model import Site
from stopewatch.times import NS
from stopewatch_services.sources.files import FileSource

log = logging.getLogger(__name__)

_BEAT_S = 0.9  # over which a sensor's pace is measured
_STEADY_BEATS = 2
_FASTEST_PACE = 2.0  # seconds of data in a second, for a stream to count as live
_FRESH_S = 60.0  # data this close to the broker's clock is of the present
_EVEN_NS = 2 * NS  # sensors that end within this of each other have all been sent


@dataclass
class _Sender:
    newest_ns: int
    beat_ns: int  # the newest data, and the broker's clock, at the last beat
    beat_s: float
    steady: int = 0
    expected_s: float = 0.0  # by when the next beat should have come


class Gathering:
    """Holds the records in a file, and gives them back as `run` would read them."""

    def __init__(self, site: Site, folder: Path) -> None:
        self.size = 0
        self._site = site
        folder.mkdir(parents=True, exist_ok=True)
        self._file = tempfile.NamedTemporaryFile(dir=folder, suffix=".mseed")  # noqa: SIM115 (see `close`)
        self._senders: dict[int, _Sender] = {}
        self._time_s = 0.0

    def add(self, index: RecordIndex, sensors: np.ndarray, keep: np.ndarray, time_s: float) -> None:
        """`time_s` is when the broker stored the records."""
        self.size += self._file.write(index.extract(keep))
        self._time_s = time_s
        for sensor in np.unique(sensors[keep]).tolist():
            end_ns = int(index.rows["end_ns"][keep & (sensors == sensor)].max())
            one = self._senders.setdefault(sensor, _Sender(end_ns, end_ns, time_s))
            one.newest_ns = max(one.newest_ns, end_ns)
            if (took_s := time_s - one.beat_s) >= _BEAT_S:
                one.steady = one.steady + 1 if 0 < one.newest_ns - one.beat_ns <= _FASTEST_PACE * took_s * NS else 0
                one.beat_ns, one.beat_s, one.expected_s = one.newest_ns, time_s, time_s + 2 * took_s

    @property
    def is_live(self) -> bool:
        """Whether most sensors send side by side at about real speed, or any does so with data of the present."""
        senders = self._senders.values()
        steady = [one for one in senders if one.steady >= _STEADY_BEATS and one.expected_s >= self._time_s]
        enough = len(steady) >= max(min(FEWEST_SENSORS, len(self._site.sensors)), len(senders) / 2)
        return enough or any(map(self._is_fresh, steady))

    @property
    def seems_whole(self) -> bool:
        """Whether nothing more is to be expected: the data is of the present, or every sensor's reaches the end."""
        senders = self._senders
        newest_ns = max(one.newest_ns for one in senders.values())
        active = [number for number, sensor in enumerate(self._site.sensors) if sensor.is_active(newest_ns)]
        even = all(number in senders and senders[number].newest_ns > newest_ns - _EVEN_NS for number in active)
        return even or all(map(self._is_fresh, senders.values()))

    def as_they_came(self) -> bytes:
        self._file.seek(0)
        return self._file.read()

    def in_order(self) -> Iterator[Message]:
        self._file.flush()
        try:
            source = FileSource(self._site, [self._file.name])
        except StopewatchError as error:  # raising would stop ingest on the same records at every start
            log.error("Records that were sent to Kafka cannot be used, and are left out. %s", error)
            return
        with closing(source):
            yield from source.messages()

    def close(self) -> None:
        self._file.close()

    def _is_fresh(self, sender: _Sender) -> bool:
        return abs(sender.newest_ns / NS - self._time_s) < _FRESH_S
