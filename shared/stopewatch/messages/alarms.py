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
