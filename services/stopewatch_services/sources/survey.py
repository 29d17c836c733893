"""What a set of files holds, in the words and figures that a user is shown."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stopewatch.errors import StopewatchError
from stopewatch.records.headers import RecordIndex
from stopewatch.records.routing import UNKNOWN
from stopewatch.records.segment import ChannelId
from stopewatch.site.model import Site
from stopewatch.times import NS, format_time

_LISTED = 12  # names in a message; enough to see a pattern


@dataclass(slots=True)
class ChannelSurvey:
    """One channel over all files."""

    start_ns: int
    end_ns: int
    rates_hz: set[float] = field(default_factory=set)
    sensors: set[int] = field(default_factory=set)  # empty if the site does not know the channel at those times
    records: int = 0
    unmatched: int = 0  # records that belong to no sensor
    size_bytes: int = 0
    recorded_s: float = 0.0  # repeats included


@dataclass(slots=True)
class Survey:
    """The channels that were found, and what was left out."""

    files: int = 0  # with waveforms
    channels: dict[ChannelId, ChannelSurvey] = field(default_factory=dict)
    skipped: dict[Path, str] = field(default_factory=dict)  # with the reason
    corrupt: Counter[Path] = field(default_factory=Counter)  # damaged records or stretches

    def add(self, index: RecordIndex, count: int, sensors: np.ndarray) -> None:
        """Take in the first `count` records of an index."""
        order = np.argsort(index.channel[:count], kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(index.channel[order])) + 1):
            starts, ends = index.rows["start_ns"][group], index.rows["end_ns"][group]
            first, last = int(starts.min()), int(ends.max())
            found = self.channels.setdefault(index.channels[index.channel[group[0]]], ChannelSurvey(first, last))
            found.start_ns, found.end_ns = min(found.start_ns, first), max(found.end_ns, last)
            found.rates_hz.update(np.unique(index.rows["rate_hz"][group]).tolist())
            found.sensors.update(set(sensors[group].tolist()) - {UNKNOWN})
            found.records += len(group)
            found.unmatched += int(np.count_nonzero(sensors[group] == UNKNOWN))
            found.size_bytes += int(index.rows["length"][group].sum())
            found.recorded_s += float(((ends - starts) / NS).sum())

    def bytes_per_second(self) -> float:
        """The flow of records while all of the site's channels are recording."""
        return sum(
            found.size_bytes / max(min(found.recorded_s, (found.end_ns - found.start_ns) / NS), 1 / NS)
            for found in self.channels.values()
            if found.sensors
        )

    def notes(self) -> list[str]:
        """A sentence for each kind of input that is left out."""
        by_reason = defaultdict(list)
        for path, reason in self.skipped.items():
            by_reason[reason].append(str(path))
        notes = [f"Skipped ({reason}): {listing(paths)}." for reason, paths in by_reason.items()]
        if self.corrupt:
            where = listing(map(str, self.corrupt))
            notes.append(f"Corrupt records or stretches left out: {self.corrupt.total():,}, in {where}.")
        if strangers := {name: found.unmatched for name, found in self.channels.items() if found.unmatched}:
            notes.append(
                f"Records left out because the site has no such sensor at their time: {sum(strangers.values()):,}, "
                f"from {_stations(strangers)}."
            )
        return notes

    def require_data(self, site: Site | None, paths: list[Path]) -> None:
        """Raise unless some record belongs to one of the site's sensors."""
        if any(found.sensors for found in self.channels.values()):
            return
        where = listing(map(str, paths))
        if site is None:
            cure = "Name miniSEED, SAC, SEG-2 or SEG-Y files."
            raise StopewatchError(" ".join([f"No waveforms in {where}.", *self.notes(), cure]))
        expected = _stations(ChannelId(s.network or "", s.station, s.location or "", "") for s in site.sensors)
        if not self.channels:
            cure = f"Name miniSEED, SAC, SEG-2 or SEG-Y files with data from the site's sensors: {expected}."
            raise StopewatchError(" ".join([f"No waveforms in {where or 'the command'}.", *self.notes(), cure]))
        first = min(found.start_ns for found in self.channels.values())
        last = max(found.end_ns for found in self.channels.values())
        dated = [s for s in site.sensors if s.start_ns is not None or s.end_ns is not None]
        out_of_date = any(
            site.sensor_for(*name, sensor.start_ns if sensor.start_ns is not None else (sensor.end_ns or 0) - 1)
            is not None
            for sensor in dated
            for name in self.channels
            if name.station == sensor.station
        )
        cure = (
            "The names match, but no such sensor was in use then: correct the start and end dates of the stations."
            if out_of_date
            else "Make the network, station and location codes of the stations match the data's."
        )
        raise StopewatchError(
            f"None of the site's sensors has data in {where}. The data, from {format_time(first)} to "
            f"{format_time(last)}, has {_stations(self.channels)}. The site has {expected}. {cure}"
        )


def listing(names: Iterable[str]) -> str:
    """The first few names, and how many more there are."""
    every = list(names)
    more = f" and {len(every) - _LISTED:,} more" if len(every) > _LISTED else ""
    return ", ".join(name if name.isprintable() else ascii(name) for name in every[:_LISTED]) + more


def _stations(channels: Iterable[ChannelId]) -> str:
    return listing(sorted({".".join(name[:3]).strip(".") or "(no name)" for name in channels}))
