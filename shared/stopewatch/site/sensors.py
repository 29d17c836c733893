"""Sensors and their channels."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from stopewatch.messages.seismic import Point

Quantity = Literal["velocity", "acceleration", "pressure"]

_DIRECTIONS: dict[str, Point] = {"E": (1.0, 0.0, 0.0), "N": (0.0, 1.0, 0.0), "Z": (0.0, 0.0, 1.0)}
_PRESSURE_COMPONENTS = ("H", "F", "O", "I", "D", "U")  # those that SEED defines for instrument code D


@dataclass(frozen=True)
class Channel:
    """One component of a sensor."""

    code: str
    direction: Point | None = None  # unit vector (east, north, up) of positive counts; None if unknown
    sensitivity: float | None = None  # counts per SI unit; positive
    quantity: Quantity = "velocity"
    natural_hz: float | None = None
    damping: float | None = None


@dataclass(frozen=True)
class Sensor:
    """An instrument at one place, from `start_ns` until just before `end_ns`.

    A sensor that was moved or changed is several of these with one name. An empty `network` matches any.
    """

    name: str
    network: str
    station: str
    location: str
    position: Point
    start_ns: int | None = None
    end_ns: int | None = None
    any_location: bool = False
    channels: tuple[Channel, ...] = ()
    # What holds for channels that are not listed:
    sensitivity: float | None = None  # negative if the polarity is reversed
    quantity: Quantity | None = None
    natural_hz: float | None = None
    damping: float | None = None

    def is_active(self, time_ns: int) -> bool:
        """Whether the sensor stood here at that time."""
        return (self.start_ns is None or self.start_ns <= time_ns) and (self.end_ns is None or time_ns < self.end_ns)

    def listed(self, code: str) -> Channel | None:
        """The listed channel that a code means. A one-letter code on either side stands for the component."""
        parts = split_code(code)
        same = [channel for channel in self.channels if split_code(channel.code) == parts]
        if not same:
            known = [(channel, split_code(channel.code)) for channel in self.channels]
            same = [channel for channel, other in known if other[-1] == parts[-1] and 1 in (len(other), len(parts))]
        return same[0] if len(same) == 1 else None

    def channel(self, code: str) -> Channel:
        """The channel with any code: as listed, or else implied by the code and the sensor's own values."""
        if listed := self.listed(code):
            return replace(listed, code=code)
        return describe_channel(code, None, None, self.sensitivity, self.quantity, self.natural_hz, self.damping)


@lru_cache(maxsize=1024)
def split_code(code: str) -> tuple[str, ...]:
    """Band, instrument and component of a SEED code (`EHZ`) or of an FDSN source id's code (`E_H_Z`)."""
    code = code.strip().upper()
    return tuple(part for part in (code.split("_") if "_" in code else code) if part) or ("",)


@lru_cache(maxsize=4096)
def describe_channel(
    code: str,
    azimuth_deg: float | None,
    dip_deg: float | None,
    sensitivity: float | None,
    quantity: Quantity | None,
    natural_hz: float | None,
    damping: float | None,
) -> Channel:
    """A channel from what is stated about it, with the rest implied by its code.

    Angles follow SEED: azimuth clockwise from grid north, dip down from the horizontal.
    """
    parts = split_code(code)
    quantity = quantity or _implied_quantity(parts)
    direction = None if quantity == "pressure" else _direction(parts[-1], azimuth_deg, dip_deg)
    if direction and sensitivity and sensitivity < 0:
        direction = (-direction[0], -direction[1], -direction[2])
    return Channel(code, direction, abs(sensitivity) if sensitivity else None, quantity, natural_hz, damping)


def _implied_quantity(parts: tuple[str, ...]) -> Quantity:
    if len(parts) == 3 and parts[1] == "N":
        return "acceleration"
    if len(parts) == 3 and parts[1] == "D" and parts[2] in _PRESSURE_COMPONENTS:
        return "pressure"
    return "velocity"


def _direction(component: str, azimuth_deg: float | None, dip_deg: float | None) -> Point | None:
    if dip_deg is not None and abs(dip_deg) == 90:
        return (0.0, 0.0, -dip_deg / 90)
    if component in ("E", "N"):
        azimuth_deg = (90.0 if component == "E" else 0.0) if azimuth_deg is None else azimuth_deg
        dip_deg = dip_deg or 0.0
    if dip_deg is None:
        return _DIRECTIONS.get(component)
    if azimuth_deg is None:
        return None
    azimuth, dip = math.radians(azimuth_deg), math.radians(dip_deg)
    east, north, up = math.sin(azimuth) * math.cos(dip), math.cos(azimuth) * math.cos(dip), -math.sin(dip)
    return (round(east, 12) + 0.0, round(north, 12) + 0.0, round(up, 12) + 0.0)  # so that 90° is exactly east
