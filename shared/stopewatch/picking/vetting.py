"""Whether a picked candidate is an event of its own."""

from collections import deque
from statistics import median
from typing import Any

import msgspec

from stopewatch.messages.base import Record
from stopewatch.messages.seismic import Candidate, Pick

SURE_MARGIN = 60.0  # a stack this far over the threshold needs no second opinion
FIT_MEMORY = 31  # sure events whose misfit sets the standard
LEAST_FIT_SAMPLES = 3
WORST_MISFIT = 4.0  # times that standard
RECENT_EVENTS = 16
FITTING_WEIGHT = 0.5


class _Claim(Record, frozen=True, kw_only=True):
    """The arrivals that an accepted event has used."""

    event_id: str
    log_bayes_factor: float
    times_ns: dict[str, list[int]]


class Vetting:
    """Remembers how well real events fit on this site, and which arrivals the latest ones used."""

    def __init__(self, window_ns: int) -> None:
        self._window_ns = window_ns
        self._misfits: deque[float] = deque(maxlen=FIT_MEMORY)
        self._claims: deque[_Claim] = deque(maxlen=RECENT_EVENTS)

    def fits(self, candidate: Candidate, picks: list[Pick]) -> bool:
        """Picks on chance onsets spread over their whole search window. Real ones fit as other real events do."""
        if candidate.margin >= SURE_MARGIN:
            self._misfits.append(misfit(picks))
            return True
        return len(self._misfits) < LEAST_FIT_SAMPLES or misfit(picks) <= WORST_MISFIT * max(median(self._misfits), 0.5)

    def owner(self, event_id: str, log_bayes_factor: float, picks: list[Pick]) -> str | None:
        """The id to publish these picks under.

        If most of them are an earlier event's, this is that event again: the better solution takes its id, and a worse
        one gets None.
        """
        fitting = [pick for pick in picks if (pick.weight or 0) >= FITTING_WEIGHT]
        for claim in self._claims:
            shared = sum(
                any(abs(pick.time_ns - time_ns) < self._window_ns for time_ns in claim.times_ns.get(pick.station, ()))
                for pick in fitting
            )
            if 2 * shared > min(len(fitting), sum(map(len, claim.times_ns.values()))):
                if log_bayes_factor <= claim.log_bayes_factor:
                    return None
                event_id = claim.event_id
                self._claims.remove(claim)
                break
        times_ns: dict[str, list[int]] = {}
        for pick in fitting:
            times_ns.setdefault(pick.station, []).append(pick.time_ns)
        self._claims.append(_Claim(event_id=event_id, log_bayes_factor=log_bayes_factor, times_ns=times_ns))
        return event_id

    def snapshot(self) -> dict[str, Any]:
        return {"misfits": list(self._misfits), "claims": list(self._claims)}

    def restore(self, state: dict[str, Any]) -> None:
        self._misfits = deque(state["misfits"], maxlen=FIT_MEMORY)
        self._claims = deque(msgspec.convert(state["claims"], list[_Claim]), maxlen=RECENT_EVENTS)


def misfit(picks: list[Pick]) -> float:
    """The median residual in units of its pick's uncertainty, leaving out the four that any hypocentre can fit."""
    scores = sorted(abs(pick.residual_s) / pick.uncertainty_s for pick in picks if pick.residual_s and pick.uncertainty_s)
    return median(scores[4:] or [0.0])
