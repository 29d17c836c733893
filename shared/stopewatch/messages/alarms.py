"""Conditions that only a runtime can see."""

from typing import ClassVar

from stopewatch.messages.base import Message


class Alarm(Message, frozen=True, kw_only=True):
    """The condition `name` ("disk" or "behind") began or ended. It enters the stream like a source's message."""

    topic: ClassVar[str] = "alarms"
    name: str
    active: bool
    detail: str
    wall_ns: int


class Heartbeat(Message, frozen=True, kw_only=True):
    """A Kafka worker is alive. `waiting_s` is the age of the message that each of its shards has in hand."""

    topic: ClassVar[str] = "heartbeats"
    service: str
    waiting_s: dict[int, float]
