"""P and S picks on one sensor's cut, near predicted times."""

import math

import numpy as np

from stopewatch.detection.scales import Scales
from stopewatch.messages.seismic import Phase, Pick
from stopewatch.onsets.sensor import WINDOW_SAMPLES, phase_shares
from stopewatch.picking import kernels
from stopewatch.picking.conditioning import condition, design
from stopewatch.records.cuts import SensorCut
from stopewatch.site.sensors import Sensor
from stopewatch.times import NS

PHASES: tuple[Phase, Phase] = ("P", "S")
LEAST_RISE = 3.0  # of energy, for a pick
CLEAR_RISE = 16.0  # for a first motion, or for arrivals far from their predicted times
LEAST_ALIGNMENT = 0.3  # cosine between a channel set and the ray, for a first motion


class SensorPicker:
    """Conditions a cut once, then picks it as often as the predicted times improve."""

    def __init__(self, cut: SensorCut, sensor: Sensor, scales: Scales) -> None:
        self.cut, self._sensor, self._steep = cut, sensor, scales.steep_rays
        rate_hz = cut.rate_hz
        band = scales.band(rate_hz)
        self._traces = np.empty((2, *cut.samples.shape))
        condition(cut.samples, *design(band, rate_hz), rate_hz, math.ceil(rate_hz / band[0]), self._traces)
        self._window = max(WINDOW_SAMPLES, round(scales.window_s * rate_hz))
        self._used = np.array([phase_shares(channel, self._steep) for channel in cut.channels], bool).T.copy()
        self._used[~self._used.any(axis=1)] = True
        self._energy = np.empty((2, cut.samples.shape[1]))
        for phase in range(2):
            kernels.fill_energy(self._traces[phase], self._used[phase], self._energy[phase])

    def pick(self, origin_ns: int, expected_s: np.ndarray, reach_s: np.ndarray, source: np.ndarray) -> list[Pick]:
        """The arrivals within `reach_s` of the P and S times that are `expected_s` after the origin."""
        rate_hz = self.cut.rate_hz
        lead_s = (origin_ns - self.cut.start_ns) / NS
        at_p, at_s = ((lead_s + expected) * rate_hz for expected in expected_s.tolist())
        reach_p, reach_s_wave = (reach * rate_hz for reach in reach_s.tolist())
        between = (at_p + at_s) / 2
        spans = [(at_p - reach_p - self._window / 2, min(at_p + reach_p, between))]
        if at_s - at_p > 2 * self._window:  # else S is lost in P
            spans.append((max(at_s - reach_s_wave - self._window / 2, between), at_s + reach_s_wave))
        picks = (self._time(phase, round(start), round(stop) + 1, source) for phase, (start, stop) in enumerate(spans))
        return [pick for pick in picks if pick is not None]

    def pick_first(self, source: np.ndarray) -> list[Pick]:
        """The first clear arrival anywhere in the cut, as P."""
        rise = kernels.rises(self._energy[0], self._window, 0, self._energy.shape[1])
        clear = np.flatnonzero(rise > max(CLEAR_RISE, math.sqrt(rise.max())))
        pick = self._time(0, int(clear[0]), int(clear[0]) + self._window + 1, source) if clear.size else None
        return [pick] if pick else []

    def clock_shift_s(self, origin_ns: int, expected_s: np.ndarray, reach_s: float) -> float | None:
        """The shift at which clear P and S arrivals both stand, as they do on a sensor whose clock is wrong."""
        reach = round(reach_s * self.cut.rate_hz)
        expected = np.rint(((origin_ns - self.cut.start_ns) / NS + expected_s) * self.cut.rate_hz).astype(int)
        rise_p, rise_s = (
            kernels.rises(energy, self._window, at - reach, at + reach + 1)
            for energy, at in zip(self._energy, expected.tolist(), strict=True)
        )
        both = np.minimum(rise_p, rise_s)
        best = int(both.argmax())
        return (best - reach) / self.cut.rate_hz if both[best] > CLEAR_RISE / 2 else None

    def _time(self, phase: int, start: int, stop: int, source: np.ndarray) -> Pick | None:
        swing = np.empty(len(self.cut.channels))
        onset, swing_length, rise = kernels.time_arrival(
            self._traces[phase], self._used[phase], self._energy[phase], self._window, start, max(stop, start), swing
        )
        if rise < LEAST_RISE:
            return None
        snr = math.sqrt(rise - 1)
        # A weak arrival's first swing may be missed altogether; a strong one is timed to a share of that swing.
        spread = math.hypot(0.04 * swing_length, 0.5 * self._window / snr**2, 0.4 * swing_length / snr)
        return Pick(
            station=self._sensor.name,
            phase=PHASES[phase],
            time_ns=self.cut.start_ns + round(onset * NS / self.cut.rate_hz),
            uncertainty_s=spread / self.cut.rate_hz,
            polarity=self._polarity(swing, source) if phase == 0 and rise > CLEAR_RISE else 0,
            snr=snr,
        )

    def _polarity(self, swing: np.ndarray, source: np.ndarray) -> int:
        """+1 if the first swing is a push away from the source."""
        ray = [0.0, 0.0, 1.0] if self._steep else (self._sensor.position - source).tolist()
        length = math.hypot(*ray) or 1.0
        push, alignment = 0.0, 0.0
        for channel, motion in zip(self.cut.channels, swing.tolist(), strict=True):
            if channel.quantity == "pressure":
                cosine = 1.0
            elif channel.direction is None:
                continue
            else:
                cosine = sum(a * b for a, b in zip(channel.direction, ray, strict=True)) / length
            push += cosine * motion * math.copysign(1.0, channel.sensitivity or 1.0)
            alignment += cosine**2
        clear = alignment > LEAST_ALIGNMENT**2 and abs(push) > 3 * math.sqrt(alignment)
        return int(math.copysign(1, push)) if clear else 0
