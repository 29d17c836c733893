"""`stopewatch replay`"""

import logging
import signal
import sys
import threading
from contextlib import suppress
from typing import Annotated

import typer

from stopewatch.errors import StopewatchError
from stopewatch.times import format_time

log = logging.getLogger(__name__)

_FASTEST = 1e9


def replay(
    sources: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Waveform files, or folders.")],
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="On loopback; 0 takes any free one.")
    ] = 18000,
    speed: Annotated[float, typer.Option(metavar="X", help="Seconds of data a second.")] = 1.0,
    restamp: Annotated[bool, typer.Option("--restamp", help="Shift the times so that the data begins now.")] = False,
    buffer_mb: Annotated[int, typer.Option(metavar="MB", min=1, help="Records kept for clients that are late.")] = 512,
) -> None:
    """Serve files as a SeedLink server, for drills and tests. It prints its address, and runs until stopped."""
    from stopewatch_services.seedlink.server import ReplayServer

    if not 0 < speed <= _FASTEST:
        raise StopewatchError(f"--speed {speed:g} is no speed. Give a positive number, such as 1 for real time.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        ReplayServer(sources, port, speed=speed, restamp=restamp, buffer_bytes=buffer_mb << 20) as server,
    ):
        for note in server.notes:
            log.warning("%s", note)
        print(server.url, flush=True)
        first, began = format_time(server.player.first_ns), format_time(server.player.began_ns)
        print(f"Playing the files' {first} at {began}, at speed {speed:g}.", file=sys.stderr, flush=True)
        server.wait_until_played()
        print("All records are released. The server stays up until Ctrl-C.", file=sys.stderr, flush=True)
        threading.Event().wait()
