"""A worker's writes to Kafka, and its reading of a topic's latest messages."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from typing import Any

from kafka import KafkaProducer, TopicPartition
from kafka.errors import KafkaTimeoutError

from stopewatch_services.kafka.clients import AbandonedError, Connection, acknowledged
from stopewatch_services.kafka.deadletters import DeadLetters
from stopewatch_services.kafka.parcels import Outgoing, Place, Received
from stopewatch_services.monitoring.metrics import Metrics

log = logging.getLogger(__name__)

_LOG_EVERY_S = 60.0
_FIRST_WINDOW, _LARGEST_WINDOW = 16, 256  # records; the largest bounds the memory
_POLL_MS = 500
_ASK_MS, _ASK_ATTEMPTS, _ASK_AGAIN_S = 3000, 10, 0.1


class KafkaPost:
    """One part's use of the worker's producer. Once `give_up()` is true, a wait raises AbandonedError."""

    def __init__(
        self,
        part: str,
        connection: Connection,
        producer: KafkaProducer,
        metrics: Metrics,
        give_up: Callable[[], object],
    ) -> None:
        self.connection, self.give_up = connection, give_up
        self._part, self._producer, self._metrics = part, producer, metrics
        self._letters: DeadLetters | None = None
        self._log_at = -math.inf
        metrics.dead_letters.labels(part)

    def send(self, pieces: Sequence[Outgoing]) -> list[Any]:
        """Start sending, and do not wait."""
        return [
            self._producer.send(self.connection.topic(one.place[0]), one.value, one.key, one.headers, one.place[1])
            for one in pieces
        ]

    def publish(self, pieces: Sequence[Outgoing]) -> None:
        if self.give_up():  # another worker may have the shard by now
            raise AbandonedError
        acknowledged(self.send(pieces), self.give_up)

    def reject(self, place: Place, record: Received, reason: str) -> None:
        topic = self.connection.topic(place[0])
        self._letters = self._letters or DeadLetters(self.connection, self.give_up)
        self._letters.send(topic, place[1], record.offset, record.key, record.value, reason)
        self._metrics.dead_letters.labels(self._part).inc()
        if time.monotonic() >= self._log_at:
            self._log_at = time.monotonic() + _LOG_EVERY_S
            log.warning("A message of %s went to the dead letters: %s", topic, reason)

    def newest_first(self, topic: str) -> Iterator[Received]:
        """The messages of a topic with one partition, from its present end backwards."""
        part, size = TopicPartition(self.connection.topic(topic), 0), _FIRST_WINDOW
        with closing(self.connection.consumer(fetch_max_wait_ms=10)) as consumer:
            consumer.assign([part])
            first, end = (offsets(ask, [part])[part] for ask in (consumer.beginning_offsets, consumer.end_offsets))
            while end > first:
                start, window = max(first, end - size), []
                consumer.seek(part, start)
                while (consumer.position(part, timeout_ms=_POLL_MS) or 0) < end:
                    if self.give_up():
                        raise AbandonedError
                    window += [received(one) for one in consumer.poll(_POLL_MS).get(part, ()) if one.offset < end]
                yield from reversed(window)
                # Compaction leaves long stretches of offsets with nothing in them.
                end, size = start, 2 * size if 4 * len(window) < size else min(2 * size, _LARGEST_WINDOW)

    def close(self) -> None:
        if self._letters:
            self._letters.close()


def offsets(ask: Callable[..., dict[Any, int]], parts: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
    """`ask` is a consumer's `end_offsets` or `beginning_offsets`, for partitions that it is assigned."""
    for _ in range(_ASK_ATTEMPTS):
        with suppress(KeyError):  # kafka-python's answer while only some of the leaders are known
            return ask(list(parts), timeout_ms=_ASK_MS)
        time.sleep(_ASK_AGAIN_S)
    raise KafkaTimeoutError("some partitions have no leader")


def received(record: Any) -> Received:
    """From a record of kafka-python."""
    return Received(record.offset, record.timestamp / 1000, record.key, record.value or b"", record.headers or ())
