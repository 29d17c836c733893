"""Turns records as they arrive into ordered batches, one for each shard and watermark."""

from collections.abc import Iterable

from stopewatch.messages.base import Message
from stopewatch.messages.stream import Progress, RecordBatch, Waveforms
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
        self._watermark_ns: int | None = None  # None while no pass is open
        self._closed_ns: int | None = None  # where the last pass ended, to know its final message again

    def handle(self, message: Message) -> Iterable[Message]:
        if isinstance(message, Waveforms):
            self._buffer.add(message.data, self._watermark_ns)
        elif isinstance(message, Progress):
            return self._finish(message.until_ns) if message.final else self._advance(message.until_ns)
        return []

    def snapshot(self) -> State:
        return {"held": self._buffer.held(), "watermark_ns": self._watermark_ns, "closed_ns": self._closed_ns}

    def restore(self, state: State) -> None:
        self._buffer.replace(state["held"])
        self._watermark_ns, self._closed_ns = state["watermark_ns"], state["closed_ns"]

    def _advance(self, until_ns: int) -> list[RecordBatch]:
        if self._watermark_ns is not None and until_ns <= self._watermark_ns:
            return []
        self._watermark_ns = until_ns
        return self._batches(until_ns, final=False)

    def _finish(self, until_ns: int) -> list[RecordBatch]:
        if self._watermark_ns is None and not self._buffer and until_ns == self._closed_ns:
            return []
        last_ns = until_ns if self._watermark_ns is None else max(until_ns, self._watermark_ns)
        self._watermark_ns, self._closed_ns = None, until_ns
        return self._batches(last_ns, final=True)

    def _batches(self, until_ns: int, final: bool) -> list[RecordBatch]:
        released = enumerate(self._buffer.release(None if final else until_ns))
        return [RecordBatch(shard=shard, until_ns=until_ns, data=data, final=final) for shard, data in released]
