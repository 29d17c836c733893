"""The demo on a terminal: one live screen, or plain lines."""

import math

from rich.console import Console, ConsoleOptions, RenderResult
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from stopewatch.messages.alerts import Alert
from stopewatch.messages.base import Message
from stopewatch.messages.seismic import Event
from stopewatch.times import to_datetime
from stopewatch_services.demo import mine
from stopewatch_services.demo.findings import Findings, alert_line
from stopewatch_services.demo.plan import LEGEND, draw_plan, is_large

COMPILING = "The first start compiles for up to a minute; later ones do not."
EVENTS_WIDTH = 45
NARROWEST_PLAN = 30
FRAME_ROWS = 10  # what the heading, the alerts and the borders take
MOST_ROWS = 22


class Screen:
    """Draws the findings anew whenever rich asks, which is from another thread."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._instruments = mine.instruments()

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        # dict.copy is atomic, so the pipeline may go on adding.
        events = sorted(self._findings.events.copy().values(), key=lambda event: event.origin.solution.time_ns)
        alerts = list(self._findings.alerts.copy().values())
        rows = min(max(console.height - FRAME_ROWS, 4), MOST_ROWS)
        # A character is about twice as tall as it is wide, and the mine is 4 by 3.
        plan_width = min(options.max_width - EVENTS_WIDTH - 2, rows * 8 // 3)

        panels = [Panel(_event_table(events[::-1][: rows - 1]), title="Latest events", width=EVENTS_WIDTH)]
        if plan_width >= NARROWEST_PLAN:
            plan = draw_plan([each.position for each in self._instruments], events, plan_width, rows)
            legend = LEGEND if plan_width >= len(LEGEND) + 4 else "^ sensor  : stope  o event"
            panels.append(Panel(plan, title="Plan, north up", subtitle=legend, width=plan_width + 2, padding=0))
        for panel in panels:
            panel.height = rows + 2
        body = Table.grid()
        body.add_row(*panels)

        yield from self._heading(len(events))
        yield body
        yield _alert_panel(alerts, sum(panel.width or 0 for panel in panels))

    def _heading(self, events: int) -> list[Text]:
        source = self._findings.source
        title = Text.assemble(
            (f"{mine.NAME} (simulated)", "bold"),
            f"   {source.played_s:.0f} of {source.duration_s:.0f} s   ",
            ("Ctrl-C stops", "dim"),
        )
        if not events:
            return [title, Text(f"Listening. {COMPILING}", "yellow")]
        samples = sum(each.rate_hz * len(each.components) for each in self._instruments)
        rates = f"{len(self._instruments)} sensors, {samples:,.0f} samples a second"
        return [title, Text(f"{rates}   events: {events} ({60 * events / source.played_s:.0f} a minute)")]


def print_line(message: Message) -> None:
    """An observer that prints each new event and alert, for output that is no terminal."""
    if isinstance(message, Event) and message.revision == 1:
        print("{} UTC  Mw {:>5}  x {:>4}  y {:>4}  z {:>5}  +/- {} m".format(*_cells(message)), flush=True)
    elif isinstance(message, Alert) and message.revision == 1:
        print(alert_line(message), flush=True)


def _cells(event: Event) -> list[str]:
    solution, size = event.origin.solution, event.origin.size
    xx, _, _, yy, _, zz = solution.covariance
    mw = f"{'>' if size.flags else ''}{size.mw:.1f}" if size else ""
    place = [f"{metres:.0f}" for metres in solution.position]
    error_m = math.ceil(10 * math.sqrt(xx + yy + zz)) / 10  # rounded up, so that it never reads zero
    return [f"{to_datetime(solution.time_ns):%H:%M:%S}", mw, *place, f"{error_m:.1f}"]


def _event_table(events: list[Event]) -> Table:
    table = Table(box=None, pad_edge=False, expand=True)
    for heading in ("UTC", "Mw", "x", "y", "z", "+/- m"):
        table.add_column(heading, justify="left" if heading == "UTC" else "right", no_wrap=True)
    for event in events:
        table.add_row(*_cells(event), style="bold red" if is_large(event) else None)
    return table


def _alert_panel(alerts: list[Alert], width: int) -> Panel:
    if alerts:
        return Panel(Text(alert_line(alerts[-1]), "bold red"), title="Latest alert", border_style="red", width=width)
    rule = Text(f"None. The rule: above Mw {mine.ALERT_ABOVE_MW} in {mine.STOPE_NAME}.", "dim")
    return Panel(rule, title="Latest alert", width=width)
