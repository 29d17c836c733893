"""Tells when processing has fallen behind the live data."""

from collections import deque

from stopewatch.settings.monitoring import Monitoring
from stopewatch.times import NS

_IDLE_SHARE = 0.25  # a runtime that waits for input this much of the time has no backlog
_TREND_S = 10.0  # long enough to span a burst of events


class Backlog:
    """The lag is how much further the watermark trails the wall clock than when the runtime last kept up.

    So recordings of any age may be replayed, and a mine that sends nothing is not mistaken for a slow computer.
    """

    def __init__(self, settings: Monitoring, usual_delay_ns: int | None = None) -> None:
        self.usual_delay_ns = usual_delay_ns
        self.lag_s = 0.0
        self.alarm: str | None = None
        self._settings = settings
        self._watermark_ns: int | None = None
        self._lags: deque[tuple[int, float]] = deque()  # by the wall clock, back to just before the trend's start

    def update(self, wall_ns: int, watermark_ns: int | None, idle_share: float) -> None:
        """Call about once a second, with the share of the time since the last call that was spent waiting."""
        idle = idle_share >= _IDLE_SHARE
        self.lag_s = 0.0
        if watermark_ns is not None:
            delay_ns = wall_ns - watermark_ns
            flowing = self._watermark_ns is not None and watermark_ns > self._watermark_ns
            if self.usual_delay_ns is None or delay_ns < self.usual_delay_ns or (idle and flowing):
                self.usual_delay_ns = delay_ns
            if not idle:
                self.lag_s = (delay_ns - self.usual_delay_ns) / NS
        self._watermark_ns = watermark_ns
        self._judge(wall_ns)

    def _judge(self, wall_ns: int) -> None:
        lags, settings = self._lags, self._settings
        lags.append((wall_ns, self.lag_s))
        while len(lags) > 1 and not 0 <= wall_ns - lags[1][0] < _TREND_S * NS:
            lags.popleft()
        # One jump that is then worked off, as after a restart, does not count.
        stuck = wall_ns - lags[0][0] >= _TREND_S * NS and self.lag_s >= lags[0][1] > settings.behind_s
        if self.lag_s > settings.far_behind_s or stuck:
            self.alarm = self.alarm or f"Processing is {self.lag_s:,.0f} s behind the live data, so alerts come late."
        elif self.lag_s < min(settings.behind_s, settings.far_behind_s) / 2:
            self.alarm = None
