"""Runs the demo in a folder."""

import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.live import Live

from stopewatch.messages.base import Message
from stopewatch.site.loading import load_site
from stopewatch_services.demo import mine
from stopewatch_services.demo.findings import Findings
from stopewatch_services.demo.source import DemoSource
from stopewatch_services.demo.view import COMPILING, Screen, print_line
from stopewatch_services.runtime.embedded import run

HEADLESS_S = 60.0  # enough for the large event and most of its aftershocks


def play(folder: Path, *, headless: bool, duration_s: float | None = None) -> bool:
    """Stream the mine into a catalogue in `folder`, and print a summary. False if a processor failed."""
    site = load_site(mine.install(folder))
    duration_s = duration_s or (HEADLESS_S if headless else mine.DURATION_S)
    source = DemoSource(paced=not headless, duration_s=duration_s)
    findings = Findings(source)
    console = Console()
    on_screen = not headless and console.is_interactive

    def observe(message: Message) -> None:
        findings(message)
        if not headless and not on_screen:
            print_line(message)

    with ExitStack() as stack:
        if on_screen:
            stack.enter_context(Live(Screen(findings), console=console, refresh_per_second=4))
        else:
            print(f"Streaming {duration_s:.0f} s of a simulated mine. {COMPILING}", file=sys.stderr)
        summary = run(site, source, folder, observer=observe)

    if headless or summary.failures:
        # A stopped demo is not continued, as a run would be.
        print(*replace(summary, stop_signal=None).lines(), sep="\n")
    print(*findings.comparison(), sep="\n")
    return not summary.failures
