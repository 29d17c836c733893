"""Keeps files from being fed so far ahead of the workers that retention deletes what they have not read.

The detector's watermark is the measure: it shows that ingest and every trigger have come that far too.
"""

import logging
import time
from collections import deque
from contextlib import suppress

from kafka import TopicPartition

from stopewatch.errors import UnreadableMessageError
from stopewatch.messages.base import Message
from stopewatch.messages.codec import decode
from stopewatch.messages.seismic import Candidates
from stopewatch.messages.stream import Progress, Waveforms
from stopewatch.times import NS
from stopewatch_services.kafka.chunks import Joiner
from stopewatch_services.kafka.clients import Connection
from stopewatch_services.runtime.stopping import StopRequest

log = logging.getLogger(__name__)

_LEAD_SHARE = 1 / 4  # of a topic's size; the rest is for uneven shards, and for the lead of a run before a restart
_LEAST_LEAD_NS = 60 * NS  # far more than the detector must see beyond its watermark, or each would wait for the other
_TELL_AFTER_S = 60.0


class Pacer:
    def __init__(self, connection: Connection, stop: StopRequest) -> None:
        self._stop, self._limit_bytes = stop, connection.settings.topic_max_gb * 1e9 * _LEAD_SHARE
        self._part, self._joiner = TopicPartition(connection.topic(Candidates.topic), 0), Joiner()
        self._consumer = connection.consumer()
        self._consumer.assign([self._part])
        self._consumer.seek(self._part, self._consumer.end_offsets([self._part])[self._part])
        self._ahead: deque[tuple[Progress, int]] = deque()  # not yet reached, each with the bytes sent before it
        self._sent_bytes = self._done_bytes = 0

    def follow(self, message: Message) -> None:
        """Take note of a message that was sent, and wait while the lead is too long."""
        if isinstance(message, Waveforms):
            self._sent_bytes += len(message.data)
        elif isinstance(message, Progress):
            self._ahead.append((message, self._sent_bytes))
            began, told = time.monotonic(), False
            while not message.final and self._is_far_ahead() and self._stop.signal is None:
                self._listen()
                if not told and time.monotonic() - began > _TELL_AFTER_S:
                    log.warning("The files wait for the detector. Are ingest, trigger and detector all running?")
                    told = True

    def close(self) -> None:
        self._consumer.close()

    def _is_far_ahead(self) -> bool:
        if not self._ahead or self._sent_bytes - self._done_bytes <= self._limit_bytes:
            return False
        span_ns = self._ahead[-1][0].until_ns - self._ahead[0][0].until_ns
        return span_ns > _LEAST_LEAD_NS or any(progress.final for progress, _ in self._ahead)

    def _listen(self) -> None:
        for record in self._consumer.poll(500).get(self._part, ()):
            with suppress(UnreadableMessageError):  # the workers that read this topic report it
                value = self._joiner.add(record.headers, record.value)
                if value and isinstance(reached := decode(value), Candidates):
                    self._reach(reached)

    def _reach(self, reached: Candidates) -> None:
        while self._ahead:
            progress, sent_bytes = self._ahead[0]
            if not reached.final and (progress.final or progress.until_ns > reached.until_ns):
                return
            self._ahead.popleft()
            self._done_bytes = sent_bytes
            if progress.final:
                return
