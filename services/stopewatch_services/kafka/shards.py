"""The shards of a service that this worker holds, each at work in a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from kafka.errors import KafkaError

from stopewatch_services.kafka.clients import AbandonedError
from stopewatch_services.kafka.context import Context
from stopewatch_services.kafka.hosting import Host
from stopewatch_services.kafka.parcels import Place, Received
from stopewatch_services.kafka.post import KafkaPost
from stopewatch_services.kafka.tasks import Task
from stopewatch_services.kafka.vault import KafkaVault
from stopewatch_services.runtime.patience import StoppedWaitingError
from stopewatch_services.runtime.stopping import StopRequest

log = logging.getLogger(__name__)

CHECKPOINT_EVERY_S = 10.0  # the most work that a crash can cost
_LOOK_UP_S = 0.25
_RETRY_S = 1.0


@dataclass(frozen=True)
class Plan:
    """A service. Its `companions` run wherever its first shard does, until they are asked to stop."""

    name: str
    inputs: list[list[Place]]  # of each shard
    task: Callable[[int, KafkaPost, StopRequest], Task]
    companions: Sequence[Callable[[Context, KafkaPost, StopRequest], None]] = ()


class Shard:
    """`stop` asks it to finish with a checkpoint. `dropped` forbids it to write any more."""

    def __init__(self, plan: Plan, number: int, context: Context) -> None:
        self.host: Host | None = None
        self.wake, self.stop, self.dropped = threading.Event(), StopRequest(), False
        self._plan, self._number, self._context = plan, number, context
        self._name = f"{plan.name}/{number}"
        jobs = [self._work, *(self._accompany(each) for each in plan.companions if number == 0)]
        self.threads = [threading.Thread(target=self._guard, args=[job], name=self._name, daemon=True) for job in jobs]
        for thread in self.threads:
            thread.start()

    def end(self, *, drop: bool) -> None:
        self.dropped |= drop
        self.stop.signal = 1
        self.wake.set()

    def _accompany(self, companion: Callable[[Context, KafkaPost, StopRequest], None]) -> Callable[[KafkaPost], None]:
        return lambda post: companion(self._context, post, self.stop)

    def _guard(self, job: Callable[[KafkaPost], None]) -> None:
        """A job that loses the broker begins again from what is stored. Any other error ends the worker."""
        while self.stop.signal is None:
            try:
                with closing(self._context.post(self._plan.name, lambda: self.dropped)) as post:
                    job(post)
            except (AbandonedError, StoppedWaitingError):
                return
            except Exception as error:
                if not isinstance(error, KafkaError) and not self._context.is_outage(error):
                    self._context.fail(error)
                    return
                log.warning("%s waits for Kafka: %s", self._name, error)
                time.sleep(_RETRY_S)

    def _work(self, post: KafkaPost) -> None:
        plan, context = self._plan, self._context
        with ExitStack() as stack:
            with context.metrics.handling(plan.name):
                task = stack.enter_context(closing(plan.task(self._number, post, self.stop)))
            host = Host(self._name, context.site, task, plan.inputs[self._number], post, KafkaVault(self._name, post))
            stack.callback(setattr, self, "host", None)
            self.host, saved_at = host, time.monotonic()
            log.info("Working on %s.", self._name)
            while self.stop.signal is None:
                self.wake.clear()
                if not host.work():
                    self.wake.wait(_LOOK_UP_S)
                if host.overdue or time.monotonic() - saved_at >= CHECKPOINT_EVERY_S:
                    with context.metrics.handling("checkpoints"):
                        host.checkpoint()
                    saved_at = time.monotonic()
            if not self.dropped:
                host.checkpoint()


class Service:
    """What the service's Faust app serves. It outlasts that app, so that starting the app again costs no work."""

    def __init__(self, plan: Plan, context: Context) -> None:
        self.name, self.inputs = plan.name, plan.inputs
        self.shards: dict[int, Shard] = {}  # replaced and never changed, since other threads read it
        self.assigned = self.closed = False
        self.offered = 0
        self._plan, self._context = plan, context

    def held(self) -> list[int]:
        return sorted(self.shards)

    def hosts(self) -> list[Host]:
        return [host for shard in self.shards.values() if (host := shard.host)]

    def assign(self, shards: list[int]) -> None:
        if self.closed:
            return
        if not shards and (self.shards or not self.assigned):
            log.info("%s stands by: other workers have all its shards.", self.name)
        for number in self.shards.keys() - shards:
            log.info("%s/%d goes to another worker.", self.name, number)
            self.shards[number].end(drop=True)
        self.shards = {n: self.shards.get(n) or Shard(self._plan, n, self._context) for n in shards}
        self.assigned = True

    def wanted(self) -> dict[Place, int]:
        """The offset to fetch from each partition. Where shards share one, the furthest behind sets it."""
        lanes = sorted((lane for host in self.hosts() for lane in host.lanes if not lane.full), key=lambda x: -x.next)
        return {lane.place: lane.next for lane in lanes}

    def offer(self, place: Place, record: Received, asked: int) -> None:
        self.offered += 1
        for shard in self.shards.values():
            for lane in host.lanes if (host := shard.host) else ():
                if lane.place == place:
                    lane.offer(record, asked)
                    shard.wake.set()
