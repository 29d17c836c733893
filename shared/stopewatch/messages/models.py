"""Messages about the velocity model."""

from typing import ClassVar

from stopewatch.messages.base import Message
from stopewatch.messages.seismic import Phase, Point


class VelocityModel(Message, frozen=True, kw_only=True):
    """A learned model. Numbers rise from 1; 0 stands for the site file's."""

    topic: ClassVar[str] = "velocity-models"
    number: int
    from_ns: int  # the data time from which it is to be used
    data: bytes  # an .npz of x, y, z, vp, vs, coverage and uncertainty
    events: int  # that it has learned from
    held_out_before_s: float  # the residual of held-out events in the model before it
    held_out_after_s: float


class VelocityChange(Message, frozen=True, kw_only=True):
    """A significant change of speed with time, in well-covered rock."""

    topic: ClassVar[str] = "velocity-changes"
    id: str
    time_ns: int
    centre: Point
    radius_m: float
    phase: Phase
    share: float  # of the speed; negative for a drop
    sigmas: float


class Pin(Message, frozen=True, kw_only=True):
    """An operator's choice of model. It holds until one that was issued later replaces it."""

    topic: ClassVar[str] = "pins"
    issued_ns: int
    number: int | None  # None follows the newest model again
    data: bytes = b""  # as in that model's message, so that no processor need keep old ones
