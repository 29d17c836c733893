"""Carries messages between the processors of one process."""

import logging
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from stopewatch.messages.base import Message, Sharded
from stopewatch.site.model import Site
from stopewatch_services.processors.contract import Processor
from stopewatch_services.runtime.sink import Sink

log = logging.getLogger(__name__)

_LOGGED_FAILURES = 5  # of each processor: a fault that strikes every message must not fill the disk


class Router:
    """Hosts processors, routes by `consumes` and shard, and hands sinks what they consume.

    Each processor has one first-in, first-out inbox, and the one furthest downstream that has work goes next. So
    the first event of a backlog reaches its alert before the second is located.
    """

    def __init__(
        self,
        site: Site,
        kinds: Sequence[type[Processor]],
        sinks: Sequence[Sink] = (),
        observers: Sequence[Callable[[Message], None]] = (),
    ) -> None:
        self.processors = {
            kind.name: [kind(site, shard) for shard in range(site.shards if kind.sharded else 1)] for kind in kinds
        }
        self.cpu_s: defaultdict[str, float] = defaultdict(float, dict.fromkeys(self.processors, 0.0))
        self.failures: Counter[str] = Counter()
        self._sinks = sinks
        self._observers = observers
        self._inboxes: dict[str, deque[tuple[Processor, Message]]] = {name: deque() for name in self.processors}

    def deliver(self, message: Message) -> None:
        """Run a message and all that follows from it until no processor has work, then commit the sinks."""
        self._publish(message)
        while inbox := next(filter(None, reversed(self._inboxes.values())), None):
            for output in self._handle(*inbox.popleft()):
                self._publish(output)
        for sink in self._sinks:
            with self.charging(sink.name):
                sink.commit()

    @contextmanager
    def charging(self, name: str) -> Iterator[None]:
        """Add the CPU time of the block to `cpu_s[name]`."""
        started = time.process_time()
        try:
            yield
        finally:
            self.cpu_s[name] += time.process_time() - started

    def drops(self) -> dict[str, dict[str, int]]:
        """What was left out, by processor and reason, over all shards."""
        totals = {name: sum((one.drops for one in shards), Counter[str]()) for name, shards in self.processors.items()}
        return {name: dict(total) for name, total in totals.items() if total}

    def _publish(self, message: Message) -> None:
        for name, shards in self.processors.items():
            if isinstance(message, shards[0].consumes):
                readers = [shards[message.shard]] if shards[0].sharded and isinstance(message, Sharded) else shards
                self._inboxes[name].extend((reader, message) for reader in readers)
        for sink in self._sinks:
            if isinstance(message, sink.consumes):
                with self.charging(sink.name):
                    sink.write(message)
        for observer in self._observers:
            observer(message)

    def _handle(self, processor: Processor, message: Message) -> list[Message]:
        outputs = []
        try:
            with self.charging(processor.name):
                for output in processor.handle(message):
                    outputs.append(output)  # one by one, to keep what came before a failure
        except Exception:
            self.failures[processor.name] += 1
            if self.failures[processor.name] <= _LOGGED_FAILURES:
                log.exception("%s (shard %d) failed on a message of %s", processor.name, processor.shard, message.topic)
        return outputs
