"""The demo mine's digitisers, as a source of miniSEED records."""

import time
from collections.abc import Iterator

from stopewatch.messages.base import Message
from stopewatch.messages.stream import Progress, Waveforms
from stopewatch.records.encoding import encode
from stopewatch.simulation.recording import Recorder
from stopewatch.simulation.sources import PointSource
from stopewatch.times import NS, to_ns
from stopewatch_services.demo import mine
from stopewatch_services.processors.contract import State

BLOCK_NS = NS // 4
MOST_LAG_S = 1.0  # after a longer stall, as when kernels compile, the clock is set back so that nothing rushes past
PAUSE_NS = 60 * NS  # between two demos in one catalogue: longer than alerts are grouped


class DemoSource:
    """Plays the mine once, from the present time or from after the last demo in the same folder."""

    live = False

    def __init__(self, *, paced: bool, duration_s: float = mine.DURATION_S) -> None:
        self.notes: list[str] = []
        self.duration_s = duration_s
        self.start_ns = self.until_ns = time.time_ns() // NS * NS
        self._paced = paced
        self._unfinished_ns: int | None = None

    @property
    def truth(self) -> list[PointSource]:
        """All events of this demo, past and future."""
        return mine.sources(self.start_ns, self.duration_s)

    @property
    def played_s(self) -> float:
        return (self.until_ns - self.start_ns) / NS

    def messages(self) -> Iterator[Message]:
        if self._unfinished_ns is not None:
            yield Progress(until_ns=self._unfinished_ns, final=True)
        truth, end_ns = self.truth, self.start_ns + to_ns(self.duration_s)
        recorders = [Recorder(each, mine.ROCK, truth, self.start_ns, mine.SEED) for each in mine.instruments()]
        due = time.monotonic()
        while self.until_ns < end_ns:
            until_ns = min(self.until_ns + BLOCK_NS, end_ns)
            data = b"".join(encode(segment) for recorder in recorders for segment in recorder.segments_until(until_ns))
            if self._paced:
                due = max(due + BLOCK_NS / NS, time.monotonic() - MOST_LAG_S)
                time.sleep(max(0.0, due - time.monotonic()))
            self.until_ns = until_ns
            yield Waveforms(data=data)
            yield Progress(until_ns=until_ns, final=until_ns == end_ns)

    def position(self) -> State:
        return {"demo_until_ns": self.until_ns}

    def seek(self, position: State) -> None:
        """Play a new demo after the earlier one, which may have been stopped midway and is closed first."""
        self._unfinished_ns = position.get("demo_until_ns")
        if self._unfinished_ns is not None:
            self.start_ns = self.until_ns = max(self.start_ns, self._unfinished_ns // NS * NS + PAUSE_NS)

    def progress(self) -> float:
        return self.played_s / self.duration_s

    def close(self) -> None:
        """Nothing is held open."""
