"""Messages about the state of the sensors: what was measured, and what it means."""

from typing import ClassVar

from stopewatch.messages.base import Message, Record, Sharded

OK = "ok"
FAULTS = ("silent", "flat", "clock", "late", "clipped", "gaps", "noisy", "spikes", "hum")  # the worst first
WAITING = "waiting"  # no data yet, and too early to call that a fault
INACTIVE = "inactive"  # outside the sensor's dates
STATUSES = (OK, WAITING, INACTIVE, *FAULTS)


class Health(Message, frozen=True, kw_only=True):
    """A sensor's status has changed, or the lesser faults beside it have."""

    topic: ClassVar[str] = "health"
    station: str
    status: str  # one of STATUSES
    detail: str
    time_ns: int


class Coverage(Message, frozen=True, kw_only=True):
    """All sensors were judged up to `time_ns`. Published every few seconds, and whenever `blind` changes."""

    topic: ClassVar[str] = "coverage"
    time_ns: int
    usable: int
    active: int
    needed: int
    blind: bool


class Vitals(Sharded, frozen=True, kw_only=True):
    """One shard's channels, measured over the intervals that have ended."""

    topic: ClassVar[str] = "vitals"
    until_ns: int
    channels: list["ChannelVitals"]
    final: bool = False


class ChannelVitals(Record, frozen=True, kw_only=True):
    """One channel in one interval."""

    sensor: int


class Clocks(Message, frozen=True, kw_only=True):
    """The clock offsets that the residuals show, as of the event at `time_ns`. Other sensors' clocks are right."""

    topic: ClassVar[str] = "clocks"
    time_ns: int
    offsets_s: dict[str, float]  # by station; positive if its arrivals are dated too late
