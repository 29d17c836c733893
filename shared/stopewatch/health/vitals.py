"""Measures each channel over whole seconds of data time."""

import math
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from stopewatch.health import kernels
from stopewatch.messages.health import ChannelVitals
from stopewatch.onsets.channel import ChannelStream
from stopewatch.records.segment import Segment
from stopewatch.times import NS

BLOCK_S, LEAST_BLOCK_SAMPLES = 0.1, 25  # short enough to fit between events, long enough to measure noise
LEAST_GAP_SAMPLES = 4  # anything shorter is a clock being corrected
LEAST_FOLDS = 5  # noise alone leaves 1 / folds of its power in the fold
RAIL_TIES = 5
RAIL_STEP_QUANTA = 8  # a signal of a few counts ties at its extremes by rounding alone
SPIKE_HEIGHT = 10  # times the noise


@dataclass
class _Meter:
    """One channel's open second. The stream keeps its place in time, and lends its comb as the fold."""

    sensor: int
    channel: str
    stream: ChannelStream
    block: np.ndarray
    second: int = 0
    received: int = 0
    missing_s: float = 0.0
    sums: np.ndarray = field(default_factory=lambda: np.zeros(kernels.SIZE))

    def add(self, segment: Segment, done: list[ChannelVitals]) -> None:
        stream, rate_hz, end_ns = self.stream, self.stream.rate_hz, self.stream.end_ns
        samples = stream.new_samples(segment)
        missing_s = 0.0 if stream.count else (stream.anchor_ns - end_ns) / NS
        fold = stream.comb if stream.comb.size else np.zeros(self.block.size)
        while samples.size:
            second, into_ns = divmod(stream.end_ns, NS)
            if second != self.second:
                self.close(done)
                self.second = second
            if missing_s * rate_hz > LEAST_GAP_SAMPLES:
                self.missing_s, missing_s = self.missing_s + missing_s, 0.0
            part = samples[: max(1, math.ceil((NS - into_ns - 1) * rate_hz / NS))]
            fold_at = int((into_ns + 1) * rate_hz / NS) % fold.size
            kernels.accumulate(part, self.sums, self.block, fold, fold_at)
            stream.count += part.size
            self.received += part.size
            samples = samples[part.size :]

    def close(self, done: list[ChannelVitals]) -> None:
        if self.received:
            done.append(self._vitals())
            self.received, self.missing_s = 0, 0.0

    def _vitals(self) -> ChannelVitals:
        sums, rate_hz = kernels.finish(self.sums, self.block, self.stream.comb).tolist(), self.stream.rate_hz
        count, floor = sums[kernels.FINITE], sums[kernels.FLOOR]
        floor = floor if floor < kernels.HUGE else 0.0
        ties = max(sums[kernels.TOP_TIES], sums[kernels.BOTTOM_TIES])
        is_lively = sums[kernels.STEP_POWER] > RAIL_STEP_QUANTA**2 * sums[kernels.QUANTUM] * count
        is_spike = 0 < SPIKE_HEIGHT**2 * floor < sums[kernels.SPIKE]
        return ChannelVitals(
            sensor=self.sensor,
            channel=self.channel,
            second=self.second,
            rate_hz=rate_hz,
            missing_s=self.missing_s + ((self.received - count) / rate_hz if count else 0.0),
            flat=self.received > 1 and sums[kernels.TOP] == sums[kernels.BOTTOM],
            noise=math.sqrt(floor / 2),
            clipped=ties / self.received if ties >= RAIL_TIES and is_lively else 0.0,
            spike=math.sqrt(2 * sums[kernels.SPIKE] / floor) if is_spike else 0.0,
            hum=self._hum(sums),
        )

    def _hum(self, sums: list[float]) -> float:
        size = self.stream.comb.size
        if not size or sums[kernels.FINITE] < LEAST_FOLDS * size:
            return 0.0
        folds, offset = self.received / size, sums[kernels.FOLD_SUM] ** 2 / self.received
        if sums[kernels.POWER] <= offset:
            return 0.0
        share = (sums[kernels.FOLD_POWER] / folds - offset) / (sums[kernels.POWER] - offset)
        return min(max((share * folds - 1) / (folds - 1), 0.0), 1.0)


class VitalsMeter:
    """Takes segments in order of start time, and gives each second's vitals once no more of it can follow."""

    def __init__(self) -> None:
        self._meters: dict[tuple[int, str], _Meter] = {}
        self._done: list[ChannelVitals] = []

    def add(self, sensor: int, segment: Segment) -> None:
        key = sensor, f"{segment.location}.{segment.channel}".lstrip(".")
        meter = self._meters.get(key)
        if meter is None or not meter.stream.has_rate(segment.rate_hz):
            if meter:
                meter.close(self._done)
            block = np.zeros(max(LEAST_BLOCK_SAMPLES, round(BLOCK_S * segment.rate_hz)))
            meter = self._meters[key] = _Meter(*key, ChannelStream.starting(segment), block)
        meter.add(segment, self._done)

    def take(self, until_second: int | None) -> list[ChannelVitals]:
        """The vitals before `until_second`. With None, all that are left, and the channels are forgotten."""
        limit = math.inf if until_second is None else until_second
        for meter in self._meters.values():
            if meter.second < limit:
                meter.close(self._done)
        if until_second is None:
            self._meters = {}
        ready = [vitals for vitals in self._done if vitals.second < limit]
        self._done = [vitals for vitals in self._done if vitals.second >= limit]
        return sorted(ready, key=lambda vitals: (vitals.second, vitals.sensor, vitals.channel))

    def snapshot(self) -> dict[str, Any]:
        meters = [vars(meter) | {"stream": vars(meter.stream)} for meter in self._meters.values()]
        return {"meters": meters, "done": self._done}

    def restore(self, state: dict[str, Any]) -> None:
        meters = (_Meter(**{**saved, "stream": ChannelStream(**saved["stream"])}) for saved in state["meters"])
        self._meters = {(meter.sensor, meter.channel): meter for meter in meters}
        self._done = msgspec.convert(state["done"], list[ChannelVitals])
