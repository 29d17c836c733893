"""`stopewatch pin`"""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stopewatch.errors import StopewatchError
from stopewatch_services.cli.options import SitePath

if TYPE_CHECKING:
    from stopewatch.messages.models import Pin
    from stopewatch.site.model import Site

_OFF = "off"
_MOST_DIGITS = 9


def pin(
    site: SitePath,
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model's number, 0 for the site file's, or `off` to unpin.")
    ],
    data: Annotated[Path, typer.Option(metavar="DIR", help="The data folder of the run, or of the store.")],
    database: Annotated[
        str | None, typer.Option(metavar="URL", envvar="STOPEWATCH_DATABASE", help="The catalogue, if not in DIR.")
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", envvar="STOPEWATCH_BROKER", help="For services on Kafka.")
    ] = None,
) -> None:
    """Hold detection and location to one velocity model, or let them follow the newest again."""
    from stopewatch.messages.codec import encode
    from stopewatch.messages.models import Pin
    from stopewatch.site.learned import with_model
    from stopewatch.site.loading import load_site
    from stopewatch_services.runtime import checkpoints, pins
    from stopewatch_services.store.durable import write_atomically

    if model != _OFF and not (model.isdecimal() and len(model) <= _MOST_DIGITS):
        raise StopewatchError(f"{model!r} is no model. Give a model's number, 0 for the site file's, or {_OFF}.")
    mine, number = load_site(site), None if model == _OFF else int(model)
    if number and not mine.settings.tomography.enabled:
        raise StopewatchError(f"{mine.path}: tomography.enabled is false, so no learned model is used. Set it to true.")
    if not broker and not (data / checkpoints.FILE_NAME).exists():
        raise StopewatchError(f"{data} holds no run. Give the --data of `run`, or --broker for services on Kafka.")
    speeds = _stored(database or data, number) if number else b""
    with_model(mine, speeds)  # the tables are built here, so that the alert path only maps them
    message = Pin(issued_ns=time.time_ns(), number=number, data=speeds)
    if broker:
        _publish(mine, broker, message)
    else:
        write_atomically(data / pins.FILE_NAME, encode(message))
    choice = "the newest model" if number is None else f"model {number}" if number else "the site file's model"
    print(f"Further events are located with {choice}.", file=sys.stderr)


def _stored(where: Path | str, number: int) -> bytes:
    from stopewatch_services.store.reader import open_catalogue

    with open_catalogue(where) as catalogue:
        if stored := catalogue.model(number):
            return stored.data
    raise StopewatchError(f"The catalogue has no model {number}. `stopewatch models` lists those that it has.")


def _publish(site: "Site", broker: str, message: "Pin") -> None:
    from stopewatch_services.kafka.clients import AbandonedError, Connection
    from stopewatch_services.kafka.parcels import wrap
    from stopewatch_services.kafka.post import KafkaPost
    from stopewatch_services.kafka.topics import ensure_topics
    from stopewatch_services.monitoring.metrics import Metrics

    connection = Connection(broker, site.settings.kafka, site.path.parent)
    ensure_topics(connection, site)
    producer, deadline = connection.producer(), time.monotonic() + site.settings.kafka.connect_timeout_s
    post = KafkaPost(
        "pin", connection, producer, Metrics(site.settings.monitoring), lambda: time.monotonic() > deadline
    )
    try:
        post.publish(wrap(message))
    except AbandonedError:
        raise StopewatchError(f"Kafka at {broker} did not confirm the pin. Check the broker, and pin again.") from None
    finally:
        producer.close(timeout=0)
