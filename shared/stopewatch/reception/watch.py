"""The clocks and counts of a live run, kept from its ticks, links and records alone."""

from collections import Counter

import msgspec
import numpy as np

from stopewatch.messages.links import Link, Reception, SensorReception
from stopewatch.reception.channel import Reach
from stopewatch.reception.frontier import Frontier
from stopewatch.records.headers import RecordIndex
from stopewatch.records.routing import UNKNOWN
from stopewatch.site.model import Site
from stopewatch.times import NS

_LONGEST_TICK_NS = NS // 4  # the rest of a longer step is this machine's pause, and nobody's silence


class Arrivals(msgspec.Struct):
    """Row numbers of records, by what live ingest must do about them."""

    overlapping: list[int] = []  # they start before the watermark, and bring new samples after it
    slow: list[int] = []  # before the watermark, from a channel that is not waited for


class Watch(msgspec.Struct):
    """Time passes only with ticks, and not while a server is catching up."""

    frontier: Frontier = msgspec.field(default_factory=Frontier)
    links: dict[str, Link] = {}
    wall_ns: int | None = None
    reported_ns: int = 0
    awake_ns: int = 0  # runs on when all data stops, unlike the frontier's clock
    quiet_ns: int = 0  # since the last record that could be used
    heard_ns: dict[str, int] = {}  # these three are by sensor
    late: dict[str, int] = {}
    ahead: dict[str, int] = {}

    @property
    def catching_up(self) -> bool:
        return any(link.catching_up for link in self.links.values())

    @property
    def cut_off(self) -> bool:
        """Whether a server is lost, which may yet bring what it missed."""
        return not all(link.connected for link in self.links.values())

    def tick(self, wall_ns: int, wait_ns: int) -> int:
        """Let time pass, and return how much has on the frontier's clock."""
        step_ns = min(max(wall_ns - (self.wall_ns or wall_ns), 0), _LONGEST_TICK_NS)
        self.wall_ns = wall_ns
        if self.catching_up:
            return 0
        self.awake_ns += step_ns
        self.quiet_ns += step_ns
        # When nothing comes at all, no sensor is later than the others.
        silence_ns = self.awake_ns - max(self.heard_ns.values(), default=self.awake_ns)
        if not self.frontier.channels or silence_ns > max(wait_ns // 3, step_ns, self.frontier.span_ns):
            return 0
        self.frontier.clock_ns += step_ns
        return step_ns

    def hear(self, index: RecordIndex, sensors: np.ndarray, floor_ns: int | None) -> Arrivals:
        """Take note of records as they arrive."""
        frontier, arrivals = self.frontier, Arrivals()
        names = [str(name) for name in index.channels]
        rows = index.rows[["start_ns", "end_ns", "rate_hz"]].tolist()
        for row, (channel, sensor) in enumerate(zip(index.channel.tolist(), sensors.tolist(), strict=True)):
            if sensor == UNKNOWN:
                continue
            name, (start_ns, end_ns, rate_hz) = names[channel], rows[row]
            reach = frontier.channels.get(name)
            if reach is None:
                reach = frontier.channels[name] = Reach(sensor, start_ns)
            elif start_ns < reach.until_ns - NS and (floor_ns is None or start_ns >= floor_ns) and not reach.beyond:
                reach.until_ns = start_ns  # its clock was ahead, and has come back
            if floor_ns is None or start_ns >= floor_ns:
                self.quiet_ns = 0
            elif name in frontier.slow or end_ns - start_ns > max(NS, 8 * frontier.span_ns):
                arrivals.slow.append(row)
            elif end_ns > max(floor_ns, reach.until_ns) + reach.slack_ns:
                arrivals.overlapping.append(row)
            else:
                self.late[str(sensor)] = self.late.get(str(sensor), 0) + 1
            reach.sensor = sensor
            reach.add(start_ns, end_ns, rate_hz, frontier.clock_ns)
        self.heard_ns.update((str(sensor), self.awake_ns) for sensor in set(sensors.tolist()) - {UNKNOWN})
        return arrivals

    def count_ahead(self, sensors: np.ndarray) -> None:
        """Take note of records that were dropped for their date."""
        self.ahead = dict(Counter(self.ahead) + Counter(map(str, sensors.tolist())))

    def report(self, site: Site, watermark_ns: int | None) -> list[Reception]:
        """A `Reception`, if a second has passed since the last."""
        if self.wall_ns is None or 0 <= self.wall_ns - self.reported_ns < NS:
            return []
        newest_ns, reaches = self.frontier.newest_ns, {}
        for reach in sorted(self.frontier.channels.values(), key=lambda reach: (reach.rate_hz, reach.until_ns)):
            reaches[reach.sensor] = reach
        sensors = []
        for number, sensor in enumerate(site.sensors):
            if not sensor.is_active(self.wall_ns if newest_ns is None else newest_ns):
                continue
            key, behind_ns, span_ns = str(number), 0, 0
            if newest_ns is not None and number in reaches:  # a record that is still being filled is not overdue
                span_ns = reaches[number].span_ns
                behind_ns = newest_ns - reaches[number].until_ns - span_ns
            sensors.append(
                SensorReception(
                    sensor=number,
                    silent_s=max(self.awake_ns - self.heard_ns.get(key, 0) - span_ns, 0) / NS,
                    behind_s=0.0 if self.catching_up else max(behind_ns, 0) / NS,
                    late_records=self.late.get(key, 0),
                    ahead_records=self.ahead.get(key, 0),
                )
            )
        self.reported_ns, self.late, self.ahead = self.wall_ns, {}, {}
        return [Reception(wall_ns=self.wall_ns, watermark_ns=watermark_ns, newest_ns=newest_ns, sensors=sensors)]
