"""Training on ray theory, and on a site's own events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stopewatch.detection.scales import TYPICAL_Q, derive_scales
from stopewatch.records.cuts import SensorCut
from stopewatch.site.model import Site
from stopewatch.surrogate.fitting import fit_surrogate, spread_points
from stopewatch.surrogate.model import Surrogate
from stopewatch.times import NS

RAY_SOURCES = 120  # pulses change slowly with the source's place
RAY_SHAPES = 4
RAY_NODES = 7
PULSE_PERIODS = 4  # the length of a shape, in periods of the site's typical frequency
PULSE_SAMPLES = (20, 160)
SAMPLES_PER_PERIOD = 8  # of the default rate
CORNERS = (0.7, 6.0)  # of the typical frequency: those of the small events whose evidence is in doubt
QUALITIES = (1.5 * TYPICAL_Q, TYPICAL_Q)  # P and S
ALIAS_CORNER = 0.35  # of the rate
ALIAS_POLES = 6
CLEAR_ARRIVAL = 5.0  # rms over that of the noise, for an arrival to be learned from
MOST_EVENTS = 200


class LocatedEvent(NamedTuple):
    """An event to learn from. `corrections_s` (sensors, 2) are added to its predicted travel times."""

    position: ArrayLike
    time_ns: int
    cuts: Sequence[SensorCut]
    corrections_s: np.ndarray | None = None


def default_rate_hz(site: Site) -> float:
    """A rate that holds the site's band."""
    return float(f"{SAMPLES_PER_PERIOD / derive_scales(site).window_s:.2g}")


def train_on_rays(site: Site, rate_hz: float | None = None, events: Sequence[LocatedEvent] = ()) -> Surrogate:
    """A surrogate for sources of unknown mechanism, from attenuated Brune pulses and the latest of `events`.

    An event's clear arrivals stand in for the pulses of ray theory at its place, and the more events there are, the
    fewer sources of ray theory are kept beside them.
    """
    rate_hz = rate_hz or default_rate_hz(site)
    period_s = max(derive_scales(site).window_s, 1 / (ALIAS_CORNER * rate_hz))
    length = int(np.clip(PULSE_PERIODS * period_s * rate_hz, *PULSE_SAMPLES))
    lead = length // 8
    events = events[-MOST_EVENTS:]
    places = np.array([event.position for event in events], dtype=float).reshape(-1, 3)
    points = np.vstack([places, spread_points(site.volume, max(RAY_SOURCES - len(events), RAY_SOURCES // 4))])
    travel_s = site.travel_times.times(points)
    corners_hz = (
        np.exp(np.random.default_rng(0).uniform(np.log(CORNERS[0]), np.log(CORNERS[1]), len(points))) / period_s
    )
    traces = np.array([_pulses(*each, rate_hz, lead, length) for each in zip(travel_s, corners_hz, strict=True)])
    learned = sum(_learn(event, travel_s[row], rate_hz, lead, traces[row]) > 0 for row, event in enumerate(events))
    return fit_surrogate(
        site,
        points,
        traces[:, :, :, None],
        mechanism="unknown",
        trained_on=f"ray theory and {learned} events" if learned else "ray theory",
        rate_hz=rate_hz,
        lead=lead,
        shapes=RAY_SHAPES * (2 if learned else 1),
        nodes=RAY_NODES,
    )


def _pulses(travel_s: np.ndarray, corner_hz: float, rate_hz: float, lead: int, length: int) -> np.ndarray:
    """Ground velocity (sensors, 2, length) of one source, with a median P energy of 1."""
    hz = np.fft.rfftfreq(4 * length, 1 / rate_hz)
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(ALIAS_POLES) + 0.5) / ALIAS_POLES))
    recorder = 1 / np.prod(1j * hz[:, None] / (ALIAS_CORNER * rate_hz) - poles, axis=1)
    source = 1j * hz / (1 + 1j * hz / corner_hz) ** 2 * np.exp(-2j * np.pi * hz * lead / rate_hz)
    # Constant Q with its dispersion; the model's speeds are taken to hold at the sample rate.
    loss = -np.pi * hz + 2j * hz * np.log(np.maximum(hz, hz[1]) / rate_hz)
    pulses = np.fft.irfft(source * recorder * np.exp((travel_s / QUALITIES)[..., None] * loss))[..., :length]
    pulses /= np.median(np.linalg.norm(pulses[:, 0], axis=-1))
    # Averaged over mechanisms, S outdoes P by (vp / vs)³ × 0.63 / 0.52.
    pulses[:, 1] *= 1.2 * np.median(travel_s[:, 1] / np.maximum(travel_s[:, 0], 1e-9)) ** 3
    return pulses


def _learn(event: LocatedEvent, travel_s: np.ndarray, rate_hz: float, lead: int, pulses: np.ndarray) -> int:
    """Put an event's clear arrivals in place of `pulses`, with their size, sign and timing. Returns how many."""
    length, count = pulses.shape[-1], 0
    if event.corrections_s is not None:
        travel_s = travel_s + event.corrections_s
    for cut in event.cuts:
        moving = [row for row, channel in enumerate(cut.channels) if channel.quantity != "acceleration"]
        for phase in range(2 if moving else 0):
            arrival_s = (event.time_ns - cut.start_ns) / NS + travel_s[cut.sensor, phase]
            at = (arrival_s + np.arange(-2 * lead - length, length) / rate_hz) * cut.rate_hz
            clock = np.arange(cut.samples.shape[1])
            motion = np.array([np.interp(at, clock, cut.samples[row], np.nan, np.nan) for row in moving])
            if not np.isfinite(motion).all():
                continue
            motion -= motion[:, :length].mean(axis=1, keepdims=True)
            before, wave = motion[:, :length], motion[:, length:]
            if not wave.std() > CLEAR_ARRIVAL * before.std():
                continue
            along = np.linalg.svd(wave, full_matrices=False)[2][0]
            pulse = pulses[cut.sensor, phase]
            likeness = np.correlate(along, pulse)
            shift = int(np.abs(likeness).argmax())
            found = along[shift : shift + length] * np.sign(likeness[shift])
            pulse[:] = found * np.linalg.norm(pulse) / max(np.linalg.norm(found), 1e-12)
            count += 1
    return count
