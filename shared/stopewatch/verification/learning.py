"""The verifier's surrogate: trained on ray theory at first, and again on the site's own events as they come."""

from collections import Counter
from typing import Any

import msgspec
import numpy as np

from stopewatch.detection.scales import Scales
from stopewatch.messages.base import Record
from stopewatch.messages.seismic import Point, Solution
from stopewatch.records.cuts import SensorCut
from stopewatch.site.model import Site
from stopewatch.surrogate.files import load_surrogate
from stopewatch.surrogate.model import Surrogate
from stopewatch.surrogate.training import PULSE_PERIODS, PULSE_SAMPLES, LocatedEvent, train_on_rays
from stopewatch.times import NS

LESSON_EVENTS = 40  # the first training on events comes after so many,
RETRAIN_EVERY = 2000  # and another after each so many more, on the latest
LESSON_SENSORS = 8  # the nearest; with these an event takes about 30 kB of the state
SPAN_PULSES = 1.4  # kept on either side of an arrival


class _Arrival(Record, frozen=True, kw_only=True):
    sensor: int
    start_ns: int
    rate_hz: float
    channels: list[str]
    samples: bytes  # float32, a row a channel


class _Lesson(Record, frozen=True, kw_only=True):
    position: Point
    time_ns: int
    arrivals: list[_Arrival]


class _Progress(msgspec.Struct):
    rate_hz: float | None = None
    events: int = 0
    gathered: list[_Lesson] = []
    taught: list[_Lesson] = []


def given_surrogate(site: Site) -> Surrogate | None:
    """The one that the site file names, if any. Its path counts from the site file's folder."""
    settings = site.settings.verifier
    if not (settings.enabled and settings.surrogate):
        return None
    return load_surrogate(site.path.parent / settings.surrogate, site)


class Learner:
    """Keeps what the surrogate was trained on, and not the surrogate: training gives the same result every time."""

    def __init__(self, site: Site, scales: Scales) -> None:
        self._site, self._window_s = site, scales.window_s
        self._progress = _Progress()
        self._surrogate: Surrogate | None = None

    def surrogate(self, cuts: list[SensorCut]) -> Surrogate:
        """The first cuts set its rate."""
        progress = self._progress
        if progress.rate_hz is None:
            progress.rate_hz = Counter(cut.rate_hz for cut in cuts).most_common(1)[0][0]
        if self._surrogate is None:
            events = [self._unpack(lesson) for lesson in progress.taught]
            self._surrogate = train_on_rays(self._site, progress.rate_hz, events)
        return self._surrogate

    def learn(self, solution: Solution, cuts: list[SensorCut], corrections_s: np.ndarray) -> None:
        """Take in a well located event, whose cuts are nearest first."""
        progress = self._progress
        progress.events += 1
        if (progress.events - 1) % RETRAIN_EVERY >= LESSON_EVENTS:
            return
        expected_s = self._site.travel_times.at(solution.position) + corrections_s
        arrivals = [
            self._arrival(cut, solution.time_ns + round(travel_s * NS), correction_s)
            for cut in cuts[:LESSON_SENSORS]
            for travel_s, correction_s in zip(expected_s[cut.sensor], corrections_s[cut.sensor], strict=True)
        ]
        progress.gathered.append(_Lesson(position=solution.position, time_ns=solution.time_ns, arrivals=arrivals))
        if len(progress.gathered) == LESSON_EVENTS:
            progress.taught, progress.gathered, self._surrogate = progress.gathered, [], None

    def _arrival(self, cut: SensorCut, time_ns: int, correction_s: float) -> _Arrival:
        """The samples around an arrival, moved in time by its station term."""
        pulse = max(PULSE_PERIODS * self._window_s * cut.rate_hz, PULSE_SAMPLES[0])
        at = (time_ns - cut.start_ns) / NS * cut.rate_hz
        first, last = (max(round(at + side * SPAN_PULSES * pulse), 0) for side in (-1, 1))
        return _Arrival(
            sensor=cut.sensor,
            start_ns=cut.start_ns + round((first / cut.rate_hz - correction_s) * NS),
            rate_hz=cut.rate_hz,
            channels=[channel.code for channel in cut.channels],
            samples=cut.samples[:, first:last].astype("<f4").tobytes(),
        )

    def _unpack(self, lesson: _Lesson) -> LocatedEvent:
        cuts = [
            SensorCut(
                each.sensor,
                each.start_ns,
                each.rate_hz,
                tuple(self._site.sensors[each.sensor].channel(code) for code in each.channels),
                np.frombuffer(each.samples, "<f4").reshape(len(each.channels), -1).astype(float),
            )
            for each in lesson.arrivals
            if each.samples
        ]
        return LocatedEvent(lesson.position, lesson.time_ns, cuts)

    def snapshot(self) -> dict[str, Any]:
        return msgspec.structs.asdict(self._progress)

    def restore(self, state: dict[str, Any]) -> None:
        self._progress, self._surrogate = msgspec.convert(state, _Progress), None
