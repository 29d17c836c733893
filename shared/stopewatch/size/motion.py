"""The channels of a cut that can be believed, and the peak ground velocity on them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from stopewatch.records.cuts import SensorCut
from stopewatch.site.sensors import Channel
from stopewatch.size.arrivals import Path
from stopewatch.size.kernels import greatest_square, survey
from stopewatch.times import to_ns

FEWEST_SAMPLES = 16
FULL_SCALES = frozenset(2.0**bits - less for bits in (23, 31) for less in (0, 1))
CLIP_TIES = 3  # samples at one extreme value
# Rounding flattens a slow crest too, but there the neighbouring samples lie within a few counts.
CLIP_STEP_COUNTS = 32
CLIP_LEAST_COUNTS = 1000  # below this, a few samples of noise may tie by chance
SURE_TIES = 10
# After an anti-alias filter, even an impulse leaves a fifth of its height in a neighbour.
SPIKE_NEIGHBOUR = 0.05
MOST_SPIKES = 4
DRIFT_CYCLES = 2.0  # integration drops what has fewer cycles than this in the cut


@dataclass(frozen=True)
class Motion:
    """One sensor's live, calibrated channels."""

    sensor: int
    rate_hz: float
    path: Path
    channels: list[Channel]
    counts: np.ndarray  # (channels, n), less the offset; NaN in gaps
    clipped: bool


def trim(cut: SensorCut) -> SensorCut:
    """Without the stretches at either end that no channel recorded, as where a triggered record begins."""
    if not cut.samples.size or not math.isnan(cut.samples[0, 0] + cut.samples[0, -1]):
        return cut
    held = ~np.isnan(cut.samples).all(axis=0)
    first, end = int(held.argmax()), held.size - int(held[::-1].argmax())
    return replace(cut, start_ns=cut.start_ns + to_ns(first / cut.rate_hz), samples=cut.samples[:, first:end])


def screen(cut: SensorCut, path: Path) -> Motion | None:
    """Leave out hydrophones and uncalibrated or dead channels, and mend lone spikes. None if nothing is left."""
    onset = max(0, int((path.arrival_s[0] - path.slack_s[0]) * cut.rate_hz))
    if cut.samples.shape[1] - onset < FEWEST_SAMPLES:
        return None
    facts = np.empty((len(cut.channels), 4))
    survey(np.ascontiguousarray(cut.samples), onset, facts)
    counts, rows, clipped = cut.samples.copy(), [], False
    for row, (channel, (offset, high, low, ties)) in enumerate(zip(cut.channels, facts.tolist(), strict=True)):
        if not channel.sensitivity or channel.quantity == "pressure" or not 0 < high - low < math.inf:
            continue
        trace = counts[row]
        if onset < FEWEST_SAMPLES or not math.isfinite(offset):
            offset = float(np.nanmedian(trace))
        high, low = _mend_spikes(trace[onset:], offset, high, low)
        if ties >= CLIP_TIES:
            clipped = clipped or _is_rail(trace, onset, high) or _is_rail(trace, onset, low)
        clipped = clipped or high in FULL_SCALES or -low in FULL_SCALES
        if high > low:
            trace -= offset
            rows.append(row)
    if not rows:
        return None
    channels = [cut.channels[row] for row in rows]
    return Motion(cut.sensor, cut.rate_hz, path, channels, counts[rows] if len(rows) < len(counts) else counts, clipped)


def peak_velocity(motion: Motion, after_s: float) -> float | None:
    """The greatest length of the velocity vector in m/s, from P until `after_s` after S."""
    path, rate_hz = motion.path, motion.rate_hz
    first = max(0, int((path.arrival_s[0] - path.slack_s[0]) * rate_hz))
    end = min(motion.counts.shape[1], math.ceil((path.arrival_s[1] + path.slack_s[1] + after_s) * rate_hz))
    greatest = 0.0
    # A geophone and an accelerometer in one housing see the same motion, which must not count twice.
    for quantity in {channel.quantity for channel in motion.channels}:
        scales = np.array([(channel.quantity == quantity) / (channel.sensitivity or 1) for channel in motion.channels])
        counts = _integrate(motion.counts, rate_hz) if quantity == "acceleration" else motion.counts
        greatest = max(greatest, greatest_square(counts, scales, first, end))
    return math.sqrt(greatest) or None


def _mend_spikes(trace: np.ndarray, offset: float, high: float, low: float) -> tuple[float, float]:
    """Replace extremes that last one sample, in place, and return the highest and lowest value left."""
    for _ in range(MOST_SPIKES):
        # A wave swings both ways, and a spike does not.
        if abs(high + low - 2 * offset) < 0.8 * (high - low):
            break
        index = int((trace == (high if high + low > 2 * offset else low)).argmax())
        if not 1 < index < trace.size - 2:
            break
        around = trace[[index - 2, index - 1, index + 1, index + 2]]
        if not np.ptp(around) < SPIKE_NEIGHBOUR * abs(trace[index] - around[1]):
            break
        trace[index] = (around[1] + around[2]) / 2
        high, low = float(np.fmax.reduce(trace)), float(np.fmin.reduce(trace))
    return high, low


def _is_rail(trace: np.ndarray, onset: int, extreme: float) -> bool:
    """Whether the event drove the channel against a limit at this value. Full scale is not in the site file."""
    tied = trace == extreme
    ties = np.count_nonzero(tied[onset:])
    if ties < CLIP_TIES:
        return False
    steps = np.nan_to_num(np.abs(np.diff(trace)))
    # Samples in physical units are whole counts too, times some factor.
    count = 1.0 if extreme == round(extreme) else steps.min(initial=math.inf, where=steps > 0)
    abrupt = steps[tied[1:] | tied[:-1]].max() > CLIP_STEP_COUNTS * count
    return bool(abrupt and (ties >= SURE_TIES or abs(extreme - np.nanmedian(trace)) > CLIP_LEAST_COUNTS * count))


def _integrate(counts: np.ndarray, rate_hz: float) -> np.ndarray:
    length = fft.next_fast_len(counts.shape[1], real=True)
    spectrum = fft.rfft(np.where(np.isnan(counts), 0.0, counts), length)
    cycles = np.arange(1, spectrum.shape[1])
    spectrum[:, 0] = 0
    spectrum[:, 1:] *= length / (2j * np.pi * rate_hz * cycles * (1 + (DRIFT_CYCLES / cycles) ** 4))
    return fft.irfft(spectrum, length)
