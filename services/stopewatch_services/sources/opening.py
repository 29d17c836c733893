"""From the SOURCE arguments of a command to a source."""

import re
from pathlib import Path

from stopewatch.errors import StopewatchError
from stopewatch.site.model import Site
from stopewatch_services.seedlink.connection import parse_address
from stopewatch_services.sources.contract import Source
from stopewatch_services.sources.files import FileSource
from stopewatch_services.sources.live import LiveSource

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")


def open_source(site: Site, specs: list[str]) -> Source:
    """One source for all of `specs`, which name either files and folders or SeedLink servers."""
    urls = [spec for spec in specs if _URL.match(spec)]
    for url in urls:
        if not url.lower().startswith("seedlink://"):
            raise StopewatchError(
                f"{url}: this kind of source is not supported. Name waveform files, folders or seedlink://HOST:PORT."
            )
    if not urls:
        return FileSource(site, [Path(spec) for spec in specs])
    if files := [spec for spec in specs if spec not in urls]:
        raise StopewatchError(
            f"{files[0]} and {urls[0]}: one run takes either files or servers. Run the files first, then the servers."
        )
    return LiveSource(site, [parse_address(url) for url in urls])
