"""The partitions of `waveforms`, `progress` and `links` as one stream, in the order in which they were written."""

import logging
import math
import time
from collections import deque
from dataclasses import dataclass, field
from itertools import accumulate

import msgspec
import numpy as np
from kafka import TopicPartition
from kafka.errors import UnsupportedCodecError

from stopewatch.errors import StopewatchError, UnreadableMessageError
from stopewatch.messages.base import Message
from stopewatch.messages.links import Link
from stopewatch.messages.stream import Progress
from stopewatch.records.headers import RecordIndex, scan
from stopewatch_services.kafka.feeding import AFTER
from stopewatch_services.kafka.gate import Step
from stopewatch_services.kafka.lanes import Reject
from stopewatch_services.kafka.parcels import Place, Received, unwrap
from stopewatch_services.kafka.post import KafkaPost, offsets, received
from stopewatch_services.kafka.topics import WAVEFORMS

log = logging.getLogger(__name__)

_STEP_BYTES, _STEP_S = 2 << 20, 1.0  # the most of a backlog in one step
_FULL_BYTES = 4 << 20  # of one partition; beyond this it is paused
_LAGGING_S = 0.5  # without once reaching the end of every partition
_PROMISE_S = 30.0  # how long a message waits for records that its `after` names, and that do not seem to exist
_FETCH_BYTES, _FETCH_WAIT_MS = 256 << 10, 50  # spares a request for every record


@dataclass
class _Queue:
    place: Place
    done: int  # the offset after the last record that was given
    end: int
    records: deque[Received] = field(default_factory=deque)
    size: int = 0
    fetched: int = 0

    @property
    def awaited(self) -> bool:
        """Whether its next record exists, and is not here yet."""
        return not self.records and self.fetched < self.end

    def pop(self) -> Received:
        record = self.records.popleft()
        self.size, self.done = self.size - len(record.value), record.offset + 1
        return record


class Arrivals:
    """`positions` are by "TOPIC/PARTITION". `lost` counts the partitions whose position Kafka had deleted."""

    def __init__(self, post: KafkaPost, positions: dict[str, int]) -> None:
        connection, self._reject = post.connection, post.reject
        self._consumer = consumer = connection.consumer(
            fetch_min_bytes=_FETCH_BYTES, fetch_max_wait_ms=_FETCH_WAIT_MS, max_poll_records=20_000
        )
        places = [(WAVEFORMS, k) for k in sorted(consumer.partitions_for_topic(connection.topic(WAVEFORMS)))]
        parts = {
            TopicPartition(connection.topic(t), k): (t, k) for t, k in [*places, (Progress.topic, 0), (Link.topic, 0)]
        }
        consumer.assign(list(parts))
        firsts, ends = (offsets(ask, list(parts)) for ask in (consumer.beginning_offsets, consumer.end_offsets))
        self.lost, self.partitions = 0, len(places)
        self._queues: dict[TopicPartition, _Queue] = {}
        for part, place in parts.items():
            start = positions.get(f"{place[0]}/{place[1]}", 0)
            if not firsts[part] <= start <= ends[part]:
                self._report_loss(part)
                start = firsts[part]
            consumer.seek(part, start)
            self._queues[part] = _Queue(place, start, ends[part], fetched=start)
        *self._waves, progress, links = self._queues.values()
        self._controls = [progress, links]
        self._drained_at, self._blocked_at = -math.inf, math.inf

    @property
    def waiting(self) -> int:
        """How many messages have not been given yet."""
        return sum(max(0, queue.end - queue.done) for queue in self._queues.values())

    def is_outgrown(self) -> bool:
        """Whether `waveforms` has been given more partitions."""
        return len(self._consumer.partitions_for_topic(next(iter(self._queues)).topic) or ()) > self.partitions

    def fetch(self, wait_s: float) -> None:
        consumer = self._consumer
        try:
            fetched = consumer.poll(1000 * wait_s)
        except UnsupportedCodecError as error:  # no outage, so waiting would never end
            raise StopewatchError(
                f"{next(iter(self._queues)).topic} holds records that were compressed before a service first set the"
                f" topic to unpack them ({error}). Install the Python package lz4, python-snappy or zstandard to match,"
                " or delete the topic and send them again after the services have started."
            ) from None
        for part, records in fetched.items():
            queue = self._queues[part]
            if records[0].offset > queue.fetched and offsets(consumer.beginning_offsets, [part])[part] > queue.fetched:
                self._report_loss(part)
            queue.records.extend(map(received, records))
            queue.size += sum(len(record.value or b"") for record in records)
            queue.fetched = records[-1].offset + 1
        paused = consumer.paused()
        for part, queue in self._queues.items():
            queue.end = max(queue.end, consumer.highwater(part) or 0, queue.fetched)
            if queue.awaited:  # a transaction's marker takes an offset, and is no record
                queue.fetched = max(queue.fetched, consumer.position(part, timeout_ms=0) or 0)
            if (queue.size > _FULL_BYTES) != (part in paused):
                (consumer.resume if part in paused else consumer.pause)(part)

    def step(self, *, hold: bool) -> Step:
        """What comes next. With `hold`, records are given only together with the message that follows them."""
        taken: list[tuple[Place, Received]] = []
        control, size = None, 0
        waiting = [queue for queue in self._controls if queue.records]
        first = min(waiting, key=lambda queue: queue.records[0].time_s, default=None)
        after = _after(first.records[0]) if first else {}
        while not any(queue.awaited for queue in self._controls) and (first or not hold):
            due = [queue for queue in self._waves if not first or queue.done < after.get(queue.place[1], 0)]
            if any(queue.awaited for queue in due):
                break
            queue = min((one for one in due if one.records), key=lambda one: one.records[0].time_s, default=None)
            if queue is None:
                self._blocked_at = min(self._blocked_at, time.monotonic()) if due and first else math.inf
                if first and (not due or time.monotonic() - self._blocked_at > _PROMISE_S):
                    control = self._read_control(first)
                break
            if taken and (size > _STEP_BYTES or queue.records[0].time_s > taken[0][1].time_s + _STEP_S):
                break
            taken.append((queue.place, queue.pop()))
            size += len(taken[-1][1].value)
        drained = not any(queue.records or queue.awaited for queue in self._queues.values())
        if drained:
            self._drained_at = time.monotonic()
        return Step(
            index=sound_records(taken, self._reject),
            time_s=taken[-1][1].time_s if taken else None,
            control=control,
            positions={f"{queue.place[0]}/{queue.place[1]}": queue.done for queue in self._queues.values()},
            drained=drained,
            lagging=time.monotonic() - self._drained_at > _LAGGING_S,
        )

    def close(self) -> None:
        self._consumer.close()

    def _read_control(self, queue: _Queue) -> Message | None:
        record, self._blocked_at = queue.pop(), math.inf
        try:
            return unwrap(queue.place, record.value)[0]
        except UnreadableMessageError as error:
            self._reject(queue.place, record, str(error))
            return None

    def _report_loss(self, part: TopicPartition) -> None:
        self.lost += 1
        log.error(
            "DATA WAS LOST: Kafka deleted messages of %s (partition %d) before ingest read them. Raise the limits under"
            " [kafka] in the site file.",
            *part,
        )


def sound_records(taken: list[tuple[Place, Received]], reject: Reject) -> RecordIndex:
    """The records of the messages. One that is not all miniSEED is rejected, and its sound records are kept."""
    values = [record.value for _, record in taken]
    index = scan(b"".join(values))
    starts = [0, *accumulate(map(len, values))][:-1]
    if all(values) and not index.corrupt and np.isin(starts, index.rows["offset"]).all():
        return index  # one scan for all, as a scan for each would cost more than the rest of ingest
    sound = []
    for place, record in taken:
        index = scan(record.value)
        if index.corrupt or not (len(index) or index.others):
            reject(place, record, f"not whole miniSEED records; {len(index)} sound ones in it were used")
        sound.append(index.extract(np.arange(len(index))))
    return scan(b"".join(sound))


def _after(record: Received) -> dict[int, int]:
    try:
        return msgspec.json.decode(dict(record.headers).get(AFTER) or b"{}", type=dict[int, int])
    except msgspec.DecodeError:
        return {}
