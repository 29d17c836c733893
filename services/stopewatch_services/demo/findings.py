"""What the pipeline has reported, and how that compares with what was simulated."""

import math
from statistics import median

from stopewatch.messages.alerts import Alert
from stopewatch.messages.base import Message
from stopewatch.messages.seismic import Event
from stopewatch.simulation.sources import PointSource
from stopewatch.times import to_ns
from stopewatch_services.demo.source import DemoSource

MATCH_NS = to_ns(0.05)
MATCH_M = 100.0
UNDER_WAY_NS = to_ns(2.0)  # when a demo is stopped, events this recent are not yet due


class Findings:
    """The latest revisions of this demo's events and alerts, less any noise. An observer for the runtime."""

    def __init__(self, source: DemoSource) -> None:
        self.source = source
        self.events: dict[str, Event] = {}
        self.alerts: dict[str, Alert] = {}

    def __call__(self, message: Message) -> None:
        if isinstance(message, Event) and message.origin.solution.time_ns >= self.source.start_ns:
            if message.kind == "noise":
                self.events.pop(message.id, None)
            else:
                self.events[message.id] = message
        elif isinstance(message, Alert) and message.time_ns >= self.source.start_ns:
            self.alerts[message.id] = message

    def comparison(self) -> list[str]:
        """Lines that set the catalogue against the truth."""
        unmatched, pairs, missed = dict(self.events), [], 0
        due_ns = self.source.until_ns - (UNDER_WAY_NS if self.source.progress() < 1 else 0)
        for truth in self.source.truth:
            if near := [event for event in unmatched.values() if _matches(event, truth)]:
                pairs.append((truth, unmatched.pop(min(near, key=lambda event: _miss_m(event, truth)).id)))
            else:
                missed += truth.time_ns < due_ns

        lines = [f"Found {len(pairs)} of {len(pairs) + missed} simulated events, and {len(unmatched)} false."]
        if misses := [_miss_m(event, truth) for truth, event in pairs]:
            lines.append(f"Distance from the true place: median {median(misses):.2f} m, worst {max(misses):.2f} m.")
        if sized := [(truth.mw, event.origin.size.mw) for truth, event in pairs if event.origin.size]:
            error = median(abs(measured - true) for true, measured in sized)
            true, measured = max(sized)
            lines.append(f"Error of Mw: median {error:.2f}. The largest event, Mw {true:.2f}, read {measured:.2f}.")
        lines += [alert_line(alert) for alert in self.alerts.values()] or ["No alert was raised."]
        return lines


def alert_line(alert: Alert) -> str:
    return f"{alert.level.upper()} alert, {alert.rule}: {alert.message}"


def _miss_m(event: Event, truth: PointSource) -> float:
    return math.dist(event.origin.solution.position, truth.position)


def _matches(event: Event, truth: PointSource) -> bool:
    return abs(event.origin.solution.time_ns - truth.time_ns) < MATCH_NS and _miss_m(event, truth) < MATCH_M
