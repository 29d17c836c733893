"""Which of a site's sensors each record belongs to."""

import numpy as np

from stopewatch.records.headers import RecordIndex
from stopewatch.records.segment import ChannelId
from stopewatch.site.model import Site

UNKNOWN = -1
_REMEMBERED = 1 << 16  # damaged headers make up names without end


class Router:
    """Asks the site once for each channel and each stretch of time in which no sensor starts or ends."""

    def __init__(self, site: Site) -> None:
        self._site = site
        limits = np.iinfo(np.int64)
        dates = {date for sensor in site.sensors for date in (sensor.start_ns, sensor.end_ns) if date is not None}
        self._dates = np.array(sorted(date for date in dates if limits.min < date < limits.max), np.int64)
        self._known: dict[tuple[ChannelId, int], int] = {}
        self._shards = np.array([site.shard_of(sensor) for sensor in range(len(site.sensors))] + [UNKNOWN])

    def sensors(self, index: RecordIndex) -> np.ndarray:
        """For each record, its sensor's number at the record's start, or UNKNOWN."""
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        starts = index.rows["start_ns"]
        epochs = len(self._dates) + 1
        keys = index.channel * epochs + np.searchsorted(self._dates, starts, side="right")
        distinct, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        found = []
        for key, start_ns in zip(distinct.tolist(), starts[first].tolist(), strict=True):
            name = (index.channels[key // epochs], key % epochs)
            if name not in self._known:
                network, station, location, code = name[0]
                sensor = self._site.sensor_for(network, station, location, code, start_ns)
                self._known[name] = UNKNOWN if sensor is None else sensor
            found.append(self._known[name])
        return np.array(found, np.int64)[inverse]

    def shards(self, sensors: np.ndarray) -> np.ndarray:
        """Each sensor's shard. UNKNOWN stays UNKNOWN."""
        return self._shards[sensors]
