"""Runs all processors in one process, with no broker."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from stopewatch.messages.base import Message
from stopewatch.site.model import Site
from stopewatch_services.processors.contract import Processor
from stopewatch_services.processors.registry import load_processors
from stopewatch_services.runtime.checkpoints import Checkpoints
from stopewatch_services.runtime.locking import claim
from stopewatch_services.runtime.routing import Router
from stopewatch_services.runtime.stopping import stop_requests
from stopewatch_services.runtime.summary import Summary, Tally
from stopewatch_services.sources.contract import Source
from stopewatch_services.store.writer import Store

log = logging.getLogger(__name__)

CHECKPOINT_EVERY_S = 10.0  # of the wall clock: the most work that a crash can cost


def run(
    site: Site,
    source: Source,
    data_dir: Path | str,
    *,
    database_url: str | None = None,
    observer: Callable[[Message], None] | None = None,
    processors: Sequence[type[Processor]] | None = None,
    checkpoint_every_s: float = CHECKPOINT_EVERY_S,
) -> Summary:
    """Process the source from where the last run on `data_dir` stopped, until it ends or a signal asks for a stop.

    `observer` sees every message, the source's included. `processors` replaces the registered ones. The source is
    closed afterwards.
    """
    started = time.perf_counter()
    data_dir = Path(data_dir)
    tally = Tally()
    with (
        closing(source),
        stop_requests() as stop,
        claim(data_dir),
        closing(Store(site, data_dir, database_url)) as store,
    ):
        router = Router(site, processors or load_processors(), [store], [tally, observer] if observer else [tally])
        checkpoints = Checkpoints(data_dir, site.fingerprint, store.catalogue_id)
        position = checkpoints.resume(router.processors)
        if position is not None:
            source.seek(position)
        for note in source.notes:
            log.warning("%s", note)

        def save() -> float:
            with router.charging("checkpoints"):
                checkpoints.save(router.processors, source.position())
            return time.monotonic()

        messages = source.messages()
        saved_at = time.monotonic()
        while (stop_signal := stop.signal) is None:
            with router.charging("source"):
                message = next(messages, None)
            if message is None:
                break
            router.deliver(message)
            if time.monotonic() - saved_at >= checkpoint_every_s:
                saved_at = save()
        save()

    return Summary(
        data_s=tally.data_s,
        wall_s=time.perf_counter() - started,
        events=tally.events,
        alerts=tally.alerts,
        drops=router.drops(),
        failures=dict(router.failures),
        cpu_s=dict(router.cpu_s),
        resumed=position is not None,
        stop_signal=stop_signal,
    )
