"""Runs the gate between the public topics and `intake`."""

import shutil
import time
from contextlib import closing, suppress
from dataclasses import replace

import msgspec

from stopewatch.errors import UnreadableMessageError
from stopewatch.messages.links import Link
from stopewatch.messages.stream import Tick
from stopewatch_services.kafka.arrivals import Arrivals
from stopewatch_services.kafka.chunks import Joiner
from stopewatch_services.kafka.context import Context
from stopewatch_services.kafka.gate import Gate, GateState
from stopewatch_services.kafka.hosting import LOST
from stopewatch_services.kafka.parcels import unwrap_intake, wrap, wrap_intake
from stopewatch_services.kafka.post import KafkaPost
from stopewatch_services.kafka.topics import INTAKE
from stopewatch_services.runtime.stopping import StopRequest
from stopewatch_services.sources.live import TICK_S

PART = "gate"
_FOLDER = "gathering"
_STEP_S = 0.2  # each step costs every shard a message: half as long is a little quicker, and takes more CPU
_PUBLIC_TICK_S = 0.5  # only the alerter's rules read `ticks`
_STALL_S = 2.0  # a write that takes this long shows that the broker was away
_RECONNECT_S = 3.0  # for which producers are then waited for, as they come back one by one
_PARTITIONS_EVERY_S = 30.0


def run_gate(context: Context, post: KafkaPost, stop: StopRequest) -> None:
    """Returns on a stop, or to be started again on more partitions."""
    state, folder, metrics = _saved_state(post), context.data_dir / _FOLDER, context.metrics
    step_s = min(_STEP_S, max(TICK_S, context.site.settings.live.wait_s / 5))
    shutil.rmtree(folder, ignore_errors=True)  # what a crash left is read again from Kafka
    with (
        closing(Arrivals(post, state.positions)) as arrivals,
        closing(Gate(context.site, folder, state, time.time_ns())) as gate,
    ):
        now = time.monotonic()
        tick_at, public_at, look_at, patient_until = now, now, now + _PARTITIONS_EVERY_S, now + _RECONNECT_S
        while stop.signal is None:
            arrivals.fetch(max(0.0, tick_at - time.monotonic()))
            while (left_s := tick_at - time.monotonic()) > 0:
                arrivals.fetch(left_s)
            began, step = time.monotonic(), arrivals.step(hold=gate.holding)
            step = replace(step, lagging=step.lagging or began < patient_until)
            for messages in gate.advance(step, time.time_ns()):
                pieces, sent_at = wrap_intake(messages, gate.state), time.monotonic()
                if messages and isinstance(messages[-1], Tick) and sent_at >= public_at:
                    pieces, public_at = pieces + wrap(messages[-1]), sent_at + _PUBLIC_TICK_S
                with metrics.handling(PART):
                    post.publish(pieces)
                if time.monotonic() - sent_at > _STALL_S:
                    patient_until = time.monotonic() + _RECONNECT_S
                for message in messages:
                    metrics.messages_out.labels("source", message.topic).inc()
                    if isinstance(message, Link):
                        metrics.observe(message)
                if stop.signal is not None:
                    return
            busy = not step.drained and (step.time_s is not None or step.control is not None)
            tick_at = began if busy else began + step_s
            context.gate_lag_s = max(0.0, time.time() - step.time_s) if busy and step.time_s else 0.0
            metrics.consumer_lag.labels(PART, "waveforms").set(arrivals.waiting)
            if arrivals.lost:
                context.drops[PART][LOST] += arrivals.lost
                arrivals.lost = 0
            if began > look_at:
                look_at = began + _PARTITIONS_EVERY_S
                if arrivals.is_outgrown():
                    return


def _saved_state(post: KafkaPost) -> GateState:
    """From the last whole value of `intake`."""
    joiner = Joiner()
    for record in post.newest_first(INTAKE):
        with suppress(UnreadableMessageError):  # ingest sends it to the dead letters
            if value := joiner.add(record.headers, record.value):
                return msgspec.convert(unwrap_intake(value)["gate"], GateState)
    return GateState()
