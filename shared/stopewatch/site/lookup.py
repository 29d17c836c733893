"""Finds the sensor that a record's codes or a pick's station name mean."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from stopewatch.site.sensors import Sensor

_MINISEED2_STATION_LENGTH = 5
_REMEMBERED_CODES = 16_384  # far above any array's channels, and a bound on what foreign codes can take up


def blank_location(code: str) -> str:
    """A location code with each spelling of "none" (empty, spaces, `--`) made empty."""
    code = code.strip()
    return "" if code == "--" else code


class SensorLookup:
    """An index of sensors by their codes. Where codes fit two different sensors, they find neither."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._sensors = sensors
        self._by_name: dict[str, list[int]] = defaultdict(list)
        self._by_station: dict[str, list[int]] = defaultdict(list)
        self._by_truncation: dict[str, list[int]] = defaultdict(list)
        for index, sensor in enumerate(sensors):
            self._by_name[sensor.name].append(index)
            self._by_station[sensor.station.upper()].append(index)
            self._by_truncation[sensor.station.upper()[:_MINISEED2_STATION_LENGTH].strip()].append(index)
        self._coded = lru_cache(_REMEMBERED_CODES)(self._match)

    def for_codes(self, network: str, station: str, location: str, channel: str, time_ns: int) -> int | None:
        """The sensor that recorded under these codes at that time."""
        return self._active(self._coded(network, station, location, channel), time_ns)

    def for_name(self, name: str, time_ns: int) -> int | None:
        """The sensor with this name, station code, `NET.STA[.LOC[.CHA]]` or FDSN source id at that time."""
        found: Sequence[int] = self._by_name.get(name) or self._coded("", name, None, "")
        if not found:
            codes = name[5:].split("_", 3) if name.upper().startswith("FDSN:") else name.split(".", 3)
            if len(codes) > 1:
                found = self._coded(codes[0], codes[1], codes[2] if len(codes) > 2 else None, "".join(codes[3:]))
        return self._active(found, time_ns)

    def _active(self, indices: Sequence[int], time_ns: int) -> int | None:
        found = None
        for index in indices:
            if self._sensors[index].is_active(time_ns):
                if found is not None:
                    return None
                found = index
        return found

    def _match(self, network: str, station: str, location: str | None, channel: str) -> tuple[int, ...]:
        sensors, network, station = self._sensors, network.strip().upper(), station.strip()
        found = self._by_station.get(station.upper()) or self._by_truncation.get(station.upper(), [])
        found = [i for i in found if not network or sensors[i].network.upper() in ("", network)]
        if location is not None:
            location = blank_location(location).upper()
            found = [i for i in found if sensors[i].any_location or sensors[i].location.upper() == location]
        found = [i for i in found if sensors[i].station == station] or found
        if len({sensors[i].name for i in found}) > 1:
            found = [i for i in found if sensors[i].listed(channel)] or found
        return tuple(found)
