"""The live watermark: the earliest place that a channel which is still waited for has reached."""

from collections.abc import Callable
from operator import attrgetter
from statistics import median_high

import msgspec

from stopewatch.reception.channel import Reach
from stopewatch.times import NS

AHEAD_NS = 600 * NS  # a record dated this far beyond the array's data has a wrong date
_WRONG_DAY_NS = 86_400 * NS  # no backlog is this old: if most sensors are, the watermark itself is wrong
_QUORUM = 4  # sensors that must agree before the array's time leaps; fewer locate nothing anyway
_SLOW_RATE = 0.25  # of the array's usual rate
_SLOW_WAITS = 8  # a record that outlasts this many waits is slow at any rate


class Frontier(msgspec.Struct):
    """The array's time is the median over its sensors, so that no minority of clocks can move it.

    A channel is waited for until it lacks data that the array had `wait_ns` ago. That is measured on `clock_ns`,
    which the owner advances only while lateness can be a sensor's own doing.
    """

    channels: dict[str, Reach] = {}
    clock_ns: int = 0
    newest_ns: int | None = None  # the array's time
    due_ns: int | None = None  # the array's time, one wait ago
    history: list[tuple[int, int]] = []  # clock and array's time since then
    slow: set[str] = set()  # channels whose records are too long to wait for
    span_ns: int = 0  # of the usual record

    def watermark(self, floor_ns: int | None, wait_ns: int, sensors: int, pressed: bool) -> int | None:
        """How far to release now, if at all. `pressed` stops the wait for all that are more than one wait behind."""
        if not self.channels:
            return None
        self._find_slow(wait_ns)
        for reach in self.channels.values():
            if reach.beyond:
                reach.give_up_holes(self.clock_ns, wait_ns)
        timely = [
            reach
            for name, reach in self.channels.items()
            if name not in self.slow and (floor_ns is None or reach.until_ns >= floor_ns)
        ]
        times_ns = self._sending(timely, wait_ns, attrgetter("until_ns"))
        self._follow(times_ns, floor_ns, wait_ns, min(_QUORUM, (sensors + 1) // 2))
        if self.newest_ns is None:
            return None
        if pressed:
            self.due_ns = max(self.due_ns or 0, self.newest_ns - wait_ns)
        elif floor_ns is None and self.clock_ns < wait_ns + self.span_ns:
            return None  # nobody knows yet which channels there are
        due_ns = self.due_ns or 0
        ends_ns = [reach.until_ns - reach.slack_ns for reach in timely if reach.until_ns + reach.span_ns >= due_ns]
        return min(self.newest_ns, *ends_ns) if ends_ns else None

    def is_astray(self, floor_ns: int, wait_ns: int) -> bool:
        """Whether the watermark has followed a wrong clock, so that the sound data now lies far before it."""
        times_ns = self._sending(list(self.channels.values()), wait_ns, attrgetter("last_ns"))
        current = sum(time_ns >= floor_ns - AHEAD_NS for time_ns in times_ns)
        if not current:
            return len(times_ns) > len({reach.sensor for reach in self.channels.values()}) // 2
        return sum(time_ns < floor_ns - _WRONG_DAY_NS for time_ns in times_ns) > current

    def forget_past(self, limit_ns: int) -> None:
        """Forget records with a wrong date. Their channels begin again with their next."""
        self.channels = {name: reach for name, reach in self.channels.items() if reach.until_ns <= limit_ns}
        for reach in self.channels.values():
            reach.beyond = [entry for entry in reach.beyond if entry[0] <= limit_ns]

    def _find_slow(self, wait_ns: int) -> None:
        fastest: dict[int, Reach] = {}  # a sensor's channels of state do not outvote its seismic ones
        for reach in self.channels.values():
            if reach.rate_hz >= fastest.get(reach.sensor, reach).rate_hz:
                fastest[reach.sensor] = reach
        self.span_ns = median_high([reach.span_ns for reach in fastest.values()])
        slow_hz = _SLOW_RATE * median_high([reach.rate_hz for reach in fastest.values()])
        self.slow = {
            name
            for name, reach in self.channels.items()
            if reach.span_ns > 2 * self.span_ns and (reach.rate_hz < slow_hz or reach.span_ns > _SLOW_WAITS * wait_ns)
        }

    def _sending(self, reaches: list[Reach], wait_ns: int, time_of: Callable[[Reach], int]) -> list[int]:
        """The time of each sensor that was heard lately."""
        times_ns: dict[int, int] = {}
        for reach in reaches:
            if self.clock_ns - reach.heard_ns <= wait_ns // 2 + reach.span_ns:
                times_ns[reach.sensor] = max(time_of(reach), times_ns.get(reach.sensor, time_of(reach)))
        return list(times_ns.values())

    def _follow(self, times_ns: list[int], floor_ns: int | None, wait_ns: int, quorum: int) -> None:
        if self.newest_ns is not None and floor_ns is not None:
            near_ns = [time_ns for time_ns in times_ns if time_ns <= self.newest_ns + 10 * (wait_ns + self.span_ns)]
            times_ns = times_ns if len(times_ns) - len(near_ns) >= quorum else near_ns
        if times_ns:
            self.newest_ns = median_high(times_ns)
        if self.newest_ns is None:
            return
        if self.history and self.history[-1][0] == self.clock_ns:
            self.history.pop()
        self.history.append((self.clock_ns, self.newest_ns))
        while self.history[0][0] <= self.clock_ns - wait_ns:
            self.due_ns = self.history.pop(0)[1]
