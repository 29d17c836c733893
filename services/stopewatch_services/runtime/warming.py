"""Compiles or loads every kernel before live data comes, by finding one event in a small simulated mine."""

import logging
import tempfile
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from stopewatch.messages.base import Message
from stopewatch.messages.seismic import Event
from stopewatch.messages.stream import Progress, Waveforms
from stopewatch.picking.kernels import rises
from stopewatch.records.encoding import encode
from stopewatch.simulation.instruments import Instrument
from stopewatch.simulation.medium import Medium
from stopewatch.simulation.recording import Recorder
from stopewatch.simulation.site_files import write_site
from stopewatch.simulation.sources import PointSource
from stopewatch.site.loading import load_site
from stopewatch.times import NS
from stopewatch_services.processors.contract import Processor
from stopewatch_services.runtime.routing import Router

log = logging.getLogger(__name__)

_START_NS = 1_700_000_000 * NS
_SECONDS = 3
_VOLUME = ((0.0, 0.0, 0.0), (400.0, 400.0, 400.0))
_SOURCE = PointSource(_START_NS + 2 * NS, (170.0, 230.0, 150.0), -0.5)


def warm_up(kinds: Sequence[type[Processor]], stopped: Callable[[], object] = bool) -> int:
    """Returns how many events were found. The same kernels serve every site, whatever its velocity model."""
    corners = product((30.0, 370.0), (40.0, 350.0), (20.0, 380.0))
    instruments, rock = [Instrument(f"W{n}", corner) for n, corner in enumerate(corners)], Medium()
    try:
        with tempfile.TemporaryDirectory() as folder:
            site = load_site(
                write_site(Path(folder), "Warm-up", instruments, rock, _VOLUME, "[detection]\ngrid_m = 40")
            )
    except OSError as error:
        log.warning("The first event may be late: there is no room for a temporary file (%s).", error)
        return 0
    seen: list[Message] = []
    router = Router(site, kinds, observers=[seen.append])
    recorders = [Recorder(each, rock, [_SOURCE], _START_NS) for each in instruments]
    for second in range(1, _SECONDS + 1):
        if stopped():
            break
        until_ns = _START_NS + second * NS
        router.deliver(Waveforms(data=b"".join(encode(s) for each in recorders for s in each.segments_until(until_ns))))
        router.deliver(Progress(until_ns=until_ns, final=second == _SECONDS))
    rises(np.ones(8), 1, 0, 8)  # the picker calls it directly only for an event that fits badly
    return sum(isinstance(message, Event) for message in seen)
