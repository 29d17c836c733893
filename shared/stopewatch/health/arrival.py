"""The symptoms that show in how a live run's records arrive."""

from collections.abc import Mapping

import msgspec

from stopewatch.health.symptoms import Symptoms
from stopewatch.messages.links import Reception, SensorReception
from stopewatch.site.model import Site
from stopewatch.times import to_ns

SYMPTOMS = ("unheard", "ahead", "stepped", "late", "refused")
LEAST_SILENCE_S = 5.0
SETTLING_S = 10.0  # after a start, for connecting; a pause this long between reports is a restart
LEAST_LAG_S = 5.0
# A delay on the way begins with a pause. A sensor that falls behind without one has had its clock set back.
STEP_S, STEP_REPORTS, PAUSE_S = 0.9, 4, 0.5


class ArrivalJudge(msgspec.Struct):
    """Takes ingest's reports, about one a second."""

    wall_ns: int | None = None
    settled_ns: int = 0
    recent: dict[str, list[tuple[float, float]]] = {}  # behind_s and silent_s of the last reports, by station
    fed: dict[str, bool] = {}  # the stations whose data was processed since the last report

    def judge(self, site: Site, reception: Reception, stations: Mapping[str, Symptoms]) -> None:
        live = site.settings.live
        limit_s = max(LEAST_SILENCE_S, live.silence_s + 2 * live.wait_s)
        if self.wall_ns is None or abs(reception.wall_ns - self.wall_ns) > to_ns(SETTLING_S):
            self.settled_ns, self.recent = reception.wall_ns + to_ns(max(SETTLING_S, limit_s + 1)), {}
        self.wall_ns = reception.wall_ns
        for one in reception.sensors:
            station = site.sensors[one.sensor].name
            symptoms, is_silent = stations[station], one.silent_s >= limit_s
            refused = (one.late_records or one.ahead_records) and station not in self.fed
            symptoms.observe("refused", "none of its records can be used" if refused else None)
            # A start neither makes a sensor silent, nor ends a silence without data. Nor do useless records end one
            # before they are a fault themselves, or a blind system would pass for sound in between.
            settled = reception.wall_ns >= self.settled_ns and (not refused or "refused" in symptoms.holding)
            if settled or (station in self.fed and not is_silent):
                symptoms.observe("unheard", f"nothing has arrived for {one.silent_s:.0f} s" if is_silent else None)
            self._observe_timing(station, one, symptoms, max(LEAST_LAG_S, 2 * live.wait_s))
        self.fed = {}

    def _observe_timing(self, station: str, one: SensorReception, symptoms: Symptoms, limit_s: float) -> None:
        recent = self.recent[station] = [*self.recent.get(station, []), (one.behind_s, one.silent_s)][-STEP_REPORTS:]
        fell_back = one.behind_s - recent[0][0] >= STEP_S and all(silent_s < PAUSE_S for _, silent_s in recent)
        stepped = one.late_records and (fell_back or "stepped" in symptoms.holding)
        symptoms.observe("stepped", f"its clock stepped back, and is {one.behind_s:.1f} s behind" if stepped else None)
        symptoms.observe("ahead", "its records are dated in the future" if one.ahead_records else None)
        late = None
        if one.late_records:
            lag = f"{one.behind_s:.1f} s behind the array: " if one.behind_s else ""  # the whole array may be late
            late = f"{lag}its records come too late to be used"
        elif one.behind_s - one.silent_s > limit_s:
            late = f"{one.behind_s:.1f} s behind the array"
        symptoms.observe("late", late)
