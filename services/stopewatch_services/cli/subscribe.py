"""`stopewatch subscribe`"""

import json
import logging
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from stopewatch.errors import StopewatchError


def subscribe(
    broker: Annotated[
        str, typer.Option(metavar="HOST:PORT", envvar="STOPEWATCH_BROKER", help="Kafka's address; commas part several.")
    ],
    site: Annotated[
        Path | None, typer.Option("--site", metavar="SITE", help="Take the prefix, TLS and SASL from this site file.")
    ] = None,
    prefix: Annotated[str | None, typer.Option(help="The topics' prefix. Default: the site's, or stopewatch.")] = None,
    topic: Annotated[Literal["alerts", "events"], typer.Option(help="What to print.")] = "alerts",
    from_start: Annotated[
        bool,
        typer.Option("--from-start/--new", help="Begin with all that the topic holds, or print only what follows."),
    ] = True,
    min_level: Annotated[
        Literal["yellow", "orange", "red"] | None, typer.Option(help="Only alerts that reach this level.")
    ] = None,
) -> None:
    """Print alerts or events from Kafka as JSON lines, until stopped."""
    from stopewatch.settings.kafka import Kafka, check_prefix
    from stopewatch.settings.parsing import read_settings
    from stopewatch_services.kafka import subscribing
    from stopewatch_services.kafka.clients import Connection

    if min_level and topic != "alerts":
        raise StopewatchError("Only alerts have a level. Leave out --min-level, or --topic events.")
    settings, folder = Kafka(), Path()
    if site:
        path = site / "site.toml" if site.is_dir() else site
        settings, folder = read_settings(path)[0].kafka, path.parent  # the sensor list need not be at hand
    if prefix is not None:
        try:
            settings = settings.model_copy(update={"prefix": check_prefix(prefix)})
        except ValueError as error:
            raise StopewatchError(f"--prefix {prefix!r} cannot begin a topic's name: {error}.") from None
    connection, sieve = Connection(broker, settings, folder), subscribing.Sieve(min_level)
    subscribing.log.setLevel(logging.INFO)
    # There is nothing to save, so a signal may cut short any wait for the broker.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        for row in subscribing.follow(connection, topic, sieve, from_start=from_start):
            print(json.dumps(row), flush=True)
