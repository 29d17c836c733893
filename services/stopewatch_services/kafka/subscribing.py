"""Follows a public topic, and gives each revision of each alert or event once."""

import logging
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import closing
from typing import Any, get_args

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError, RetriableError

from stopewatch.errors import StopewatchError, UnreadableMessageError
from stopewatch.messages.alerts import Level
from stopewatch.messages.public import Row
from stopewatch.messages.published import INTERNAL, SCHEMA_VERSION, json_fields
from stopewatch_services.kafka.clients import Connection

log = logging.getLogger(__name__)

_LEVELS = get_args(Level)
_REMEMBERED = 200_000  # ids: two days of a busy mine's events, where a repeat comes within minutes
_POLL_S = 0.25


class Sieve:
    """Lets through what is new and important enough. An alert that was let through is followed to its end."""

    def __init__(self, min_level: Level | None = None) -> None:
        self._ignored = _LEVELS[: _LEVELS.index(min_level)] if min_level else ()
        self._revisions: OrderedDict[str, int] = OrderedDict()

    def sift(self, value: bytes) -> Row | None:
        """The message's public fields, or None to leave it out. Raises UnreadableMessageError."""
        row = json_fields(value)
        name, revision = row.get("id"), row.get("revision")
        if row.get("schema_version", SCHEMA_VERSION) != SCHEMA_VERSION:
            raise UnreadableMessageError(f"its schema_version is not {SCHEMA_VERSION}: upgrade Stopewatch")
        if not isinstance(name, str) or not isinstance(revision, int):
            raise UnreadableMessageError("it has no id or no revision")
        known = self._revisions.get(name)
        if row.get("level") in self._ignored if known is None else revision <= known:
            return None
        self._revisions[name] = revision
        self._revisions.move_to_end(name)
        if len(self._revisions) > _REMEMBERED:
            self._revisions.popitem(last=False)
        row.pop(INTERNAL, None)
        return row


def follow(connection: Connection, name: str, sieve: Sieve, *, from_start: bool) -> Iterator[Row]:
    """The messages of the topic `name`, without end. It waits for a topic that does not exist yet."""
    topic = connection.topic(name)
    try:
        with closing(connection.consumer()) as consumer:
            _assign(consumer, topic, from_start)
            while True:
                for record in _poll(consumer):
                    try:
                        if record.value is not None and (row := sieve.sift(record.value)):  # None deletes a key
                            yield row
                    except UnreadableMessageError as error:
                        log.warning("Skipped offset %d of %s/%d: %s.", record.offset, topic, record.partition, error)
    except KafkaError as error:
        raise StopewatchError(
            f"{topic} cannot be read ({error}). Check the cluster, and that the account may read this topic."
        ) from None


def _assign(consumer: KafkaConsumer, topic: str, from_start: bool) -> None:
    waited = False
    while True:
        try:
            if parts := [TopicPartition(topic, k) for k in consumer.partitions_for_topic(topic) or ()]:
                consumer.assign(parts)
                if not from_start and not waited:  # all of a topic that was made just now is new
                    for part, end in consumer.end_offsets(parts).items():
                        consumer.seek(part, end)
                log.info("Following %s.", topic)
                return
            if not waited:
                log.warning("There is no topic %s yet. Waiting for it; if it never comes, check the prefix.", topic)
            waited = True
        except RetriableError as error:
            log.debug("Trying again after: %s", error)
        time.sleep(_POLL_S)


def _poll(consumer: KafkaConsumer) -> list[Any]:
    try:
        return [record for records in consumer.poll(1000 * _POLL_S).values() for record in records]
    except RetriableError:
        time.sleep(_POLL_S)
        return []
