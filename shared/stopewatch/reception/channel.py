"""How far one channel's live records reach without a hole."""

from bisect import insort

import msgspec

from stopewatch.times import NS

_JITTER_NS = 200_000  # two ticks of a miniSEED 2 header
_SWAP_NS = NS // 4  # how long a hole waits for a swapped record, beyond the length of a record


class Reach(msgspec.Struct, array_like=True):
    """`until_ns` is where the next record is expected. Times of hearing are on the caller's clock."""

    sensor: int
    until_ns: int
    last_ns: int = 0  # the end of the record that came last
    span_ns: int = 0  # of the longest recent record
    rate_hz: float = 1.0
    heard_ns: int = 0
    beyond: list[tuple[int, int, int]] = []  # start, end and time of hearing of the records past a hole

    @property
    def slack_ns(self) -> int:
        """By how much a record that follows on may seem to start early or late."""
        return _JITTER_NS + int(NS / self.rate_hz)

    def add(self, start_ns: int, end_ns: int, rate_hz: float, now_ns: int) -> None:
        """Take note of a record."""
        # Records shorten while the ground shakes, and must not then be expected at that pace.
        self.span_ns = max(end_ns - start_ns, self.span_ns - (end_ns - start_ns) // 8)
        self.rate_hz, self.heard_ns, self.last_ns = rate_hz, now_ns, end_ns
        if start_ns > self.until_ns + self.slack_ns:
            insort(self.beyond, (start_ns, end_ns, now_ns))
        elif end_ns > self.until_ns:
            self.until_ns = end_ns
            self._join()

    def give_up_holes(self, now_ns: int, wait_ns: int) -> None:
        """Step over holes that have waited their time, or that more than `wait_ns` of data has followed."""
        while self.beyond:
            start_ns, end_ns, heard_ns = self.beyond[0]
            outrun = len(self.beyond) > 3 and self.beyond[-3][0] - start_ns > wait_ns
            if not outrun and now_ns - heard_ns < min(_SWAP_NS, wait_ns) + self.span_ns:
                return
            self.until_ns = end_ns
            self._join()

    def _join(self) -> None:
        joined = 0
        for start_ns, end_ns, _ in self.beyond:
            if start_ns > self.until_ns + self.slack_ns:
                break
            self.until_ns, joined = max(self.until_ns, end_ns), joined + 1
        del self.beyond[:joined]
