"""The trigger's two compiled stages: samples to energy a step, and energy to onsets.

Both carry their state in arrays and sum in integers, so that where the stream is cut changes no bit.
"""

import math

import numba
import numpy as np

from stopewatch.messages.stream import NO_DATA
from stopewatch.onsets.filters import biquad, despiked, section, split

ONSET_VALUES = 64  # onsets run from 1 to 63, and 0 is NO_DATA
LEVEL_PER_NEPER = 8.0  # a level is 1 + 8 ln(energy / noise)
BACKGROUND_WINDOWS = 10
RECENT_ALLOWANCE = 1.0  # nepers by which the last window may exceed the background before it raises it

ENERGY_ONE = 4096.0  # the noise's energy in fixed point
LARGEST_ENERGY = 1e11
LOG_ONE = 1024.0
FLAT_SAMPLES = 100  # this many equal samples are a dead channel or a filled gap
NOISE_STEPS = 3000  # memory of a channel's noise level
RECENT_STEPS = 100
FIRST_NOISE_STEPS = 6
HUM_GAIN = 0.08  # the comb learns in about 12 of its periods, and adds 4% to the noise's power

# Energy is measured in three bands, each against its own noise, which whitens the red noise of real ground.
# P uses all three and S the lower two, weighted about by their widths.
BAND_WEIGHTS = (1, 2, 2)

# A channel's state: 4 delayed samples and 10 filter memories, then these. The last three hold a value a band.
OFFSET, AGE, FLAT, COUNT, SEEN, SUMS, NOISE, RECENT, STATE_SIZE = 14, 15, 16, 17, 18, 19, 22, 25, 28


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False)  # type: ignore[call-overload]
def add_energy(
    samples: np.ndarray,
    sections: np.ndarray,
    settle: int,
    state: np.ndarray,
    comb: np.ndarray,
    comb_at: int,
    first: int,
    fraction: float,
    steps_per_sample: float,
    shift: int,
    shares: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Filter one channel, and add its energy over its noise to the sensor's `totals` (steps, [P, S, their weights]).

    Sample i is number `first + i` since the channel's anchor, and lies in row
    `shift + floor(fraction + number × steps_per_sample)`. `sections` are two high-passes, a low-pass, and the
    low-passes at the upper and the lower split. `comb` holds the mean cycle of the mains hum, which is taken off.
    """
    high1, high2, low = section(sections[0]), section(sections[1]), section(sections[2])
    upper, lower = section(sections[3]), section(sections[4])
    a, b, x, c, h1, h2, h3 = state[0], state[1], state[2], state[3], state[4], state[5], state[6]
    h4, l1, l2, u1, u2, v1, v2 = state[7], state[8], state[9], state[10], state[11], state[12], state[13]
    offset, age, flat, count = state[OFFSET], int(state[AGE]), int(state[FLAT]), state[COUNT]
    sum0, sum1, sum2 = state[SUMS], state[SUMS + 1], state[SUMS + 2]
    hum_limit = _hum_limit(state)
    step = int(np.floor(fraction + (first - 2) * steps_per_sample))  # despiking looks two samples ahead

    for i in range(samples.size):
        d = float(samples[i])
        flat = flat + 1 if d == c else 0
        if flat >= FLAT_SAMPLES or not abs(d) < 1e100:
            age = 0
        if age < 5:  # start from rest at the local median, so that an offset makes no step
            offset = max(min(b, x), min(max(b, x), c))
            h1 = h2 = h3 = h4 = l1 = l2 = u1 = u2 = v1 = v2 = sum0 = sum1 = sum2 = count = 0.0
        else:
            y, h1, h2 = biquad(high1, despiked(a, b, x, c, d) - offset, h1, h2)
            y, h3, h4 = biquad(high2, y, h3, h4)
            y, l1, l2 = biquad(low, y, l1, l2)
            if comb.size:
                y -= comb[comb_at]
                comb[comb_at] += HUM_GAIN * min(max(y, -hum_limit), hum_limit)  # limited, or events would echo
            y, top, u1, u2 = split(upper, y, u1, u2)
            bottom, middle, v1, v2 = split(lower, y, v1, v2)
            sum0 += bottom * bottom
            sum1 += middle * middle
            sum2 += top * top
            count += 1.0
        a, b, x, c = b, x, c, d
        age += 1
        comb_at = comb_at + 1 if comb_at + 1 < comb.size else 0

        position = fraction + (first + i - 1) * steps_per_sample
        if position >= step + 1:
            following = int(np.floor(position))
            if age > settle and min(sum0, sum1, sum2) > 0.0:
                seen = state[SEEN] = state[SEEN] + 1.0
                energy_s = BAND_WEIGHTS[0] * _over_noise(sum0 / count, state, 0, seen)
                energy_s += BAND_WEIGHTS[1] * _over_noise(sum1 / count, state, 1, seen)
                energy_p = energy_s + BAND_WEIGHTS[2] * _over_noise(sum2 / count, state, 2, seen)
                if seen > FIRST_NOISE_STEPS:
                    for row in range(max(step + shift, 0), min(following + shift, totals.shape[0])):
                        totals[row, 0] += shares[0] * energy_p
                        totals[row, 1] += shares[1] * energy_s
                        totals[row, 2] += shares[0] * (BAND_WEIGHTS[0] + BAND_WEIGHTS[1] + BAND_WEIGHTS[2])
                        totals[row, 3] += shares[1] * (BAND_WEIGHTS[0] + BAND_WEIGHTS[1])
                hum_limit = _hum_limit(state)
            sum0 = sum1 = sum2 = count = 0.0
            step = following

    for slot, value in enumerate((a, b, x, c, h1, h2, h3, h4, l1, l2, u1, u2, v1, v2)):
        state[slot] = value
    state[OFFSET], state[AGE], state[FLAT], state[COUNT] = offset, age, flat, count
    state[SUMS], state[SUMS + 1], state[SUMS + 2] = sum0, sum1, sum2


@numba.njit(inline="always")
def _hum_limit(state: np.ndarray) -> float:
    return 2.0 * math.sqrt(state[NOISE] + state[NOISE + 1] + state[NOISE + 2])


@numba.njit(inline="always")
def _over_noise(energy: float, state: np.ndarray, band: int, seen: float) -> int:
    """A step's energy over the band's noise level, in fixed point. The level follows it, but hardly an event."""
    noise = state[NOISE + band] if seen > 1.0 else energy
    ratio = int(ENERGY_ONE * min(energy / noise, LARGEST_ENERGY))
    limited = min(energy, 6.0 * noise) if seen > FIRST_NOISE_STEPS else energy
    state[RECENT + band] += (limited - state[RECENT + band]) * max(1.0 / seen, 1.0 / RECENT_STEPS)
    noise += (limited - noise) * max(1.0 / seen, 1.0 / NOISE_STEPS)
    state[NOISE + band] = min(noise, 4.0 * state[RECENT + band])  # when a machine stops, hear again at once
    return ratio


@numba.njit(inline="always")
def onset_of(rise: float) -> int:
    """A rise of energy, in nepers, as a small integer: fine near the noise, and coarse far above it."""
    return min(ONSET_VALUES - 1, 1 + int(16.0 * math.log(1.0 + 2.0 * max(rise, 0.0))))


def rise_of(onset: np.ndarray) -> np.ndarray:
    """The middle of the rises that give each onset."""
    return 0.5 * (np.exp((onset - 0.5) / 16.0) - 1.0)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def fill_onsets(totals: np.ndarray, window: int, first: int, out: np.ndarray) -> None:
    """P onset, S onset and level for the rows of `totals` from `first` on.

    An onset is the log of the energy in the window after a step over the geometric mean of the windows before it. A
    geometric mean hardly notices the short pulses of earlier events. A loud last window raises it at once, which
    keeps the onset of a long arrival narrow. A phase with no channel of its own uses the
    other's.
    """
    stop = first + out.shape[1]
    reach = BACKGROUND_WINDOWS * window
    logs = np.zeros(stop, np.int64)
    known = np.zeros_like(logs)
    out[:] = NO_DATA
    for phase in range(2):
        for k in range(min(logs.size, totals.shape[0] - window + 1)):
            own = phase if totals[k, 2 + phase] else 1 - phase
            energy, weight, whole = 0, 0, True
            for j in range(k, k + window):
                energy += totals[j, own]
                weight += totals[j, 2 + own]
                whole = whole and totals[j, 2 + own] > 0
            known[k] = whole
            logs[k] = int(LOG_ONE * math.log((energy + 1) / (weight * ENERGY_ONE))) if whole else 0
        before, count = 0, 0
        for k in range(window, stop):
            before += logs[k - window]
            count += known[k - window]
            if k - window >= reach:
                before -= logs[k - window - reach]
                count -= known[k - window - reach]
            if k >= first and known[k] and count >= window:
                background = before / count
                if known[k - window]:
                    background = max(background, logs[k - window] - LOG_ONE * RECENT_ALLOWANCE)
                out[phase, k - first] = onset_of((logs[k] - background) / LOG_ONE)
                level = min(255, max(1, 1 + int(LEVEL_PER_NEPER * logs[k] / LOG_ONE)))
                out[2, k - first] = max(out[2, k - first], level)
