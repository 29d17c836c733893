"""The detector: every shard's onsets in, candidate events out."""

from collections import deque
from collections.abc import Iterable

import msgspec

from stopewatch.detection.buffer import OnsetBuffer
from stopewatch.detection.candidates import lead_ns, to_candidate
from stopewatch.detection.scales import derive_scales
from stopewatch.detection.search import BlockSearch
from stopewatch.messages.base import Message
from stopewatch.messages.models import Pin, VelocityModel
from stopewatch.messages.seismic import Candidate, Candidates
from stopewatch.messages.stream import Onsets
from stopewatch.messages.watermark import Watermark
from stopewatch.site.learned import ModelSchedule
from stopewatch.site.model import Site
from stopewatch_services.processors.contract import Processor, State


class Detector(Processor):
    """Searches blocks that are fixed in data time, so that the size of the batches changes nothing."""

    name = "detector"
    consumes = (Onsets, VelocityModel, Pin)
    produces = (Candidates,)
    state_version = 2

    def __init__(self, site: Site, shard: int = 0) -> None:
        super().__init__(site, shard)
        self._scales = derive_scales(site)
        self._models = ModelSchedule(site)
        self._search = BlockSearch(site, self._scales)
        self._buffer = OnsetBuffer(len(site.sensors))
        self._waiting: list[deque[Onsets]] = [deque() for _ in range(site.shards)]
        self._marks = [Watermark() for _ in range(site.shards)]
        self._next_block: int | None = None

    def handle(self, message: Message) -> Iterable[Message]:
        if isinstance(message, VelocityModel | Pin):
            self._models.take(message)
            return []
        assert isinstance(message, Onsets)
        if not self._marks[message.shard].advance(message.until_ns, message.final):
            return []
        self._waiting[message.shard].append(message)
        if not all(self._waiting):
            return []
        batch = [waiting.popleft() for waiting in self._waiting]
        for onsets in batch:
            for run in onsets.runs:
                self._buffer.add(run)
        return [self._advance(message.until_step, message.final)]

    def _advance(self, until_step: int, final: bool) -> Candidates:
        search, found = self._search, []
        while (first_step := self._buffer.first_step()) is not None:
            block = (first_step - search.needed + search.lead) // search.hop + 1  # the first that reaches the data
            if self._next_block is None:  # a new pass, which may show whole an event that the last one cut short
                search.forget_from(first_step)
            else:
                block = max(block, self._next_block)
            start = block * search.hop - search.lead
            if start + search.needed > until_step and not final:
                break
            found += self._search_block(block, start)
            self._next_block = block + 1
            self._buffer.drop_before(start + search.hop)
        if final:
            self._next_block = None
        until_ns = (until_step - search.needed) * self._scales.step_ns - lead_ns(self._scales)
        return Candidates(until_ns=until_ns, found=found, final=final)

    def _search_block(self, block: int, start: int) -> list[Candidate]:
        self._models.advance(block * self._search.hop * self._scales.step_ns)
        site = self._models.site
        self._search.use(site)
        peaks = self._search.search(block, *self._buffer.window(start, self._search.width))
        steps = [peak.step for peak in peaks]
        return [to_candidate(site, self._scales, peak, steps[:n].count(peak.step)) for n, peak in enumerate(peaks)]

    def snapshot(self) -> State:
        return {
            "models": self._models.snapshot(),
            "search": self._search.snapshot(),
            "buffer": self._buffer.snapshot(),
            "waiting": [list(waiting) for waiting in self._waiting],
            "marks": self._marks,
            "next_block": self._next_block,
        }

    def restore(self, state: State) -> None:
        self.adopt(state)
        self._search.restore(state["search"])
        self._buffer.restore(state["buffer"])
        self._waiting = [deque(waiting) for waiting in msgspec.convert(state["waiting"], list[list[Onsets]])]
        self._marks = msgspec.convert(state["marks"], list[Watermark])
        self._next_block = state["next_block"]

    def adopt(self, state: State) -> None:
        """Onsets of other sensors or another step are of no use: the search starts afresh."""
        self._models.restore(state["models"])
