"""Scanning a recording of any length, a window at a time."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from stopewatch.evidence.posterior import Weighing
from stopewatch.evidence.scanning import Search, moveout_s, scan
from stopewatch.messages.base import Message
from stopewatch.messages.seismic import Window
from stopewatch.messages.stream import Progress, Waveforms
from stopewatch.records.cuts import SensorCut, assemble
from stopewatch.records.headers import scan as index_records
from stopewatch.records.history import History
from stopewatch.records.routing import Router
from stopewatch.site.model import Site
from stopewatch.surrogate.model import Surrogate
from stopewatch.times import NS, to_ns

WINDOW_MOVEOUTS = 4  # the margins then cost less than the window itself
SAME_PERIODS = 3  # two windows' estimates of one origin time differ by less
SAME_DEVIATIONS = 5
MOST_RATE_RATIO = 2  # of the data to the surrogate, which then holds under half their band

_log = logging.getLogger(__name__)


def scan_records(site: Site, surrogate: Surrogate, messages: Iterable[Message], search: Search) -> Iterator[Weighing]:
    """The events in a source's `Waveforms` and `Progress`, in order. Memory does not grow with the recording."""
    reach_ns, slack_ns = to_ns(moveout_s(site, surrogate)), to_ns(SAME_PERIODS * surrogate.period_s)
    earlier: list[Weighing] = []
    warned = False
    for start_ns, end_ns, cuts in _windows(site, messages, reach_ns):
        if not warned and cuts and (advice := _mismatch(surrogate, [cut.rate_hz for cut in cuts])):
            warned = True
            _log.warning(advice)
        # Events just outside are sought too, so that their waves are not mistaken for events inside.
        found = scan(site, surrogate, cuts, start_ns - reach_ns // 2, end_ns + reach_ns * 3 // 2, search)
        inside = [event for event in found if start_ns - slack_ns <= event.time_ns < end_ns + slack_ns]
        yield from (event for event in inside if not any(_same(event, other, slack_ns) for other in earlier))
        earlier = inside


def _mismatch(surrogate: Surrogate, rates_hz: list[float]) -> str | None:
    """What to tell the user if the surrogate does not suit the data's band."""
    fastest_hz, slowest_hz = max(rates_hz), min(rates_hz)
    rays = surrogate.mechanism == "unknown"
    if fastest_hz * surrogate.period_s < 2:
        cure = f"--rate {fastest_hz:g}" if rays else "a lower --peak-hz"
        return f"The data are sampled too slowly for this surrogate. Train one with {cure}."
    if rays and slowest_hz > MOST_RATE_RATIO * surrogate.rate_hz:
        return (
            f"This surrogate, at {surrogate.rate_hz:g} Hz, lacks most of the data's band and may miss events. "
            f"Train one with --rate {slowest_hz:g}."
        )
    return None


def _same(one: Weighing, other: Weighing, slack_ns: int) -> bool:
    spread_m = np.sqrt(np.trace(one.covariance + other.covariance))
    apart_m = np.linalg.norm(np.subtract(one.position, other.position))
    return abs(one.time_ns - other.time_ns) < 2 * slack_ns and bool(apart_m < SAME_DEVIATIONS * spread_m)


def _windows(site: Site, messages: Iterable[Message], reach_ns: int) -> Iterator[tuple[int, int, list[SensorCut]]]:
    """Spans of origin time, each with the data around it. Time without data is skipped."""
    history, length_ns = History(Router(site)), max(WINDOW_MOVEOUTS * reach_ns, NS // 2)
    due: set[int] = set()  # the spans that records have come for
    for message in messages:
        if isinstance(message, Waveforms):
            history.add(message.data)
            rows = index_records(message.data).rows
            firsts, lasts = (rows["start_ns"] - reach_ns // 2) // length_ns, rows["end_ns"] // length_ns
            for first, last in set(zip(firsts.tolist(), lasts.tolist(), strict=True)):
                due.update(range(first, last + 1))
        elif isinstance(message, Progress):
            for span in sorted(due):
                start_ns, end_ns = span * length_ns, (span + 1) * length_ns
                first_ns, last_ns = start_ns - reach_ns, end_ns + 2 * reach_ns
                if last_ns > message.until_ns and not message.final:
                    break
                windows = [
                    Window(sensor=sensor, start_ns=first_ns, end_ns=last_ns) for sensor in range(len(site.sensors))
                ]
                yield start_ns, end_ns, assemble(site, history.cut(windows), windows)
                due.remove(span)
                history.forget(end_ns - reach_ns)
