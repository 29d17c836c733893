"""The position of the source that feeds a site's topics, kept beside them so that any machine can go on from it."""

from contextlib import closing

from kafka import KafkaProducer, TopicPartition

from stopewatch.errors import StopewatchError, UnreadableMessageError
from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch_services.kafka.chunks import Joiner, split
from stopewatch_services.kafka.clients import AbandonedError, Connection, acknowledged
from stopewatch_services.kafka.topics import FEED_POSITION
from stopewatch_services.processors.contract import State
from stopewatch_services.runtime.stopping import StopRequest


class Bookmark:
    """Saves under two sets of keys in turn, so that compaction after half a save leaves the one before it whole."""

    def __init__(self, connection: Connection, producer: KafkaProducer, stop: StopRequest) -> None:
        self._connection, self._producer, self._stop = connection, producer, stop
        self._topic = connection.topic(FEED_POSITION)
        self._saved: bytes | None = None
        self._side = b"b"

    def load(self) -> State | None:
        """The last position that was saved whole."""
        part, joiner = TopicPartition(self._topic, 0), Joiner()
        try:
            with closing(self._connection.consumer()) as consumer:
                consumer.assign([part])
                end = consumer.end_offsets([part])[part]
                while end and (consumer.position(part, timeout_ms=500) or 0) < end:
                    if self._stop.signal is not None:
                        raise AbandonedError
                    for record in consumer.poll(500).get(part, ()):
                        if value := joiner.add(record.headers, record.value):
                            self._saved, self._side = value, (record.key or b"")[:1]
            return None if self._saved is None else unpack_state(self._saved)
        except UnreadableMessageError as error:
            raise StopewatchError(
                f"The source's position in {self._topic} cannot be read: {error}. Delete that topic to send the source"
                " from its start."
            ) from None

    def save(self, position: State) -> None:
        if (value := pack_state(position)) == self._saved:
            return
        side = b"b" if self._side == b"a" else b"a"
        sent = [
            self._producer.send(self._topic, piece, b"%s%d" % (side, index), headers)
            for index, (headers, piece) in enumerate(split(value))
        ]
        acknowledged(sent, lambda: self._stop.signal)
        self._saved, self._side = value, side
