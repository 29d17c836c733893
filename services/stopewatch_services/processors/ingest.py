"""Turns records as they arrive into ordered batches, one for each shard and watermark."""

from collections.abc import Iterable

import msgspec

from stopewatch.messages.base import Message
from stopewatch.messages.stream import Progress, RecordBatch, Waveforms
from stopewatch.messages.watermark import Watermark
from stopewatch.records.holding import HoldingBuffer
from stopewatch.site.model import Site
from stopewatch_services.processors.contract import Processor, State


class Ingest(Processor):
    """The source's `Progress` sets the watermark. A record that starts before it is late, and is dropped."""

    name = "ingest"
    consumes = (Waveforms, Progress)
    produces = (RecordBatch,)

    def __init__(self, site: Site, shard: int = 0) -> None:
        super().__init__(site, shard)
        self._buffer = HoldingBuffer(site, self.drops)
        self._mark = Watermark()

    def handle(self, message: Message) -> Iterable[Message]:
        if isinstance(message, Waveforms):
            self._buffer.add(message.data, self._mark.until_ns)
        elif isinstance(message, Progress):
            return self._release(message.until_ns, message.final)
        return []

    def snapshot(self) -> State:
        return {"held": self._buffer.held(), "mark": msgspec.structs.asdict(self._mark)}

    def restore(self, state: State) -> None:
        self._buffer.replace(state["held"])
        self._mark = msgspec.convert(state["mark"], Watermark)

    def _release(self, until_ns: int, final: bool) -> list[RecordBatch]:
        last_ns = until_ns if self._mark.until_ns is None else max(until_ns, self._mark.until_ns)
        # A final message that comes after new records ends a new pass, even at the time of the last one.
        if not self._mark.advance(until_ns, final) and not (final and self._buffer):
            return []
        released = enumerate(self._buffer.release(None if final else until_ns))
        return [RecordBatch(shard=shard, until_ns=last_ns, data=data, final=final) for shard, data in released]
