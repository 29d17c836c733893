"""Keeps one shard's recent records, and answers each candidate with those that show it."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from stopewatch.messages.base import Message
from stopewatch.messages.seismic import Candidate, Candidates, Cuts, Window
from stopewatch.messages.stream import RecordBatch
from stopewatch.messages.watermark import Watermark
from stopewatch.records.history import History
from stopewatch.records.routing import Router
from stopewatch.site.model import Site
from stopewatch_services.processors.contract import Processor, State

HISTORY_BYTES = 512 << 20  # over ten minutes of a full shard; reached only if the detector stops answering
_END_OF_TIME_NS = (1 << 63) - 1
_REMEMBERED_IDS = 512  # most of a minute of a burst, for knowing a repeated candidate


class _Clock(Watermark):
    """How far one input topic has come."""

    passes: int = 0  # finished by this topic, but not yet by the other


@dataclass
class _Pass:
    """One pass over the data. Either topic may be whole passes ahead of the other, and their times must not mix."""

    history: History
    waiting: deque[Candidate] = field(default_factory=deque)


class Cutter(Processor):
    """Exactly one `Cuts` for each candidate, in the candidates' order, as soon as all its records are here."""

    name = "cutter"
    consumes = (RecordBatch, Candidates)
    produces = (Cuts,)
    sharded = True

    def __init__(self, site: Site, shard: int = 0) -> None:
        super().__init__(site, shard)
        self._router = Router(site)
        self._sensors = {sensor for sensor in range(len(site.sensors)) if site.shard_of(sensor) == shard}
        self._records, self._candidates = _Clock(), _Clock()
        self._passes: list[_Pass] = []
        self._seen: deque[str] = deque(maxlen=_REMEMBERED_IDS)

    def handle(self, message: Message) -> Iterable[Message]:
        if isinstance(message, RecordBatch):
            self._take_records(message)
        elif isinstance(message, Candidates):
            self._take_candidates(message)
        return self._answer()

    def snapshot(self) -> State:
        return {
            "clocks": [msgspec.structs.asdict(clock) for clock in (self._records, self._candidates)],
            "passes": [{"held": each.history.held(), "waiting": list(each.waiting)} for each in self._passes],
            "seen": list(self._seen),
        }

    def restore(self, state: State) -> None:
        self._records, self._candidates = msgspec.convert(state["clocks"], tuple[_Clock, _Clock])
        self._seen = deque(state["seen"], maxlen=_REMEMBERED_IDS)
        self._passes = []
        for number, saved in enumerate(state["passes"]):
            self._pass(number).history.add(saved["held"])
            self._pass(number).waiting.extend(msgspec.convert(saved["waiting"], list[Candidate]))

    def adopt(self, state: State) -> None:
        """Nothing is kept: sensor numbers and shards may have changed."""

    def _pass(self, number: int) -> _Pass:
        while len(self._passes) <= number:
            self._passes.append(_Pass(History(self._router)))
        return self._passes[number]

    def _take_records(self, batch: RecordBatch) -> None:
        clock = self._records
        if not clock.advance(batch.until_ns, batch.final):
            return
        history = self._pass(clock.passes).history
        history.add(batch.data)
        while history.size_bytes > HISTORY_BYTES:
            self.drops["record that waited too long for the detector"] += history.drop_oldest()
        clock.passes += batch.final

    def _take_candidates(self, message: Candidates) -> None:
        clock = self._candidates
        opens_pass = clock.until_ns is None
        if not clock.advance(message.until_ns, message.final) and all(c.id in self._seen for c in message.found):
            return
        if opens_pass:
            self._seen.clear()
        fresh = [candidate for candidate in message.found if candidate.id not in self._seen]
        self._seen.extend(candidate.id for candidate in fresh)
        self._pass(clock.passes).waiting.extend(fresh)
        clock.passes += message.final

    def _answer(self) -> list[Cuts]:
        cuts = []
        while self._passes:
            current = self._passes[0]
            while current.waiting and self._has_records_for(windows := self._windows(current.waiting[0])):
                data = current.history.cut(windows)
                cuts.append(Cuts(shard=self.shard, candidate=current.waiting.popleft(), data=data))
            if not (self._records.passes and self._candidates.passes):
                self._forget(current)
                break
            del self._passes[0]
            self._records.passes -= 1
            self._candidates.passes -= 1
        return cuts

    def _windows(self, candidate: Candidate) -> list[Window]:
        return [window for window in candidate.windows if window.sensor in self._sensors]

    def _has_records_for(self, windows: list[Window]) -> bool:
        until_ns = self._records.until_ns
        return self._records.passes > 0 or all(until_ns is not None and w.end_ns <= until_ns for w in windows)

    def _forget(self, current: _Pass) -> None:
        promised_ns = _END_OF_TIME_NS if self._candidates.passes else self._candidates.until_ns
        if promised_ns is not None:
            needed = [window.start_ns for candidate in current.waiting for window in self._windows(candidate)]
            current.history.forget(min([promised_ns, *needed]))
