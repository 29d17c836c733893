"""The Faust app of one service: it joins the service's group, and its agent fills the shards' lanes.

The agent only hands records over, so it cannot fail on one and never holds up the event loop. Each fetch starts at the
offsets that the lanes ask for: Faust's commits, and its own seeking and pausing, are left out, since they skip records.
This leans on Faust's internals, so its version is pinned closely.
"""

import asyncio
import tempfile
import time
from collections.abc import AsyncIterator, Iterable
from typing import Any, Protocol

import faust
from aiokafka import TopicPartition
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from stopewatch_services.kafka.clients import Connection
from stopewatch_services.kafka.membership import ShardAssignor
from stopewatch_services.kafka.parcels import Place, Received

SESSION_S = 6.0  # the least that a broker allows by default; a dead worker's shards wait this long
_FETCH_WAIT_MS = 500  # a partition that is resumed waits for the fetch under way
_IDLE_S = 0.02
_HANDOVER_S = 1.0
_FOREVER_S = 2_000_000.0  # a worker that waits for its database fetches nothing, and must stay in the group


class Reader(Protocol):
    """What the app serves. Its methods are called on the event loop, and return at once."""

    name: str
    inputs: list[list[Place]]  # of each shard

    def held(self) -> list[int]: ...

    def assign(self, shards: list[int]) -> None: ...

    def wanted(self) -> dict[Place, int]: ...

    def offer(self, place: Place, record: Received, asked: int) -> None: ...


class _Boot(BootStrategy):
    def server(self) -> Iterable[Any]:
        """No web server, producer, tables or leader."""
        return [self.app.consumer, self.app.agents, self.app.topics, self.app._fetcher]  # type: ignore[attr-defined]


class _Thread(driver.AIOKafkaConsumerThread):
    app: "StreamApp"

    def _create_worker_consumer(self, transport: Any) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._fetch_max_wait_ms = _FETCH_WAIT_MS
        return consumer

    async def fetch(self, wanted: dict[TopicPartition, int], positions: dict[TopicPartition, int]) -> Any:
        """Runs in the consumer's thread. `positions` is where this assignment's partitions stand."""
        consumer = self._ensure_consumer()
        assigned, paused = consumer.assignment(), consumer.paused()
        parts = assigned & wanted.keys()
        consumer.pause(*(assigned - parts - paused))
        consumer.resume(*(parts & paused))
        for part in parts:
            if positions.get(part) != wanted[part]:
                consumer.seek(part, wanted[part])
                positions[part] = wanted[part]
        # While some are paused, come back soon to see whether they are wanted again.
        timeout_ms = _FETCH_WAIT_MS if parts == assigned else 1000 * _IDLE_S * 2
        batches = await consumer.getmany(*parts, timeout_ms=timeout_ms) if parts else {}
        positions.update({part: records[-1].offset + 1 for part, records in batches.items()})
        return batches


class _Consumer(driver.Consumer):
    app: "StreamApp"
    _thread: _Thread

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Any]]:
        app = self.app
        positions = app.positions
        wanted = {TopicPartition(app.topics_by_name[t], p): offset for (t, p), offset in app.reader.wanted().items()}
        if positions is None or not wanted:
            await asyncio.sleep(_IDLE_S if app.reader.held() else _FETCH_WAIT_MS / 5000)
            return
        batches = await self._thread.call_thread(self._thread.fetch, wanted, positions)
        self._read_offset.clear()  # else Faust drops what lies before a backward seek
        for part, records in batches.items():
            asked, tp = wanted[part], TP(*part)
            for record in records:
                if app.positions is not positions:  # a rebalance has moved the partitions back
                    return
                app.asked[tp, record.offset], asked = asked, record.offset + 1
                yield tp, self._to_message(tp, record)
        deadline = time.monotonic() + _HANDOVER_S
        while app.asked and time.monotonic() < deadline:
            await asyncio.sleep(0)
        app.asked.clear()  # whatever the agent has not had is fetched again

    def track_message(self, message: Any) -> None:
        """Nothing is acknowledged."""

    async def commit(self, *_: Any, **__: Any) -> bool:
        return False

    def verify_event_path(self, now: float, tp: TP) -> None:
        """The worker's watchdog does this, and acts on it."""


class StreamApp(faust.App):
    """Make and start it on a running event loop."""

    BootStrategy = _Boot

    def __init__(self, connection: Connection, reader: Reader) -> None:
        self.reader, self.retired = reader, False
        self.topics_by_name = {topic: connection.topic(topic) for places in reader.inputs for topic, _ in places}
        self.positions: dict[TopicPartition, int] | None = None  # None while it has no assignment
        self.asked: dict[tuple[TP, int], int] = {}  # for each record on its way, the offset that it answers
        inputs = [[(connection.topic(topic), part) for topic, part in places] for places in reader.inputs]
        self._dealer = dealer = ShardAssignor(inputs, reader.held)
        super().__init__(
            connection.topic(reader.name),
            broker=[f"kafka://{broker}" for broker in connection.brokers],
            broker_credentials=connection.faust_credentials(),
            broker_session_timeout=SESSION_S,
            broker_heartbeat_interval=SESSION_S / 6,
            broker_rebalance_timeout=2 * SESSION_S,
            broker_request_timeout=3 * SESSION_S,
            broker_max_poll_interval=_FOREVER_S,
            broker_max_poll_records=500,
            PartitionAssignor=lambda *_, **__: dealer,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            web_enabled=False,
            datadir=tempfile.gettempdir(),
        )
        for sensor in list(self.sensors):  # Faust's own statistics cost time, and nobody reads them
            self.sensors.remove(sensor)
        topics = self.topic(*self.topics_by_name.values(), key_serializer="raw", value_serializer="raw", acks=False)
        self.agent(topics, name=reader.name)(self._hand_over)

    async def _hand_over(self, stream: Any) -> None:
        names = {full: name for name, full in self.topics_by_name.items()}
        async for event in stream.events():
            one = event.message
            if (asked := self.asked.pop((one.tp, one.offset), None)) is not None:
                record = Received(one.offset, one.timestamp, one.key, one.value or b"", one.headers or ())
                self.reader.offer((names[one.topic], one.partition), record, asked)

    def _new_transport(self) -> Any:
        transport = super()._new_transport()
        transport.Consumer = _Consumer  # type: ignore[misc]
        return transport

    async def on_first_start(self) -> None:
        """Nothing is kept on the disk."""

    async def on_started(self) -> None:
        self.tables._tables_registered.set()  # type: ignore[attr-defined]  # else it never subscribes
        self.flow_control.resume()

    async def _stop_consumer(self) -> None:
        """There is nothing to wait for or to commit."""

    async def _on_partitions_revoked(self, revoked: set[TP]) -> None:
        """The shards work on: most of them will stay here."""
        self.positions = None

    async def _on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        await self.topics.on_partitions_assigned(assigned)
        self.rebalancing, self.positions, self._dealer.generation = False, {}, generation_id
        if not self.retired:
            self.reader.assign(self._dealer.assigned)
