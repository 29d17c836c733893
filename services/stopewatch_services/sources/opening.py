"""From the SOURCE arguments of a command to a source."""

import re
from pathlib import Path

from stopewatch.errors import StopewatchError
from stopewatch.site.model import Site
from stopewatch_services.sources.contract import Source
from stopewatch_services.sources.files import FileSource

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")


def open_source(site: Site, specs: list[str]) -> Source:
    """One source for all of `specs`, which name files and folders."""
    for spec in specs:
        if _URL.match(spec):
            raise StopewatchError(f"{spec}: this kind of source is not supported. Name waveform files or folders.")
    return FileSource(site, [Path(spec) for spec in specs])
