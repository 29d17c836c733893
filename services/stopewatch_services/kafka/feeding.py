"""Writes a source's records to `waveforms`, and its other messages to their own topics."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
from kafka import KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from stopewatch.errors import StopewatchError
from stopewatch.messages.base import Message
from stopewatch.messages.codec import encode
from stopewatch.messages.stream import Progress, Tick, Waveforms
from stopewatch.records.headers import scan
from stopewatch.site.model import Site
from stopewatch_services.kafka.bookmark import Bookmark
from stopewatch_services.kafka.chunks import PIECE_BYTES
from stopewatch_services.kafka.clients import AbandonedError, Connection, acknowledged
from stopewatch_services.kafka.pacing import Pacer
from stopewatch_services.kafka.topics import WAVEFORMS
from stopewatch_services.runtime.locking import claim
from stopewatch_services.runtime.stopping import StopRequest
from stopewatch_services.sources.contract import Source

log = logging.getLogger(__name__)

AFTER = "after"  # a header: JSON of {partition: next offset}, how far `waveforms` had been written
_SAVE_EVERY_S = 2.0  # of a live source's position: what a crash sends twice
_LINGER_MS = 5  # lets the stations of one step share a request


def feed(connection: Connection, site: Site, source: Source, data_dir: Path | str, stop: StopRequest) -> None:
    """Send the source from where it last stopped, until it ends or a stop is asked for, and close it.

    The topics must exist. The position is kept in Kafka; `data_dir` holds a lock against a second feed.
    """
    with closing(source), claim(Path(data_dir) / "feed"), ExitStack() as stack, suppress(AbandonedError):
        producer = connection.producer(linger_ms=_LINGER_MS)
        stack.callback(producer.close, timeout=0)  # whatever is unacknowledged lies past the saved position
        try:
            bookmark = Bookmark(connection, producer, stop)
            _resume(source, bookmark, site)
            pacer = None if source.live else stack.enter_context(closing(Pacer(connection, stop)))
            _pump(source, _Writer(connection, producer, stop), bookmark, pacer, stop)
        except KafkaError as error:
            raise StopewatchError(
                f"{connection.topic(WAVEFORMS)} cannot be fed ({error}). Check the cluster, and start again: the feed"
                " goes on where it stopped."
            ) from None


def by_station(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Keys NET.STA, each with whole records of that station in their order, as many as fit a message."""
    index = scan(data)
    if index.corrupt:
        log.warning("%d damaged records of the source are left out.", index.corrupt)
    keys, of_channel = np.unique([f"{name.network}.{name.station}" for name in index.channels], return_inverse=True)
    stations, lengths = of_channel[index.channel], index.rows["length"]
    for station, key in enumerate(keys.tolist()):
        rows = np.flatnonzero(stations == station)
        while len(rows):
            # A record is never cut. One that is larger than the broker's limit is refused, with an error.
            fitting = max(1, int(np.searchsorted(np.cumsum(lengths[rows]), PIECE_BYTES, side="right")))
            yield key.encode(), index.extract(rows[:fitting])
            rows = rows[fitting:]


def _resume(source: Source, bookmark: Bookmark, site: Site) -> None:
    saved = bookmark.load()
    if saved and saved["live"] == source.live:
        source.seek(saved["position"])
    elif saved and saved["live"]:
        raise StopewatchError(
            f"These topics belong to a live run, whose events the files could repeat. Give a copy of {site.path}"
            " another kafka.prefix for the files."
        )
    for note in source.notes:
        log.warning("%s", note)


def _pump(source: Source, writer: "_Writer", bookmark: Bookmark, pacer: Pacer | None, stop: StopRequest) -> None:
    def save() -> None:
        bookmark.save({"live": source.live, "position": source.position()})

    saved_at = time.monotonic()
    for message in source.messages():
        writer.write(message)
        # Saved at every Progress, so that a crash never repeats records from before the end of a pass after it.
        if isinstance(message, Progress) or (source.live and time.monotonic() - saved_at >= _SAVE_EVERY_S):
            save()
            saved_at = time.monotonic()
        if pacer:
            pacer.follow(message)
        if stop.signal is not None:
            break
    save()


class _Writer:
    """Each write returns once the broker has it all, which holds the source back and keeps the topics in step."""

    def __init__(self, connection: Connection, producer: KafkaProducer, stop: StopRequest) -> None:
        self._connection, self._producer, self._stop = connection, producer, stop
        self._topic = connection.topic(WAVEFORMS)
        with closing(connection.consumer()) as consumer:
            ends = consumer.end_offsets([TopicPartition(self._topic, k) for k in producer.partitions_for(self._topic)])
        self._written = {part.partition: end for part, end in ends.items() if end}

    def write(self, message: Message) -> None:
        if isinstance(message, Waveforms):
            sent = [self._producer.send(self._topic, value, key) for key, value in by_station(message.data)]
            for place in acknowledged(sent, lambda: self._stop.signal):
                self._written[place.partition] = max(place.offset + 1, self._written.get(place.partition, 0))
        elif not isinstance(message, Tick):
            topic, headers = self._connection.topic(message.topic), [(AFTER, json.dumps(self._written).encode())]
            acknowledged([self._producer.send(topic, encode(message), headers=headers)], lambda: self._stop.signal)
