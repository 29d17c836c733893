"""The alarms that only a runtime can raise. The alerter's worker hears from every worker on the alert path."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress

from kafka import TopicPartition

from stopewatch.errors import UnreadableMessageError
from stopewatch.messages.alarms import Alarm, Heartbeat
from stopewatch.messages.base import Message
from stopewatch.messages.codec import decode
from stopewatch.settings.monitoring import Monitoring
from stopewatch.times import NS, to_ns
from stopewatch_services.kafka.clients import Connection
from stopewatch_services.kafka.context import Context
from stopewatch_services.kafka.parcels import wrap
from stopewatch_services.kafka.post import KafkaPost
from stopewatch_services.monitoring.behind import Backlog
from stopewatch_services.monitoring.metrics import Metrics
from stopewatch_services.runtime.stopping import StopRequest

log = logging.getLogger(__name__)

HEARTBEAT_S = 2.0
# By whether each has shards. The other services only revise an event, and may take their time.
_ALERT_PATH = {"ingest": False, "trigger": True, "detector": False, "cutter": True, "locator": False, "catalog": False}
_JUDGE_EVERY_S = 1.0


class Siren:
    """Publishes an alarm when it changes, and at first, since the worker before this one may have left it standing."""

    def __init__(self, name: str, post: KafkaPost, metrics: Metrics) -> None:
        self._name, self._post, self._metrics = name, post, metrics
        self._active: bool | None = None

    def tell(self, detail: str | None) -> None:
        if bool(detail) is self._active:
            return
        alarm = Alarm(name=self._name, active=bool(detail), detail=detail or "It is over.", wall_ns=time.time_ns())
        if detail or self._active:
            log.warning("Alarm (%s): %s", alarm.name, alarm.detail, extra={"fields": {"alarm": alarm.name}})
        self._post.publish(wrap(alarm))
        self._metrics.observe(alarm)
        self._active = alarm.active


class Tail:
    """What is published on a topic from now on."""

    def __init__(self, connection: Connection, topic: str) -> None:
        self._consumer = connection.consumer(auto_offset_reset="latest")
        self._consumer.assign([TopicPartition(connection.topic(topic), 0)])

    def read(self, wait_s: float) -> Iterator[Message]:
        for records in self._consumer.poll(1000 * wait_s).values():
            for record in records:
                with suppress(UnreadableMessageError):  # another follows within seconds
                    yield decode(record.value or b"")

    def close(self) -> None:
        self._consumer.close()


class PathWatch:
    """The lag is the longest that a message has waited on the alert path, or that a shard has not been heard of."""

    def __init__(self, settings: Monitoring, shards: int, now_s: float) -> None:
        self.backlog = Backlog(settings, usual_delay_ns=0)
        path = [(name, shard) for name, sharded in _ALERT_PATH.items() for shard in range(shards if sharded else 1)]
        self._heard = dict.fromkeys(path, (now_s, 0.0))
        self._unknown = set(path)

    def hear(self, beat: Heartbeat, now_s: float) -> None:
        for shard, waiting_s in beat.waiting_s.items():
            if (beat.service, shard) in self._heard:
                self._heard[beat.service, shard] = (now_s, waiting_s)
                self._unknown.discard((beat.service, shard))

    def judge(self, now_s: float) -> str | None:
        """Why the alarm stands, if it does."""
        lags_s: Mapping[tuple[str, int], float] = {
            shard: waiting_s + max(0.0, now_s - heard_s - 2 * HEARTBEAT_S)
            for shard, (heard_s, waiting_s) in self._heard.items()
        }
        worst = max(lags_s, key=lags_s.__getitem__)
        self.backlog.update(to_ns(now_s), to_ns(now_s) - round(lags_s[worst] * NS), idle_share=0.0)
        return self.backlog.alarm and f"{self.backlog.alarm} The {worst[0]} service is slow or has stopped."

    @property
    def informed(self) -> bool:
        """Whether every shard has been heard of."""
        return not self._unknown


def watch_path(context: Context, post: KafkaPost, stop: StopRequest) -> None:
    settings = context.site.settings.monitoring
    watch = PathWatch(settings, context.site.shards, time.monotonic())
    siren, judge_at = Siren("behind", post, context.metrics), 0.0
    with closing(Tail(context.connection, Heartbeat.topic)) as tail:
        while stop.signal is None:
            for beat in tail.read(_JUDGE_EVERY_S / 2):
                if isinstance(beat, Heartbeat):
                    watch.hear(beat, time.monotonic())
            if time.monotonic() >= judge_at:
                judge_at, detail = time.monotonic() + _JUDGE_EVERY_S, watch.judge(time.monotonic())
                context.metrics.behind.set(watch.backlog.lag_s)
                if detail or (watch.informed and watch.backlog.lag_s < settings.behind_s / 2):
                    siren.tell(detail)
