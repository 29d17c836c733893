"""An unbroken run of one channel's samples."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stopewatch.times import NS

RATE_TOLERANCE = 1e-4  # relative; wider than any clock's error, far narrower than the step between two settings


class ChannelId(NamedTuple):
    """The four codes that name a channel. A blank code is the empty string."""

    network: str
    station: str
    location: str
    channel: str

    def __str__(self) -> str:
        return ".".join(self)


@dataclass(frozen=True, slots=True, eq=False)
class Segment:
    """Evenly spaced samples: int32, float32 or float64, as recorded."""

    network: str
    station: str
    location: str
    channel: str
    start_ns: int
    rate_hz: float
    samples: np.ndarray

    @property
    def id(self) -> ChannelId:
        return ChannelId(self.network, self.station, self.location, self.channel)

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.start_ns + round(len(self.samples) * NS / self.rate_hz)


def same_rate(a_hz: float, b_hz: float) -> bool:
    """Whether two rates are readings of one setting, as 5999.9999 and 6000 are."""
    return abs(a_hz - b_hz) <= RATE_TOLERANCE * a_hz
