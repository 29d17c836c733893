"""`stopewatch demo`"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer


def demo(
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the site file and the catalogue in this folder.")
    ] = None,
    headless: Annotated[
        bool, typer.Option("--headless", help="Run at full speed with no live view, and print a summary.")
    ] = False,
    serve: Annotated[
        int | None,
        typer.Option(metavar="PORT", min=0, max=65_535, help="Only serve the mine over SeedLink, until stopped."),
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where --serve listens.")] = "127.0.0.1",
) -> None:
    """Stream a simulated mine through the real pipeline, with a live view for two minutes."""
    if serve is not None:
        from stopewatch_services.demo.serving import serve_until_stopped

        return serve_until_stopped(host, serve, data)

    from tempfile import TemporaryDirectory

    from stopewatch_services.demo.playing import play

    if data is None:
        with TemporaryDirectory(prefix="stopewatch-demo-") as folder:
            sound = play(Path(folder), headless=headless)
    else:
        sound = play(data, headless=headless)
        print(f"To list the catalogue: stopewatch events {shlex.quote(str(data))}", file=sys.stderr)
    if not sound:
        raise typer.Exit(1)
