"""Whether a picked candidate is an event of its own."""

import math
from collections import deque
from statistics import median
from typing import Any

import msgspec

from stopewatch.detection.scales import Scales
from stopewatch.messages.base import Record
from stopewatch.messages.seismic import Candidate, Pick, Solution
from stopewatch.times import to_ns

SURE_MARGIN = 60.0  # a stack this far over the threshold needs no second opinion
FIT_MEMORY = 31  # sure events whose misfit sets the standard
LEAST_FIT_SAMPLES = 3
WORST_MISFIT = 4.0  # times that standard
RECENT_EVENTS = 16
FITTING_WEIGHT = 0.5
BLUR_RMS = 4.0  # origins closer than this many rms residuals are not resolved


class _Claim(Record, frozen=True, kw_only=True):
    """The arrivals that an accepted event has used."""

    event_id: str
    solution: Solution
    times_ns: dict[str, list[int]]


class Vetting:
    """Remembers how well real events fit on this site, and which arrivals the latest ones used."""

    def __init__(self, scales: Scales) -> None:
        self._scales = scales
        self._misfits: deque[float] = deque(maxlen=FIT_MEMORY)
        self._claims: deque[_Claim] = deque(maxlen=RECENT_EVENTS)

    def fits(self, candidate: Candidate, picks: list[Pick]) -> bool:
        """Picks on chance onsets spread over their whole search window. Real ones fit as other real events do."""
        if candidate.margin >= SURE_MARGIN:
            self._misfits.append(misfit(picks))
            return True
        return len(self._misfits) < LEAST_FIT_SAMPLES or misfit(picks) <= WORST_MISFIT * max(median(self._misfits), 0.5)

    def owner(self, event_id: str, solution: Solution, picks: list[Pick]) -> str | None:
        """The id to publish a solution under.

        One that shares most of an earlier event's picks, or cannot be told from it in time and place, is that event
        again: a better solution takes its id, and a worse one gets None.
        """
        times_ns: dict[str, list[int]] = {}
        for pick in picks:
            if (pick.weight or 0) >= FITTING_WEIGHT:
                times_ns.setdefault(pick.station, []).append(pick.time_ns)
        claim = _Claim(event_id=event_id, solution=solution, times_ns=times_ns)
        earlier = next((other for other in self._claims if self._are_one(claim, other)), None)
        if earlier:
            if solution.log_bayes_factor <= earlier.solution.log_bayes_factor:
                return None
            self._claims.remove(earlier)
            claim = msgspec.structs.replace(claim, event_id=earlier.event_id)
        self._claims.append(claim)
        return claim.event_id

    def _are_one(self, a: _Claim, b: _Claim) -> bool:
        blur_s = self._scales.window_s + BLUR_RMS * min(a.solution.rms_s, b.solution.rms_s)
        apart_m = math.dist(a.solution.position, b.solution.position)
        if (
            abs(a.solution.time_ns - b.solution.time_ns) < to_ns(blur_s)
            and apart_m < 2 * blur_s * self._scales.shear_m_s
        ):
            return True
        same_ns = to_ns(self._scales.window_s / 2)
        shared = sum(
            any(abs(time_ns - other_ns) < same_ns for other_ns in b.times_ns.get(station, ()))
            for station, times_ns in a.times_ns.items()
            for time_ns in times_ns
        )
        return 2 * shared > min(sum(map(len, claim.times_ns.values())) for claim in (a, b))

    def snapshot(self) -> dict[str, Any]:
        return {"misfits": list(self._misfits), "claims": list(self._claims)}

    def restore(self, state: dict[str, Any]) -> None:
        self._misfits = deque(state["misfits"], maxlen=FIT_MEMORY)
        self._claims = deque(msgspec.convert(state["claims"], list[_Claim]), maxlen=RECENT_EVENTS)


def misfit(picks: list[Pick]) -> float:
    """The median residual in units of its pick's uncertainty, leaving out the four that any hypocentre can fit."""
    scores = sorted(
        abs(pick.residual_s) / pick.uncertainty_s for pick in picks if pick.residual_s and pick.uncertainty_s
    )
    return median(scores[4:] or [0.0])
