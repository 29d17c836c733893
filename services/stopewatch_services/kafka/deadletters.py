"""Keeps messages that could not be read, with the reason, where someone can look at them."""

from collections import Counter
from collections.abc import Callable

from stopewatch_services.kafka.chunks import PIECE_BYTES
from stopewatch_services.kafka.clients import Connection, acknowledged
from stopewatch_services.kafka.topics import DEAD_LETTERS

_VERSION = 1
_LONGEST_TEXT = 2000  # of a key or a reason, so that the letter fits wherever its value does


class DeadLetters:
    """Writes to `dead-letters`. `counts` has the number sent for each topic."""

    def __init__(self, connection: Connection, give_up: Callable[[], object] = bool) -> None:
        self._topic, self._give_up = connection.topic(DEAD_LETTERS), give_up
        self._producer = connection.producer()
        self.counts: Counter[str] = Counter()

    def send(
        self, topic: str, partition: int, offset: int, key: bytes | None, value: bytes | None, reason: str
    ) -> None:
        """Returns once the broker has the letter, so the caller may then move past the message."""
        value = value or b""
        facts = {"version": _VERSION, "topic": topic, "partition": partition, "offset": offset, "bytes": len(value)}
        facts["reason"] = reason[:_LONGEST_TEXT]
        headers = [(name, str(fact).encode(errors="replace")) for name, fact in facts.items()]
        sent = self._producer.send(self._topic, value[:PIECE_BYTES], key and key[:_LONGEST_TEXT], headers, partition=0)
        acknowledged([sent], self._give_up)
        self.counts[topic] += 1

    def close(self) -> None:
        self._producer.close(timeout=0)
