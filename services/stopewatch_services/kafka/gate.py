"""Decides what ingest is told, and when. It knows no broker.

Ingest's results depend on the order and timing of arrivals. The gate settles both once, and writes them to `intake`,
so that ingest does the same again after a crash.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import msgspec

from stopewatch.messages.base import Message
from stopewatch.messages.links import Link
from stopewatch.messages.stream import Progress, Tick, Waveforms
from stopewatch.records.headers import RecordIndex, scan
from stopewatch.records.routing import UNKNOWN, Router
from stopewatch.site.model import Site
from stopewatch.times import NS
from stopewatch_services.kafka.gathering import Gathering

log = logging.getLogger(__name__)

_GATHERED_SHARE = 0.5  # of a topic's size; a larger recording is processed in parts, lest `intake` overflow
PATIENT_SILENCES = 10  # how long a recording that lacks some sensors waits for them
_SLICE_BYTES = 32 << 20  # more than a file source sends before its first Progress
_ABANDONED_NS = 60 * NS  # a pass over files that has stopped for this long gives way to other input
_SERVER = "kafka"  # the name under which ingest hears of a backlog in the topics


@dataclass(frozen=True)
class Step:
    """Records, and the `Progress` or `Link` that follows them, if any."""

    index: RecordIndex
    time_s: float | None  # when the broker stored the last of the records
    control: Message | None
    positions: dict[str, int]  # after all this
    drained: bool  # nothing else has been written
    lagging: bool  # records have been waiting for a while


class GateState(msgspec.Struct):
    """`files` and `servers` are fed by our own sources, `stream` and `recording` by others. `open` awaits a sign."""

    mode: Literal["open", "files", "servers", "stream", "recording"] = "open"
    positions: dict[str, int] = {}  # while records are gathered, those before the first of them
    played_ns: int | None = None  # how far a recording has been handed on
    heard_s: float = 0.0
    ticking: bool = False
    catching_up: bool = False


class Gate:
    """Each list that `advance` gives must be stored with `state` as it then is, before the next is asked for."""

    def __init__(self, site: Site, folder: Path, state: GateState, wall_ns: int) -> None:
        self.state, self._site, self._folder = state, site, folder
        self._router, self._silence_s = Router(site), site.settings.live.silence_s
        self._gathering: Gathering | None = None
        self._heard_ns = self._wall_ns = wall_ns

    @property
    def holding(self) -> bool:
        """Whether records must wait for their `Progress`, lest they overtake the end of the pass before them."""
        return self.state.mode == "files"

    def advance(self, step: Step, wall_ns: int) -> Iterator[list[Message]]:
        state, messages = self.state, list[Message]()
        self._wall_ns = max(wall_ns, self._wall_ns) if wall_ns > self._wall_ns - NS else wall_ns
        if step.time_s is not None or step.control:
            self._heard_ns = wall_ns
        if step.time_s is not None:
            if state.mode == "stream" and step.time_s - state.heard_s > self._silence_s:
                state.mode = "open"
            state.heard_s = step.time_s
        data = step.index.data
        if state.mode in ("open", "recording") and step.time_s is not None:
            data = self._gather(step.index, step.time_s)
        if isinstance(step.control, Progress):
            if self._gathering and (state.mode == "recording" or self._gathering.size > _SLICE_BYTES):
                yield from self._play_recording(None)
            messages += self._stop_ticking()
            if self._gathering:
                data += self._gathering.as_they_came()
                self.close()
            state.mode = "open" if step.control.final else "files"
        elif step.control or (self._gathering and state.mode == "open" and self._gathering.is_live):
            yield from self._play_stream()
            state.mode = "servers" if step.control else "stream"
        elif self._gathering and self._is_complete(self._gathering, step):
            yield from self._play_recording(step.positions)
        elif state.mode == "files" and not step.drained and wall_ns - self._heard_ns > _ABANDONED_NS:
            log.warning("The files' feed has stopped half way, and other records are waiting. They are taken now.")
            state.mode = "open"
        elif state.mode == "recording" and not self._gathering and step.drained:  # Kafka has deleted it meanwhile
            state.mode, state.played_ns = "open", None
        if not self._gathering and state.mode != "recording":
            state.positions = step.positions
        live = state.mode not in ("files", "recording") and not isinstance(step.control, Progress)
        # Ingest must hear of a backlog before its records, and of its end after them.
        messages += self._catch_up(True) if live and step.lagging else []
        messages += [Waveforms(data=data)] if data else []
        messages += [step.control] if step.control else []
        if live:
            messages += [*self._catch_up(step.lagging), self._tick()]
        if messages:
            yield messages

    def close(self) -> None:
        if self._gathering:
            self._gathering.close()
        self._gathering = None

    def _gather(self, index: RecordIndex, time_s: float) -> bytes:
        """Returns the records of unknown sensors, for ingest to count."""
        sensors = self._router.sensors(index)
        known = sensors != UNKNOWN
        if known.any():
            self._gathering = self._gathering or Gathering(self._site, self._folder)
            self._gathering.add(index, sensors, known, time_s)
        return index.extract(~known)

    def _is_complete(self, gathering: Gathering, step: Step) -> bool:
        quiet_s = (self._wall_ns - self._heard_ns) / NS if step.drained else 0.0
        wait_s = self._silence_s * (1 if quiet_s > self._silence_s and gathering.seems_whole else PATIENT_SILENCES)
        return quiet_s > wait_s or gathering.size > _GATHERED_SHARE * self._site.settings.kafka.topic_max_gb * 1e9

    def _play_recording(self, positions: dict[str, int] | None) -> Iterator[list[Message]]:
        state, gathering = self.state, self._gathering
        assert gathering is not None
        log.info("Processing a recording of %.1f MB that was sent to Kafka.", gathering.size / 1e6)
        messages = self._stop_ticking()
        for message in gathering.in_order():
            if isinstance(message, Waveforms):
                index = scan(message.data)
                data = (
                    message.data
                    if state.played_ns is None
                    else index.extract(index.rows["start_ns"] >= state.played_ns)
                )
                messages += [Waveforms(data=data)] if data else []
            elif isinstance(message, Progress) and not message.final:
                if state.played_ns is None or message.until_ns > state.played_ns:
                    state.mode, state.played_ns = "recording", message.until_ns
                    yield [*messages, message]
                    messages = []
            else:
                messages.append(message)
        state.mode, state.played_ns, state.positions = "open", None, positions or state.positions
        self.close()
        yield messages

    def _play_stream(self) -> Iterator[list[Message]]:
        self.state.played_ns = None
        for message in self._gathering.in_order() if self._gathering else ():
            if isinstance(message, Waveforms):
                yield [*self._catch_up(True), message, self._tick()]
        self.close()

    def _stop_ticking(self) -> list[Message]:
        """End any live pass, whose watermark would make the files' records late."""
        ticking, self.state.ticking, self.state.catching_up = self.state.ticking, False, False
        return [Progress(until_ns=0, final=True)] if ticking else []

    def _catch_up(self, catching_up: bool) -> list[Message]:
        changed, self.state.catching_up = catching_up != self.state.catching_up, catching_up
        return [Link(server=_SERVER, connected=True, catching_up=catching_up, detail="")] if changed else []

    def _tick(self) -> Tick:
        self._wall_ns += 1  # ingest takes an equal time for a repeat
        self.state.ticking = True
        return Tick(wall_ns=self._wall_ns)
