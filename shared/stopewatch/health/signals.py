"""The symptoms that show in the samples, judged a second at a time across the array."""

import math
from collections import defaultdict
from collections.abc import Mapping
from statistics import median

import msgspec

from stopewatch.health.symptoms import Symptoms
from stopewatch.messages.health import ChannelVitals
from stopewatch.site.model import Site
from stopewatch.times import NS, format_time

NOISY_OVER_USUAL = 4.0  # in amplitude; costs 0.4 units of magnitude
NOISY_OVER_PEERS = 10.0  # sound sites differ by several times
LEAST_PEERS = 6  # channels
HUM_SHARE = 0.7  # of the power
# The usual noise follows a fall within seconds and a rise within an hour, so a lasting change becomes usual.
FALL_S, RISE_S = 10.0, 3600.0
BREAK_S = 2  # with no data from any sensor for this long, a recording has ended
CUT_S, AFTER_CUT_S = 3, 20  # so brief a run of data is a triggered cut, which longer ones of the event outlast
LOST_CHANNEL_S = 86_400  # after this, a channel counts as taken out


class _Channel(msgspec.Struct):
    since: int  # the first second of its latest run of data
    second: int  # and the last
    log_noise: float | None = None


class SignalJudge(msgspec.Struct):
    """Only seconds in which some sensor has data are judged, so the time between recordings counts against none."""

    channels: dict[str, dict[str, _Channel]] = {}  # by station, then code
    first_second: int = 0  # of the present recording
    second: int | None = None

    def judge(self, site: Site, vitals: list[ChannelVitals], active: Mapping[str, Symptoms]) -> set[str]:
        """Observe one second on every active sensor. Returns the stations that have data in it."""
        second = vitals[0].second
        if self.second is None or not 0 <= second - self.second <= BREAK_S:
            self.first_second = second
            for symptoms in active.values():
                symptoms.forget(*{"absent", "gaps"}.difference(symptoms.holding))
        self.second = second
        by_station = defaultdict(list)
        for one in vitals:
            by_station[site.sensors[one.sensor].name].append(one)
        noisy = self._noisy(site, vitals)
        for station, symptoms in active.items():
            if station in by_station:
                self._observe(station, by_station[station], symptoms)
                symptoms.observe("noisy", noisy.get(station))
            elif not self._follows_cut(station, second):
                symptoms.observe("absent", self.absence(station))
        return set(by_station)

    def absence(self, station: str) -> str:
        """Since when a sensor's data is missing, in words."""
        seconds = [channel.second for channel in self.channels.get(station, {}).values()]
        return f"no data since {format_time((max(seconds) + 1) * NS)}" if seconds else "no usable data has ever come"

    def _follows_cut(self, station: str, second: int) -> bool:
        known = self.channels.get(station, {}).values()
        return any(one.second - one.since < CUT_S and 0 < second - one.second <= AFTER_CUT_S for one in known)

    def _observe(self, station: str, vitals: list[ChannelVitals], symptoms: Symptoms) -> None:
        symptoms.has_sent = True
        flat = [one.channel for one in vitals if one.flat]
        words = f"{', '.join(flat)} constant or not a number" if flat else None
        symptoms.observe("flat", words)
        symptoms.observe("dead", words if len(flat) == len(vitals) else None)
        self._observe_gaps(station, vitals, symptoms)
        symptoms.observe("absent", None)
        clipped = spikes = hum = None
        for one in vitals:
            if one.clipped:
                clipped = f"{one.clipped:.1%} of {one.channel}'s samples at the rail"
            if one.spike:
                spikes = f"lone samples of {one.spike:.0f} times the noise on {one.channel}"
            if one.hum > HUM_SHARE:
                hum = f"{one.hum:.0%} of {one.channel}'s power at the mains frequencies"
        for symptom, finding in (("clipped", clipped), ("spikes", spikes), ("hum", hum)):
            symptoms.observe(symptom, finding)

    def _observe_gaps(self, station: str, vitals: list[ChannelVitals], symptoms: Symptoms) -> None:
        second, known = vitals[0].second, self.channels[station]
        recent = max(self.first_second, second - LOST_CHANNEL_S)
        lost = [code for code, channel in known.items() if recent <= channel.second < second]
        # A gap that began before this recording, or that was reported as silence, is not counted again.
        missing_s = max((one.missing_s for one in vitals if second + 1 - one.missing_s > self.first_second), default=0)
        if lost:
            symptoms.observe("gaps", f"no data on {', '.join(lost)}")
        elif missing_s and "absent" not in symptoms.holding:
            symptoms.observe("gaps", f"data is lost, lately {missing_s:.3g} s", math.ceil(missing_s))
        else:
            symptoms.observe("gaps", None)

    def _noisy(self, site: Site, vitals: list[ChannelVitals]) -> dict[str, str]:
        """Words for each station whose noise stands out. What the whole array hears, such as a coda, does not."""
        rises, peers = [], defaultdict(list)
        for one in vitals:
            sensor = site.sensors[one.sensor]
            known = self.channels.setdefault(sensor.name, {}).setdefault(one.channel, _Channel(one.second, one.second))
            if not 0 <= one.second - known.second <= 1:
                known.since = one.second
            if abs(one.second - known.second) > RISE_S:  # what was usual on another day says little
                known.log_noise = None
            known.second = one.second
            if not one.noise:
                continue
            level = math.log(one.noise)
            usual = level if known.log_noise is None else known.log_noise
            # No single second may pull it far: a stretch of padding would make the real noise look loud.
            known.log_noise = usual + max(level - usual, -0.5) / (FALL_S if level < usual else RISE_S)
            rises.append((level - usual, sensor.name, one.channel))
            channel = sensor.channel(one.channel.rpartition(".")[2])
            if channel.sensitivity:
                peers[channel.quantity, one.rate_hz].append((one.noise / channel.sensitivity, sensor.name, one.channel))
        found = {}
        for group in peers.values():
            typical = median(noise for noise, _, _ in group)
            for noise, station, code in group:
                if len(group) >= LEAST_PEERS and noise > NOISY_OVER_PEERS * typical:
                    found[station] = f"{code}'s noise is {noise / typical:.0f} times that of like sensors"
        shared = max(median(rise for rise, _, _ in rises), 0.0) if rises else 0.0
        for rise, station, code in rises:
            if rise - shared > math.log(NOISY_OVER_USUAL):
                found[station] = f"{code}'s noise is {math.exp(rise):.0f} times its usual"
        return found
