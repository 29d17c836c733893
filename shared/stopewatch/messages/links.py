"""Messages about live input: the state of each server, and how each sensor's records arrive."""

from typing import ClassVar

from stopewatch.messages.base import Message, Record


class Link(Message, frozen=True, kw_only=True):
    """A server's state, given by a live source when it changes.

    `connected` is false only once an attempt has failed. While a server is `catching_up`, more of its backlog is on
    the way, so a sensor that lags is waited for.
    """

    topic: ClassVar[str] = "links"
    server: str
    connected: bool
    catching_up: bool
    detail: str


class SensorReception(Record, frozen=True, kw_only=True):
    """How one sensor's records arrive. The counts are since the previous `Reception`."""

    sensor: int
    silent_s: float  # since its last record, not counting time spent on a backlog
    behind_s: float  # how far its data ends before that of the array
    late_records: int
    ahead_records: int  # dated in the future


class Reception(Message, frozen=True, kw_only=True):
    """Ingest's view of every sensor that should be recording, about once a second of a live run."""

    topic: ClassVar[str] = "reception"
    wall_ns: int
    watermark_ns: int | None
    newest_ns: int | None  # how far the array's data has come; one wrong clock does not move it
    sensors: list[SensorReception]
